"""One round of a study: every pending unit goes to the workers, and its rows into the store."""

import threading
from collections.abc import Callable, Iterator

from uqengine.cluster.dispatch import Crash, Dispatcher
from uqengine.cluster.local import Pool
from uqengine.mechanics.materials import Assignment
from uqengine.store.schema import DESIGNED, SAMPLES, SCANS, Status
from uqengine.store.writer import StoreWriter
from uqengine.studies.work import Row, Unit, Work, pending_units


def solve_pending(
    work: Work, pool: Pool, writer: StoreWriter, stop: threading.Event, check_claim: Callable[[], object]
) -> None:
    dispatcher: Dispatcher[Unit, list[Row]] = Dispatcher(
        pool, work, stop, kind=lambda unit: (unit.group, unit.task, unit.load)
    )
    elastic = Assignment(materials=work.study.materials).is_elastic

    def units() -> Iterator[Unit]:
        for group in sorted(work.layouts, key=lambda group: (group not in (DESIGNED, SCANS), group != SAMPLES)):
            yield from pending_units(group, work.layouts[group], writer.tables[group].flags, elastic)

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

    try:
        # Samples that are drawn together are tried singly, one after another, since they share a chunk.
        for unit in gather(units(), sum(1 for _ in units())):
            for sample in unit.samples:
                gather(iter([unit._replace(samples=(sample,))]), 1)
    finally:
        check_claim()
        writer.flush(force=True)
