"""The units into which a study is cut, and how a worker does one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from uqengine.errors import RunError
from uqengine.mechanics.materials import Assignment
from uqengine.mechanics.response import failure_reason, solve_curve, solve_stiffness
from uqengine.microstructure.draw import derived_seeds
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.sampling import draw_labels
from uqengine.resources import select_device
from uqengine.store.fields import FieldStore
from uqengine.store.schema import DEVICES, LOCAL_FIELDS, UNWRITTEN_LABEL, Layout, Status
from uqengine.studies.study import Study
from uqkernels.arrays import Array

Row = tuple[tuple[int, ...], dict[str, Any]]
Task = Literal["phase", "stiffness", "load"]
PREFIXES: dict[Task, str] = {"phase": "phase_", "stiffness": "stiffness_", "load": ""}
"""Of each task's status, failure and device in the store."""

_CURVES = ("strain", "stress", "tangent_modulus", "strain_tensor", "stress_tensor")


class Unit(NamedTuple):
    """A solve of one sample; or, for "phase", drawing some samples that share a chunk."""

    group: str
    task: Task
    samples: tuple[int, ...]
    load: int = 0

    def failed(self, status: Status, reason: str) -> list[Row]:
        row = {f"{PREFIXES[self.task]}status": status, f"{PREFIXES[self.task]}failure": reason}
        return [((sample, self.load) if self.task == "load" else (sample,), row) for sample in self.samples]


def sample_seeds(study: Study, numbers: range) -> Array:
    return derived_seeds(study.seed, 0, numbers)


def is_pending(flags: Array) -> Array:
    """An error or a dead worker may not happen again, but a failure to converge would."""
    return np.asarray((flags != Status.DONE) & (flags != Status.NOT_CONVERGED))


def pending_units(group: str, layout: Layout, flags: dict[str, Array]) -> Iterator[Unit]:
    """In the order of the samples, so that a partly filled store holds whole ones."""
    pending = {name: is_pending(values) for name, values in flags.items()}
    for first in range(0, layout.samples, layout.phase_block):
        block = slice(first, min(first + layout.phase_block, layout.samples))
        if undrawn := tuple((first + np.flatnonzero(pending["phase_status"][block])).tolist()):
            yield Unit(group, "phase", undrawn)
        for sample in range(block.start, block.stop):
            if layout.stiffness and pending["stiffness_status"][sample]:
                yield Unit(group, "stiffness", (sample,))
            for load in np.flatnonzero(pending["status"][sample]).tolist() if layout.loads else ():
                yield Unit(group, "load", (sample,), load)


@dataclass(frozen=True)
class Work:
    study: Study
    layouts: dict[str, Layout]
    models: dict[str, RandomModel]
    """A group without one holds scans, which are read from the store."""
    store: FieldStore
    device: str

    def __call__(self, unit: Unit) -> list[Row]:
        # These two are faults of the cluster, not of a sample, and stop the study.
        self.store.check()
        device = select_device(self.device).name
        try:
            rows = self._phases(unit) if unit.task == "phase" else [self._solve(unit)]
        except RunError:
            raise
        except Exception as error:
            return unit.failed(Status.ERROR, _one_line(error))
        return [(index, row | {f"{PREFIXES[unit.task]}device": DEVICES.index(device)}) for index, row in rows]

    def _labels(self, group: str, sample: int) -> Array:
        """Drawing a sample again costs far less than a solve, and spares the tasks any order."""
        if group not in self.models:
            return self.store.read(group, "phase", sample)
        seed = int(sample_seeds(self.study, range(sample, sample + 1))[0])
        return draw_labels(self.models[group], self.layouts[group].grid, seed, self.device)

    def _quantities(self, unit: Unit, labels: Array, *curve: xr.Dataset) -> dict[str, Any]:
        """One that raises flags the row, which keeps its other values."""
        layout, row = self.layouts[unit.group], dict[str, Any]()
        for name in (name for name, dims in layout.quantities.items() if len(dims) == len(curve)):
            try:
                row[name] = float(self.study.quantities[name](layout.grid.field(labels.copy(), "phase"), *curve))
            except Exception as error:
                row |= unit.failed(Status.ERROR, f"{name}: {_one_line(error)}")[0][1]
        return row

    def _phases(self, unit: Unit) -> list[Row]:
        layout, rows = self.layouts[unit.group], list[Row]()
        span = slice(unit.samples[0], unit.samples[-1] + 1)
        stored = "phase" in layout.fields and unit.group in self.models
        block = np.full((span.stop - span.start, *layout.grid.shape), UNWRITTEN_LABEL, np.uint8)
        if stored and len(block) > len(unit.samples):
            block = self.store.read(unit.group, "phase", span)
        for sample in unit.samples:
            try:
                labels = block[sample - span.start] = self._labels(unit.group, sample)
                fractions = [np.count_nonzero(labels == label) / labels.size for label in layout.labels]
                row = {"volume_fraction": fractions if len(fractions) > 2 else fractions[1], "phase_failure": ""}
                rows.append(((sample,), {**row, "phase_status": Status.DONE, **self._quantities(unit, labels)}))
            except Exception as error:
                rows += unit._replace(samples=(sample,)).failed(Status.ERROR, _one_line(error))
        if stored:
            self.store.write(unit.group, "phase", span, block)
        return rows

    def _solve(self, unit: Unit) -> Row:
        study, layout, (sample,) = self.study, self.layouts[unit.group], unit.samples
        labels, assignment = self._labels(unit.group, sample), Assignment(materials=study.materials)
        index: tuple[int, ...] = (sample,)
        if unit.task == "stiffness":
            result = solve_stiffness(labels, layout.grid, assignment, study.solver, self.device)
            row = {"stiffness": result["stiffness"].values}
        else:
            index, fields = (sample, unit.load), [name for name in LOCAL_FIELDS if name in layout.fields]
            wanted = bool(fields) or any(layout.quantities.values())
            result = solve_curve(
                labels,
                layout.grid,
                assignment,
                study.loads[unit.load],
                study.solver,
                self.device,
                wanted,
                self.store.check,
            )
            row = {name: _padded(result[name].values, layout.steps) for name in _CURVES}
            row |= {name: result[name].values for name in ("young_modulus", "yield_strength")}
            for name in fields:
                self.store.write(unit.group, name, index, result[name].values)
        reason, prefix = failure_reason(result), PREFIXES[unit.task]
        outcome = {
            "iterations": result["iterations"].item(),
            "failure": reason,
            "status": Status.NOT_CONVERGED if reason else Status.DONE,
        }
        own = self._quantities(unit, labels, result) if unit.task == "load" and not reason else {}
        return index, {**row, **{prefix + name: value for name, value in outcome.items()}, **own}


def _padded(curve: Array, steps: int) -> Array:
    return np.concatenate([curve, np.full((steps - len(curve), *curve.shape[1:]), np.nan)])


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]
