"""Solving a study: every pending unit goes to the workers, and its rows into the store."""

import threading
from collections.abc import Callable, Iterator
from functools import partial

from uqengine.analyses.declaration import Status
from uqengine.cluster.dispatch import Crash, Dispatcher
from uqengine.cluster.local import Pool
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.store.fields import receipts
from uqengine.store.roles import DESIGNED, SAMPLES, SCANS
from uqengine.store.writer import StoreWriter
from uqengine.studies.units import Row, Unit, pending_units
from uqengine.studies.work import Work


def _with_checksums(work: Work, unit: Unit) -> list[Row]:
    """The unit's rows, each with the checksums of the fields that were written for it."""
    with receipts() as written:
        return [Row(place, values | written.get(place, {})) for place, values in work(unit)]


def dispatcher_for(work: Work, pool: Pool, stop: threading.Event) -> Dispatcher[Unit, list[Row]]:
    """It serves all rounds, since `Work` does not depend on the number of samples."""
    return Dispatcher(
        pool, partial(_with_checksums, work), stop, kind=lambda unit: (unit.group, unit.prefix, unit.load)
    )


def solve_pending(
    work: Work, dispatcher: Dispatcher[Unit, list[Row]], writer: StoreWriter, check_claim: Callable[[], object]
) -> int:
    """Returns the number of units that were pending."""
    elastic = Assignment(materials=work.study.materials).is_elastic

    def units() -> Iterator[Unit]:
        for group in sorted(writer.tables, key=lambda group: (group not in (DESIGNED, SCANS), group != SAMPLES)):
            yield from pending_units(group, writer.tables[group].layout, writer.tables[group].flags, elastic)

    def gather(units: Iterator[Unit], count: int) -> list[Unit]:
        """Returns the units of several samples that killed their workers."""
        crashed = []
        for results in dispatcher.map(units, count):
            for unit, outcome in results:
                if isinstance(outcome, Crash) and len(unit.samples) > 1:
                    crashed.append(unit)
                    continue
                for index, row in (
                    unit.failed(Status.WORKER_DIED, outcome.reason) if isinstance(outcome, Crash) else outcome
                ):
                    writer.tables[unit.group].put(index, row)
            check_claim()
            writer.flush()
        return crashed

    pending = sum(1 for _ in units())
    try:
        # Samples that are drawn together are tried singly, one after another, since they share a chunk.
        for unit in gather(units(), pending):
            for sample in unit.samples:
                gather(iter([unit._replace(samples=(sample,))]), 1)
    finally:
        check_claim()
        writer.flush(force=True)
    return pending
