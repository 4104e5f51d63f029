"""Solving a study: every pending unit goes to the workers, and its rows into the store."""

import threading
from collections.abc import Callable, Iterable
from functools import partial

from uqengine.analyses.declaration import Status
from uqengine.cluster.dispatch import Crash, Dispatcher
from uqengine.cluster.local import Pool
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.solver.prolongation import CoarseSolutions
from uqengine.mechanics.solver.tolerance import is_for_extrapolation
from uqengine.store.fields import receipts
from uqengine.store.writer import StoreWriter
from uqengine.studies.units import Row, Unit, pending_units
from uqengine.studies.work import Work

Rows = list[list[Row]]
"""Of each of a unit's coarser twins, and last its own."""


def _rows_of(work: Work, unit: Unit) -> Rows:
    """Each row comes with the checksums of the fields that were written for it."""
    found, coarse = [], CoarseSolutions()
    for one in (*unit.coarser, unit):
        coarse.has_finer_grid = one is not unit
        with receipts() as written:
            rows = work(one, coarse if is_for_extrapolation(work.study.solver) else None)
            found.append([Row(place, values | written.get(place, {})) for place, values in rows])
    return found


def dispatcher_for(work: Work, pool: Pool, stop: threading.Event) -> Dispatcher[Unit, Rows]:
    """It serves all rounds, since `Work` does not depend on the number of samples."""
    return Dispatcher(
        pool,
        partial(_rows_of, work),
        stop,
        kind=lambda unit: (unit.group, unit.prefix, unit.load, len(unit.coarser)),
        data=lambda unit: (unit.group, unit.samples, unit.point),
    )


def solve_pending(
    work: Work, dispatcher: Dispatcher[Unit, Rows], writer: StoreWriter, check_claim: Callable[[], object]
) -> int:
    """Returns the number of units that were pending."""
    elastic = Assignment(materials=work.study.materials).is_elastic
    units = partial(pending_units, writer.tables, elastic, is_for_extrapolation(work.study.solver))

    def gather(units: Iterable[Unit], count: int) -> list[Unit]:
        """Returns what is to be tried again, since it was in a task that killed its worker."""
        again: list[Unit] = []
        for results in dispatcher.map(units, count):
            for unit, outcome in results:
                if not isinstance(outcome, Crash):
                    ended = list(zip((*unit.coarser, unit), outcome, strict=True))
                elif len(unit.samples) > 1:
                    again += [
                        one._replace(samples=(n,), coarser=()) for one in (*unit.coarser, unit) for n in one.samples
                    ]
                    continue
                else:
                    ended = [(unit, unit.failed(Status.WORKER_DIED, outcome.reason))]
                    again += [finest._replace(coarser=unit.coarser[:-1]) for finest in unit.coarser[-1:]]
                for one, rows in ended:
                    for index, row in rows:
                        writer.tables[one.group].put(index, row)
            check_claim()
            writer.flush()
        return again

    pending = sum(1 for _ in units())
    try:
        again = gather(units(), pending)
        while again:  # One after another, since samples that are drawn together share a chunk.
            unit, *again = again
            again += gather([unit], 1)
    finally:
        check_claim()
        writer.flush(force=True)
    return pending
