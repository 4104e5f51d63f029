"""Carrying out a study."""

import logging
import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.calibration.fitting import Fitting, failure_reason
from uqengine.calibration.optimiser import Iterate
from uqengine.cluster.dispatch import Crash, Dispatcher, check_wanted, check_workers
from uqengine.cluster.local import LocalWorkers, Pool, checked_client, pool_for
from uqengine.errors import ResultWarning, RunError
from uqengine.microstructure.model import Model, RandomModel
from uqengine.resources import checked_device_name, gpus_for, require_memory
from uqengine.store.claim import Claim
from uqengine.store.fields import FieldStore
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.store.schema import Status
from uqengine.store.writer import StoreWriter
from uqengine.studies.plan import DESIGNED, SAMPLES, SCANS, Plan
from uqengine.studies.study import Study
from uqengine.studies.work import Row, Unit, Work, is_pending, pending_units, sample_seeds

log = logging.getLogger("uqengine")
_WAKE_SECONDS = 0.2


class Progress(NamedTuple):
    """`stage` is starting, calibrating, solving or ended. The counts are of the samples' solves."""

    stage: str
    done: int
    failed: int
    total: int
    iterations: int
    """Of the calibration, so far."""


def _check_machine(device: str, memory: float, shape: tuple[int, ...], store: FieldStore | None = None) -> None:
    """Of a machine that is to solve. On a GPU, only the attempt shows whether the memory suffices."""
    require_memory(8.0 * math.prod(shape) if gpus_for(device) else memory, f"one solve of {shape} voxels")
    if store:
        store.check()


class Job:
    """A study that runs in the background of this process. Get one from `submit`."""

    def __init__(self, plan: Plan, location: Location, client: Any, device: str) -> None:
        self._plan, self._location = plan, location
        self._where, self._device = checked_client(client), checked_device_name(device)
        if isinstance(self._where, LocalWorkers):
            _check_machine(device, plan.task_memory, plan.largest)
        plan.check_store(location)
        self._claim = Claim(location)
        self._stop, self._ended = threading.Event(), threading.Event()
        self._stage, self._iterations = "starting", 0
        self._error: BaseException | None = None
        self._writer: StoreWriter | None = None
        threading.Thread(target=self._carry_out, daemon=True, name="uqengine-job").start()

    def progress(self) -> Progress:
        """Counts only what is safely in the store."""
        study, flags = self._plan.study, self._solve_flags()
        done, failed = (
            sum(int(np.count_nonzero(test(values, Status.DONE))) for values in flags.values())
            for test in (np.equal, np.greater)
        )
        return Progress(
            self._stage, done, failed, study.samples * (len(study.loads) + study.stiffness), self._iterations
        )

    def done(self) -> bool:
        return self._ended.is_set()

    def cancel(self) -> None:
        """Stops the study, and returns once what has finished is in the store. Running it again resumes it."""
        self._stop.set()
        self._ended.wait()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Waits, and returns the lazily opened results. Warns if any solve failed."""
        if not self._ended.wait(timeout):
            raise TimeoutError(f"the study is still running after {timeout} s")
        if self._error:
            raise self._error
        if failures := self.failures():
            message = f"{failures} results failed, as `status` and `failure` show; summarize() leaves them out"
            warnings.warn(message, ResultWarning, stacklevel=2)
        return open_groups(self._location)[SAMPLES]

    def failures(self) -> int:
        tables = self._writer.tables.values() if self._writer else ()
        return sum(int(np.count_nonzero(flags > Status.DONE)) for table in tables for flags in table.flags.values())

    def as_completed(self) -> Iterator[xr.Dataset]:
        """Each sample's results, without its fields, once all its solves have ended; in order of completion."""
        seen = np.zeros(self._plan.study.samples, bool)
        while True:
            ended, complete = self._ended.wait(_WAKE_SECONDS), ~seen
            if self._writer is not None and self._stage in ("solving", "ended"):
                for flags in self._writer.tables[SAMPLES].flags.values():
                    complete &= (flags != Status.NOT_RUN).reshape(len(seen), -1).all(axis=1)
                for part in (
                    np.split(new := np.flatnonzero(complete), range(1000, len(new), 1000)) if complete.any() else ()
                ):
                    results = (
                        open_groups(self._location)[SAMPLES].drop_dims("x", errors="ignore").isel(sample=part).load()
                    )
                    yield from (results.isel(sample=k) for k in range(len(part)))
                seen |= complete
            if ended and self._error:
                raise self._error
            if ended:
                return

    def _solve_flags(self) -> dict[str, Any]:
        flags = self._writer.tables[SAMPLES].flags if self._writer else {}
        return {name: values for name, values in flags.items() if name != "phase_status"}

    def _carry_out(self) -> None:
        try:
            self._set_up_and_run()
        except BaseException as error:
            self._error = error
        finally:
            self._claim.release()
            if self._writer is None and self._location.is_local:
                with suppress(OSError):  # A study that was refused leaves no empty folder.
                    os.rmdir(self._location.url)  # noqa: PTH106
            self._stage = "ended"
            self._ended.set()

    def _set_up_and_run(self) -> None:
        plan, study = self._plan, self._plan.study
        tasks = sum(layout.samples for layout in plan.layouts.values()) * max(1, len(study.loads) + study.stiffness)
        with pool_for(self._where, self._device, plan.task_memory, 2**30 if plan.fitting else tasks) as pool:
            check_workers(
                pool, partial(_check_machine, self._device, plan.task_memory, plan.largest, self._field_store())
            )
            plan.check_store(self._location)  # Another driver may have come and gone since the first look.
            self._writer = writer = StoreWriter(self._location, plan.attributes(), plan.layouts)
            for chunk in writer.recover(partial(check_wanted, self._stop)):
                log.warning("a chunk was corrupt, and is computed again: %s", chunk)
            model = plan.model
            if plan.fitting:
                self._stage = "calibrating"
                model = self._calibrate(plan.fitting, pool, writer)
            self._solve(self._record_models(model, writer), pool, writer)

    def _field_store(self) -> FieldStore:
        return FieldStore(self._location, self._claim.token)

    def _calibrate(self, fitting: Fitting, pool: Pool, writer: StoreWriter) -> RandomModel:
        rows, state = writer.calibration_state()
        last, self._iterations = Iterate.from_json(state) if state else fitting.start, len(rows)
        for last in fitting.iterate(pool, self._device, last, self._stop):  # noqa: B020
            rows.append(fitting.record(last))
            self._claim.check()
            writer.write_calibration(rows, last.to_json(), last.converged)
            self._iterations = len(rows)
        writer.write_calibration(rows, last.to_json(), last.converged)
        if not last.converged:
            raise RunError(failure_reason(last, len(rows)))
        return fitting.model_at(last)

    def _record_models(self, model: RandomModel, writer: StoreWriter) -> dict[str, RandomModel]:
        plan, models = self._plan, {SAMPLES: model}
        if DESIGNED in plan.layouts and isinstance(model, Model):
            models[DESIGNED] = model.replace(alpha=0)
        writer.set_attribute("model", model.model_dump_json())
        for group, drawn in models.items():
            writer.write_columns(
                group, {"seed": sample_seeds(plan.study, range(plan.layouts[group].samples)), **drawn.parameters}
            )
        if SCANS in plan.layouts:
            writer.write_columns(SCANS, {"phase": np.stack([scan.values for scan in plan.scans])})
        return models

    def _solve(self, models: dict[str, RandomModel], pool: Pool, writer: StoreWriter) -> None:
        plan = self._plan
        # The scans stay behind: they may be arrays, and the workers have them in the store.
        work = Work(
            plan.study.model_copy(update={"calibration": None}), plan.layouts, models, self._field_store(), self._device
        )
        dispatcher: Dispatcher[Unit, list[Row]] = Dispatcher(
            pool, work, self._stop, kind=lambda unit: (unit.group, unit.task, unit.load)
        )
        for table in writer.tables.values():  # What is to be tried again no longer counts as failed.
            for flags in table.flags.values():
                flags[flags != Status.DONE if plan.may_iterate_longer else is_pending(flags)] = Status.NOT_RUN
        self._stage = "solving"

        def units() -> Iterator[Unit]:
            for group in sorted(writer.tables, key=lambda group: group == SAMPLES):
                yield from pending_units(group, plan.layouts[group], writer.tables[group].flags)

        try:
            crashed = self._gather(dispatcher, units(), sum(1 for _ in units()), writer)
            # Samples that are drawn together are tried singly, one after another, since they share a chunk.
            for unit in crashed:
                for sample in unit.samples:
                    self._gather(dispatcher, iter([unit._replace(samples=(sample,))]), 1, writer)
        finally:
            self._claim.check()
            writer.flush(force=True)

    def _gather(
        self, dispatcher: Dispatcher[Unit, list[Row]], units: Iterator[Unit], count: int, writer: StoreWriter
    ) -> list[Unit]:
        """Stores the units' results. Returns the units of several samples that killed their workers."""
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
            self._claim.check()
            writer.flush()
        return crashed


def submit(
    study: Study,
    store: str | os.PathLike[str],
    client: Any = None,
    *,
    device: str = "auto",
    storage_options: Mapping[str, Any] | None = None,
) -> Job:
    """Checks a study, starts it in the background, and returns at once. The arguments are those of `run`."""
    return Job(Plan(study), Location.of(store, storage_options), client, device)


def run(
    study: Study,
    store: str | os.PathLike[str],
    client: Any = None,
    *,
    device: str = "auto",
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Runs or resumes a study, and returns its lazily opened results.

    `store` is a path or an fsspec URL, with `storage_options` for the latter. `client` is any
    `distributed.Client`; without one, a local cluster starts and stops with the study.
    """
    job = submit(study, store, client, device=device, storage_options=storage_options)
    try:
        return job.result()
    finally:
        job.cancel()
