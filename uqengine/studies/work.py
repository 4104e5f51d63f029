"""The units into which a study is cut, and how a worker does one."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from uqengine.errors import RunError
from uqengine.mechanics.curves import CURVES, Result, as_dataset, elastic_curve, failure_reason
from uqengine.mechanics.materials import Assignment
from uqengine.mechanics.mixing import block_counts, grey_materials
from uqengine.mechanics.response import solve_curve, solve_stiffness
from uqengine.microstructure.population import Population
from uqengine.microstructure.sampling import draw_labels
from uqengine.resources import select_device
from uqengine.scans.connectivity import load_paths
from uqengine.store.fields import FieldStore
from uqengine.store.schema import COARSE, DEVICES, LOCAL_FIELDS, SAMPLES, UNWRITTEN_LABEL, Layout, Status
from uqengine.studies.study import Study
from uqkernels.arrays import Array

Row = tuple[tuple[int, ...], dict[str, Any]]
Task = Literal["phase", "stiffness", "load"]
PREFIXES: dict[Task, str] = {"phase": "phase_", "stiffness": "stiffness_", "load": ""}
"""Of each task's status, failure and device in the store."""
_MOST_REMEMBERED = 256


class Unit(NamedTuple):
    """A solve of one sample; or, for "phase", drawing some samples that share a chunk."""

    group: str
    task: Task
    samples: tuple[int, ...]
    point: tuple[int, ...] = ()
    """Of the sweep."""
    load: int = 0
    implied: range = range(0)
    """The loads whose curves follow from this stiffness."""

    def place(self, sample: int) -> tuple[int, ...]:
        return (sample, *self.point, *(self.load,) * (self.task == "load"))

    def outcome(self, status: Status, reason: str = "") -> dict[str, Any]:
        return {f"{PREFIXES[self.task]}status": status, f"{PREFIXES[self.task]}failure": reason}

    def implied_units(self) -> list["Unit"]:
        return [Unit(self.group, "load", self.samples, self.point, load) for load in self.implied]

    def failed(self, status: Status, reason: str) -> list[Row]:
        units = (self, *self.implied_units())
        return [(unit.place(sample), unit.outcome(status, reason)) for unit in units for sample in self.samples]


def pending_units(group: str, layout: Layout, flags: dict[str, Array], elastic: bool) -> Iterator[Unit]:
    """In the order of the samples, so that a partly filled store holds whole ones."""
    pending = {name: values == Status.NOT_RUN for name, values in flags.items()}
    points = list(np.ndindex(*map(len, layout.sweep.values())))
    implied = range(len(layout.loads) * (elastic and layout.stiffness and not layout.needs_local_fields))
    for first in range(0, layout.samples, layout.phase_block):
        block = slice(first, min(first + layout.phase_block, layout.samples))
        for point in points if layout.images else ():
            if undrawn := tuple((first + np.flatnonzero(pending["phase_status"][(block, *point)])).tolist()):
                yield Unit(group, "phase", undrawn, point)
        for sample in range(block.start, block.stop):
            for point in points:
                loads = np.flatnonzero(pending["status"][(sample, *point)]).tolist() if layout.loads else []
                if layout.stiffness and (pending["stiffness_status"][(sample, *point)] or (implied and loads)):
                    yield Unit(group, "stiffness", (sample,), point, implied=implied)
                yield from (Unit(group, "load", (sample,), point, load) for load in loads if not implied)


@dataclass(frozen=True)
class Work:
    study: Study
    layouts: dict[str, Layout]
    populations: dict[str, Population]
    """A group without one holds scans, which are read from the store."""
    store: FieldStore
    device: str
    _noiseless: dict[Hashable, Result] = field(default_factory=dict)

    def __call__(self, unit: Unit) -> list[Row]:
        # These two are faults of the cluster, not of a sample, and stop the study.
        self.store.check()
        select_device(self.device)
        try:
            return self._phases(unit) if unit.task == "phase" else self._solve(unit)
        except RunError:
            raise
        except Exception as error:
            return unit.failed(Status.ERROR, _one_line(error))

    def _labels(self, unit: Unit, sample: int) -> Array:
        """Drawing a sample again costs far less than a solve, and spares the tasks any order."""
        if unit.group not in self.populations:
            return self.store.read(unit.group, "phase", sample)
        model, seed = self.populations[unit.group].member(sample, unit.point)
        return draw_labels(model, self.layouts[SAMPLES if unit.group == COARSE else unit.group].grid, seed, self.device)

    def _ending(self, unit: Unit, labels: Array, result: Result | None = None) -> dict[str, Any]:
        """The outcome, and the user's quantities. One that raises flags the row, which keeps its other values."""
        layout, reason = self.layouts[unit.group], failure_reason(result) if result else ""
        row = unit.outcome(Status.NOT_CONVERGED if reason else Status.DONE, reason)
        row[f"{PREFIXES[unit.task]}device"] = DEVICES.index(select_device(self.device).name)
        names = [name for name, dims in layout.quantities.items() if unit.task == ("load" if dims else "phase")]
        for name in () if reason else names:
            curve = [as_dataset(result, layout.grid)] if result else []
            try:
                row[name] = float(self.study.quantities[name](layout.grid.field(labels.copy(), "phase"), *curve))
                if np.isinf(row[name]):
                    raise ValueError(f"it returned {row.pop(name)}")
            except Exception as error:
                row |= unit.outcome(Status.ERROR, f"{name}: {_one_line(error)}")
        return row

    def _phases(self, unit: Unit) -> list[Row]:
        layout, rows = self.layouts[unit.group], list[Row]()
        span = slice(unit.samples[0], unit.samples[-1] + 1)
        stored = "phase" in layout.fields and unit.group in self.populations
        block = np.full((span.stop - span.start, *layout.grid.shape), UNWRITTEN_LABEL, np.uint8)
        if stored and len(block) > len(unit.samples):
            block = self.store.read(unit.group, "phase", (span, *unit.point))
        bearing = np.isin(np.arange(256), Assignment(materials=self.study.materials).bearing_labels(layout.labels))
        for sample in unit.samples:
            try:
                labels = block[sample - span.start] = self._labels(unit, sample)
                fractions = [np.count_nonzero(labels == label) / labels.size for label in layout.labels]
                row = {
                    "volume_fraction": fractions if len(fractions) > 2 else fractions[1],
                    "disconnected": not all(load_paths(bearing[labels])),
                }
                rows.append((unit.place(sample), row | self._ending(unit, labels)))
            except Exception as error:
                rows.append((unit.place(sample), unit.outcome(Status.ERROR, _one_line(error))))
        if stored:
            self.store.write(unit.group, "phase", (span, *unit.point), block)
        return rows

    def _solve(self, unit: Unit) -> list[Row]:
        study, layout, (sample,) = self.study, self.layouts[unit.group], unit.samples
        labels, assignment = self._labels(unit, sample), Assignment(materials=study.materials)
        if unit.group == COARSE:
            block = tuple(fine // coarse for fine, coarse in zip(labels.shape, layout.grid.shape, strict=True))
            assignment = grey_materials(*assignment.for_labels((0, 1)), labels.size // layout.grid.size)
            labels = block_counts(labels, block)
        problem = (labels, layout.grid, assignment)
        if unit.task == "load":
            load, fields = study.loads[unit.load], layout.needs_local_fields
            solve = partial(solve_curve, *problem, load, study.solver, self.device, fields, self.store.check)
            curve = solve() if fields else self._once(unit, labels, solve)
            for name in (name for name in LOCAL_FIELDS if name in layout.fields):
                self.store.write(unit.group, name, unit.place(sample), curve[name])
            return [self._curve_row(unit, labels, curve)]

        result = self._once(unit, labels, partial(solve_stiffness, *problem, study.solver, self.device))
        row = {"stiffness": result["stiffness"], "stiffness_iterations": result["iterations"]}
        rows = [(unit.place(sample), row | self._ending(unit, labels, result))]
        for implied in unit.implied_units():
            if reason := failure_reason(result):
                rows += implied.failed(Status.NOT_CONVERGED, reason)
            else:
                curve = elastic_curve(study.loads[implied.load]._path_in(layout.grid.ndim), result["stiffness"])
                rows.append(self._curve_row(implied, labels, curve | {"iterations": 0}))
        return rows

    def _once(self, unit: Unit, labels: Array, solve: Callable[[], Result]) -> Result:
        """Where a sweep sets α to 0, its samples are mostly one and the same image."""
        sweep = self.layouts[unit.group].sweep
        if "alpha" not in sweep or sweep["alpha"][unit.point[list(sweep).index("alpha")]]:
            return solve()
        key = (unit.group, unit.task, unit.load, hashlib.sha256(labels.tobytes()).digest())
        if key in self._noiseless:
            return self._noiseless[key]
        result = solve()
        if len(self._noiseless) < _MOST_REMEMBERED:
            self._noiseless[key] = result
        return result

    def _curve_row(self, unit: Unit, labels: Array, curve: Result) -> Row:
        row = {name: _padded(curve[name], self.layouts[unit.group].steps) for name in CURVES}
        row |= {name: curve[name] for name in ("young_modulus", "yield_strength", "iterations")}
        return unit.place(unit.samples[0]), row | self._ending(unit, labels, curve)


def _padded(curve: Array, steps: int) -> Array:
    return np.concatenate([curve, np.full((steps - len(curve), *curve.shape[1:]), np.nan)])


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]
