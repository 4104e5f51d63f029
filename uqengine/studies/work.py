"""The units into which a study is cut, and how a worker does one."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from uqengine.analyses.buckling.analysis import Buckling, solve_buckling
from uqengine.analyses.conduction.analysis import Conduction, conductors, solve_conduction
from uqengine.analyses.hot_spots import HotSpots, solve_hot_spots
from uqengine.errors import RunError
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.materials.mixing import grey_materials
from uqengine.mechanics.materials.scaling import scaled
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.results import Curve, Stiffness
from uqengine.mechanics.solver.solving import elastic_curve, solve_curve, solve_stiffness
from uqengine.microstructure.population import Population
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.sampling import draw_image
from uqengine.resources import select_device
from uqengine.store.fields import FieldStore
from uqengine.store.schema import COARSE, DEVICES, LOCAL_FIELDS, SAMPLES, SCANS, Layout, Status
from uqengine.studies.baselines import scanned_boxes
from uqengine.studies.images import ImageFacts
from uqengine.studies.roles import PROBES, coarser_groups
from uqengine.studies.study import SOLID, Study
from uqengine.variables import Task, made_by
from uqengine.voxels.grid import AXES, block_sums, is_grey, unpack
from uqengine.voxels.regridding import fullest, regridded, smoothed, thickened
from uqkernels.arrays import Array

Result = TypeVar("Result", Curve, Stiffness)
_MOST_REMEMBERED = 256


class Row(NamedTuple):
    place: tuple[int, ...]
    values: dict[str, Any]
    """By the names of the store."""


class Unit(NamedTuple):
    """A solve of one sample; or, for the phase, drawing some samples that share a chunk."""

    group: str
    task: Task
    samples: tuple[int, ...]
    point: tuple[int, ...] = ()
    """Of the sweep."""
    load: int = 0
    implied: range = range(0)
    """The loads whose curves follow from this stiffness."""

    def place(self, sample: int) -> tuple[int, ...]:
        return (sample, *self.point, self.load) if self.task.dims else (sample, *self.point)

    def outcome(self, status: Status, reason: str = "") -> dict[str, Any]:
        return {self.task.status: status, self.task.failure: reason}

    def implied_units(self) -> list["Unit"]:
        return [Unit(self.group, Task.LOAD, self.samples, self.point, load) for load in self.implied]

    def failed(self, status: Status, reason: str) -> list[Row]:
        units = (self, *self.implied_units())
        return [Row(unit.place(sample), unit.outcome(status, reason)) for unit in units for sample in self.samples]


def pending_units(group: str, layout: Layout, flags: dict[str, Array], elastic: bool) -> Iterator[Unit]:
    """In the order of the samples, so that a partly filled store holds whole ones."""
    pending = {task: flags[task.status] == Status.NOT_RUN for task in layout.tasks}
    points = list(np.ndindex(*map(len, layout.sweep.values())))
    follow_from_stiffness = elastic and layout.stiffness and not layout.needs_local_fields
    implied = range(len(layout.loads) if follow_from_stiffness else 0)
    for first in range(0, layout.samples, layout.phase_block):
        block = slice(first, min(first + layout.phase_block, layout.samples))
        for point in points if layout.images else ():
            if undrawn := tuple((first + np.flatnonzero(pending[Task.PHASE][(block, *point)])).tolist()):
                yield Unit(group, Task.PHASE, undrawn, point)
        for sample in range(block.start, block.stop):
            for point in points:
                loads = np.flatnonzero(pending[Task.LOAD][(sample, *point)]).tolist() if layout.loads else []
                if layout.stiffness and (pending[Task.STIFFNESS][(sample, *point)] or (implied and loads)):
                    yield Unit(group, Task.STIFFNESS, (sample,), point, implied=implied)
                yield from (Unit(group, Task.LOAD, (sample,), point, load) for load in loads if not implied)
                for task in layout.extras:
                    waiting = np.flatnonzero(pending[task][(sample, *point)]).tolist()
                    yield from (Unit(group, task, (sample,), point, load) for load in waiting)


@dataclass(frozen=True)
class Work:
    study: Study
    layouts: dict[str, Layout]
    populations: dict[str, Population]
    """A group without one holds scans, which are read from the store."""
    store: FieldStore
    device: str
    _noiseless: dict[Hashable, Any] = field(default_factory=dict)

    def __call__(self, unit: Unit) -> list[Row]:
        # These two are faults of the cluster, not of a sample, and stop the study.
        self.store.confirm()
        select_device(self.device)
        try:
            return self._phases(unit) if unit.task is Task.PHASE else self._solve(unit)
        except RunError:
            raise
        except Exception as error:
            return unit.failed(Status.ERROR, _one_line(error))

    def _image(self, unit: Unit, sample: int) -> Array:
        """Drawing a sample again costs far less than a solve, and spares the tasks any order."""
        layout, ours = self.layouts[unit.group], self.layouts[SAMPLES]
        resampled = self.populations[SAMPLES].model
        if unit.group in coarser_groups(SCANS) and isinstance(resampled, Resampled) and resampled.structure is not None:
            # From their own voxels, as the samples are. The stored ones were regridded once already.
            image = scanned_boxes(resampled, ours.grid)[0][sample].values
        elif unit.group not in self.populations:
            image = unpack(self.store.read(SCANS, "phase", sample))[0]
        else:
            model, seed = self.populations[unit.group].member(sample, unit.point)
            # Patches are the same only on one grid.
            is_patched = isinstance(model, Resampled) and model.structure is None and layout.grid.size < ours.grid.size
            grid = ours.grid if unit.group == COARSE or is_patched else layout.grid
            image = draw_image(model, grid, seed, self.device, layout.grey)
        if image.shape != layout.grid.shape and unit.group != COARSE:
            image = regridded(image, layout.grid.shape)
            image = image if layout.grey else fullest(image, 1.0)
        if unit.group == PROBES and layout.grey:
            image = smoothed(image)
            image = thickened(image) if unit.point[-1] > layout.attrs["fitted"] else image
        return image

    def _body(self, unit: Unit, sample: int) -> Body:
        layout, materials = self.layouts[unit.group], dict(self.study.materials)
        if unit.task is Task.CONDUCTION:
            materials = conductors(self.study.conductivity)
        elif (population := self.populations.get(unit.group)) and population.solid:
            own = {
                name: value
                for name, value in population.changes(sample, unit.point).items()
                if name in population.solid
            }
            materials[SOLID] = scaled(materials[SOLID], **own)
        assignment = Assignment(materials=materials)
        image = self._image(unit, sample)
        if unit.group == COARSE:
            merged = image.size // layout.grid.size
            image = block_sums(image, np.floor_divide(image.shape, layout.grid.shape).tolist())
            if is_grey(image):
                image /= merged
            else:
                assignment = grey_materials(*assignment.for_labels((0, 1)), merged)
        return Body(image, layout.grid, assignment, layout.boundary_of(sample))

    def _row(
        self,
        unit: Unit,
        sample: int,
        body: Body,
        result: Curve | Stiffness | ImageFacts | Buckling | HotSpots | Conduction,
    ) -> Row:
        """A user's quantity that raises flags the row, which keeps its other values."""
        layout, task = self.layouts[unit.group], unit.task
        reason = "" if isinstance(result, ImageFacts) else result.failure
        row = unit.outcome(Status.NOT_CONVERGED if reason else Status.DONE, reason)
        row[task.device] = DEVICES.index(select_device(self.device).name)
        for name, declared in made_by(task).items():
            if not declared.is_field:
                values = getattr(result, name.removeprefix(task.value))
                if declared.dtype is str:
                    values = "\n".join(values)
                elif declared.dims[:1] in (("step",), ("axis",)):
                    values = _padded(values, layout.steps if "step" in declared.dims else len(AXES))
                row[name] = values
        own = [name for name, dims in layout.quantities.items() if task is (Task.LOAD if dims else Task.PHASE)]
        for name in () if reason else own:
            curve = [result.dataset(layout.grid)] if isinstance(result, Curve) else []
            try:
                row[name] = float(self.study.quantities[name](layout.grid.field(body.image.copy(), "phase"), *curve))
                if np.isinf(row[name]):
                    raise ValueError(f"it returned {row.pop(name)}")
            except Exception as error:
                row |= unit.outcome(Status.ERROR, f"{name}: {_one_line(error)}")
        return Row(unit.place(sample), row)

    def _phases(self, unit: Unit) -> list[Row]:
        layout, rows, images = self.layouts[unit.group], list[Row](), dict[int, Array]()
        for sample in unit.samples:
            try:
                body = self._body(unit, sample)
                images[sample] = body.image
                facts = ImageFacts(
                    body, layout.labels, self.study.loads, unit.group == SAMPLES and not self.study.buckling
                )
                rows.append(self._row(unit, sample, body, facts))
            except Exception as error:
                rows.append(Row(unit.place(sample), unit.outcome(Status.ERROR, _one_line(error))))
        if "phase" in layout.fields and unit.group in self.populations:
            first = unit.samples[0]
            region = (slice(first, unit.samples[-1] + 1), *unit.point)
            chunk = self.store.read(unit.group, "phase", region)  # It may hold samples of an earlier run.
            for sample, image in images.items():
                chunk[sample - first] = image
            self.store.write(unit.group, "phase", region, chunk)
        return rows

    def _solve(self, unit: Unit) -> list[Row]:
        study, layout, (sample,) = self.study, self.layouts[unit.group], unit.samples
        body = self._body(unit, sample)
        if unit.task in layout.extras:
            return [self._row(unit, sample, body, self._extra(unit, body))]
        if unit.task is Task.LOAD:
            load, fields = study.loads[unit.load], layout.needs_local_fields
            solve = partial(solve_curve, body, load, study.solver, self.device, fields, self.store.confirm)
            curve = solve() if fields else self._once(unit, body, solve)
            for name in (name for name in LOCAL_FIELDS if name in layout.fields):
                self.store.write(unit.group, name, unit.place(sample), getattr(curve, name))
            return [self._row(unit, sample, body, curve)]

        result = self._once(unit, body, partial(solve_stiffness, body, study.solver, self.device))
        rows = [self._row(unit, sample, body, result)]
        for implied in unit.implied_units():
            if result.failure:
                rows += implied.failed(Status.NOT_CONVERGED, result.failure)
            else:
                curve = elastic_curve(study.loads[implied.load], result, layout.grid.ndim)
                rows.append(self._row(implied, sample, body, curve))
        return rows

    def _extra(self, unit: Unit, body: Body) -> Buckling | HotSpots | Conduction:
        study = self.study
        if unit.task is Task.CONDUCTION:
            return solve_conduction(body, study.solver, self.device)
        if unit.task is Task.BUCKLING:
            return solve_buckling(body, study.loads[unit.load], study.solver, self.device)
        assert study.hot_spots
        return solve_hot_spots(body, study.loads[unit.load], study.hot_spots, study.solver, self.device)

    def _once(self, unit: Unit, body: Body, solve: Callable[[], Result]) -> Result:
        """Where a sweep sets α to 0, its samples are mostly one and the same image."""
        sweep = self.layouts[unit.group].sweep
        if "alpha" not in sweep or sweep["alpha"][unit.point[list(sweep).index("alpha")]]:
            return solve()
        key = (unit.group, unit.task, unit.load, body.assignment, hashlib.sha256(body.image.tobytes()).digest())
        if key in self._noiseless:
            return self._noiseless[key]  # type: ignore[no-any-return]
        result = solve()
        if len(self._noiseless) < _MOST_REMEMBERED:
            self._noiseless[key] = result
        return result


def _padded(curve: Array, steps: int) -> Array:
    return np.concatenate([curve, np.full((steps - len(curve), *curve.shape[1:]), np.nan)])


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:500]
