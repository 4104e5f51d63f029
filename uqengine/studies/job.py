"""Carrying out a study."""

import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Status
from uqengine.analyses.image import IMAGE
from uqengine.cluster.dispatch import check_wanted, check_workers
from uqengine.cluster.local import LocalWorkers, Pool, checked_client, pool_for
from uqengine.errors import ResultWarning, RunError
from uqengine.microstructure.population import Population
from uqengine.resources import checked_device_name, gpus_for, require_memory
from uqengine.store.claim import Claim
from uqengine.store.fields import FieldStore
from uqengine.store.location import Location
from uqengine.store.reader import LOST, open_groups, open_samples, open_unchecked
from uqengine.store.roles import SAMPLES, SCANS
from uqengine.store.writer import StoreWriter
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.planning.plan import Plan
from uqengine.studies.preparation import Preparation
from uqengine.studies.rounds import next_counts
from uqengine.studies.solving import dispatcher_for, solve_pending
from uqengine.studies.study import Study
from uqengine.studies.work import Work
from uqkernels.arrays import Array

log = logging.getLogger("uqengine")
_WAKE_SECONDS = 0.2
_MOST_MENDS = 5


@dataclass(frozen=True)
class Progress:
    """The progress of a study. The counts refer to the solves of the samples.

    `stage` is starting, calibrating, designing, solving or ended. If the study has a `precision`, the total covers only
    the rounds so far.
    """

    stage: str
    done: int
    failed: int
    total: int
    iterations: int
    """The iterations of the calibration or the design so far."""


def _check_machine(device: str, memory: float, shape: tuple[int, ...], store: FieldStore | None = None) -> None:
    """Checks that this machine can run a solve. On a GPU, only the attempt shows whether the memory suffices."""
    require_memory(8.0 * math.prod(shape) if gpus_for(device) else memory, f"one solve of {shape} voxels")
    if store:
        store.confirm()


class Job:
    """A study that is running in the background of this process. `submit` returns one.

    Example:
        >>> job = uq.submit(study, "rock.zarr")
        >>> sorted(int(one.sample) for one in job.as_completed()), job.done()
        ([0, 1, 2, 3], True)
    """

    def __init__(self, plan: Plan, client: Any, device: str) -> None:
        self._plan, self._location = plan, plan.location
        self._where, self._device = checked_client(client), checked_device_name(device)
        if isinstance(self._where, LocalWorkers):
            _check_machine(device, plan.task_memory, plan.largest)
        self._start = plan.starting_point()
        self._claim = Claim(plan.location)
        self._stop, self._ended = threading.Event(), threading.Event()
        self._stages, self._iterations = ["starting"], 0
        self._error: BaseException | None = None
        self._writer: StoreWriter | None = None
        threading.Thread(target=self._carry_out, daemon=True, name="uqengine-job").start()

    def progress(self) -> Progress:
        """The current stage and the counts of solves. Only results that have been written to the store count."""
        ours, flags = self._plan.layouts[SAMPLES], self._solve_flags()
        done, failed = (
            sum(int(np.count_nonzero(test(values, Status.DONE))) for values in flags.values())
            for test in (np.equal, np.greater)
        )
        first = self._start.counts[SAMPLES] * ours.solves_per_sample
        total = sum(values.size for values in flags.values()) or first
        return Progress(self._stages[-1], done, failed, total, self._iterations)

    def done(self) -> bool:
        """Whether the study has ended, successfully or not."""
        return self._ended.is_set()

    def cancel(self) -> None:
        """Stops the study, and waits until the finished results are stored. Running the study again resumes it."""
        self._stop.set()
        self._ended.wait()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Waits for the study to end, and returns its results, opened lazily.

        It warns of failed solves, and of anything else that could make the results misleading.
        """
        if not self._ended.wait(timeout):
            raise TimeoutError(f"the study is still running after {timeout} s")
        raise_failure(self)
        findings = Findings(open_groups(self._location))
        given = [group.attrs.get(LOST) for group in findings.groups.values()]  # On opening.
        for message in warnings_about(findings):
            if message not in given:
                warnings.warn(message, ResultWarning, stacklevel=2)
        return open_samples(self._location)

    def as_completed(self) -> Iterator[xr.Dataset]:
        """Yields each sample's results, without its fields, as soon as all its solves have ended."""
        seen = np.zeros(self._plan.study.samples, bool)
        while True:
            ended = self._ended.wait(_WAKE_SECONDS)
            if self._writer is not None and self._stages[-1] in ("solving", "ended"):
                table = self._writer.tables[SAMPLES]
                complete = ~seen[: table.layout.samples]
                for flags in table.flags.values():
                    complete &= (flags != Status.NOT_RUN).reshape(len(complete), -1).all(axis=1)
                new = np.flatnonzero(complete)
                for part in (new[first : first + 1000] for first in range(0, len(new), 1000)):
                    results = open_unchecked(self._location, SAMPLES).drop_dims("x", errors="ignore")
                    results = results.isel(sample=part).load()
                    yield from (results.isel(sample=k) for k in range(len(part)))
                seen[new] = True
            if ended and self._error:
                raise self._error
            if ended:
                return

    def _solve_flags(self, group: str = SAMPLES) -> dict[str, Array]:
        flags = self._writer.tables[group].flags if self._writer else {}
        return {status: values for status, values in flags.items() if status != IMAGE.status}

    def _carry_out(self) -> None:
        try:
            self._set_up_and_run()
        except BaseException as error:
            self._error = error
        finally:
            self._claim.release()
            if self._writer is None and self._location.is_local:
                with suppress(OSError):  # A study that was refused leaves no empty folder.
                    Path(self._location.url).rmdir()
            self._stages.append("ended")
            self._ended.set()

    def _set_up_and_run(self) -> None:
        plan, study = self._plan, self._plan.study
        solves = sum(layout.samples * max(layout.points, layout.solves_per_sample) for layout in plan.layouts.values())
        with pool_for(
            self._where, self._device, plan.task_memory, 2**30 if plan.fittings or study.design else solves
        ) as pool:
            check_workers(
                pool, partial(_check_machine, self._device, plan.task_memory, plan.largest, self._field_store())
            )
            self._start = plan.starting_point()  # Another driver may have come and gone since the first look.
            self._writer = writer = StoreWriter(self._location, plan.attributes, plan.layouts_with(self._start.counts))
            self._recover(writer, thorough=True)
            writer.take_over(plan.attributes, self._start.may_iterate_longer)
            population = Preparation(plan, pool, self._device, writer, self._stop, self._note_iterations).population()
            self._solve(plan.populations(population), pool, writer)

    def _recover(self, writer: StoreWriter, thorough: bool) -> bool:
        """Says whether anything was lost."""
        damage = writer.recover(partial(check_wanted, self._stop), thorough)
        for line in damage:
            log.warning("the store is damaged, and is being repaired; %s", line)
        return bool(damage)

    def _field_store(self) -> FieldStore:
        return FieldStore(self._location, self._claim.token)

    def _note_iterations(self, stage: str, iterations: int) -> None:
        self._claim.check()
        self._iterations = iterations
        if stage != self._stages[-1]:
            self._stages.append(stage)

    def _solve(self, populations: dict[str, Population], pool: Pool, writer: StoreWriter) -> None:
        plan, layouts = self._plan, self._plan.layouts_with(self._start.counts)
        if SCANS in layouts:
            writer.write_columns(SCANS, {"phase": np.stack([scan.values for scan in plan.scans])})
        self._stages.append("solving")
        study, stack = plan.for_workers, plan.stack_of(populations[SAMPLES].model)
        work = Work(study, layouts, populations, self._field_store(), self._device, plan.box_size, stack)
        dispatcher = dispatcher_for(work, pool, self._stop)
        while True:
            for group, population in populations.items():
                writer.write_columns(group, population.columns(layouts[group].samples))
            mends = 0
            while solve_pending(work, dispatcher, writer, self._claim.check) and self._recover(writer, thorough=False):
                if (mends := mends + 1) > _MOST_MENDS:
                    raise RunError(f"{self._location} keeps losing the data that is written to it; check its disk")
            if not (study.precision or study.multifidelity):
                return
            groups = {path: open_unchecked(self._location, path) for path in layouts}
            grown = plan.layouts_with(next_counts(study, groups, layouts))
            if grown == layouts:
                return
            writer.grow(layouts := grown)


def raise_failure(job: Job) -> None:
    """Raises the error that ended the job, if any did."""
    if job._error:
        raise job._error


def stages_begun(job: Job) -> list[str]:
    """In order, including those that were too short for a caller of `progress` to see."""
    return list(job._stages)


def comparisons_ended(job: Job) -> tuple[int, int]:
    """How many solves of the other groups, such as the scans, have ended, and of how many."""
    flags = [values for group in job._plan.layouts if group != SAMPLES for values in job._solve_flags(group).values()]
    return sum(int(np.count_nonzero(values != Status.NOT_RUN)) for values in flags), sum(
        values.size for values in flags
    )


def submit(
    study: Study,
    store: str | os.PathLike[str],
    client: Any = None,
    *,
    device: str = "auto",
    storage_options: Mapping[str, Any] | None = None,
) -> Job:
    """Checks a study, starts it in the background, and returns at once.

    Args:
        study: The `Study` to run.
        store: Where to keep the results, as a path or an fsspec URL. If it already holds this study, the study resumes.
        client: A `distributed.Client`. Without one, a local cluster starts and stops with the work.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        A `Job`, which shows the progress and gives the results.

    Example:
        >>> job = uq.submit(study, "rock.zarr")
        >>> job.result().sizes["sample"]
        4
    """
    return Job(Plan(study, Location.of(store, storage_options)), client, device)


def run(
    study: Study,
    store: str | os.PathLike[str],
    client: Any = None,
    *,
    device: str = "auto",
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Runs or resumes a study, and warns of anything that could make its results misleading.

    Args:
        study: The `Study` to run.
        store: Where to keep the results, as a path or an fsspec URL. If it already holds this study, the study resumes.
        client: A `distributed.Client`. Without one, a local cluster starts and stops with the work.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        The samples' results, opened lazily. docs/reference/store.md lists the variables.

    Example:
        >>> study = uq.Study(
        ...     model=uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.06), alpha=0.5),
        ...     materials={1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=2, poisson=0.3)},
        ...     loads=[uq.Uniaxial(steps=2)],
        ...     stiffness=True,
        ...     shape=8,
        ...     samples=4,
        ... )
        >>> results = uq.run(study, "rock.zarr")
        >>> results.young_modulus.dims
        ('sample', 'load')
    """
    job = submit(study, store, client, device=device, storage_options=storage_options)
    try:
        return job.result()
    finally:
        job.cancel()
