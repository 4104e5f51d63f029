"""The groups of results that a study has, and the grid and content of each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from uqengine.calibration.cells import is_aligned
from uqengine.errors import InputError
from uqengine.mechanics.problem.loads import Load, Uniaxial, step_count
from uqengine.microstructure.model import Model
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.store.schema import COARSE, COARSER, DESIGNED, FINER, GROUPS, RESERVED, SAMPLES, SCANS, Layout
from uqengine.studies.budget.layouts import cheap, coarser_grids, matched, on_grid, probes
from uqengine.studies.study import Study, extra_tasks, required_arguments, solid_parameters
from uqengine.voxels.boundary import choose_boundary
from uqengine.voxels.grid import Grid, is_grey, unpack

DRAWING = "as drawn"


def load_directions(loads: tuple[Load, ...]) -> dict[str, tuple[float, ...]]:
    """A label of its own for each load, and its unit direction, which is NaN unless it is uniaxial."""
    seen: Counter[str] = Counter()
    directions = {}
    for load in loads:
        seen[load.label] += 1
        direction = np.array(load.direction if isinstance(load, Uniaxial) else [np.nan] * 3)
        label = load.label + (f" #{seen[load.label]}" if seen[load.label] > 1 else "")
        directions[label] = tuple((direction / np.linalg.norm(direction)).tolist())
    return directions


def _regridded(ours: Layout, ratio: float, samples: int) -> Layout:
    shape = tuple(max(1, round(n * ratio)) if n > 1 else 1 for n in ours.grid.shape)
    if shape == ours.grid.shape:
        raise InputError(f"resolution: the ratio leaves the shape at {shape}; raise it")
    return on_grid(ours, shape, samples)


def _merged(ours: Layout, coarsening: int) -> Layout:
    if len(ours.labels) != 2 or not (ours.loads or ours.stiffness):
        raise InputError("multifidelity needs a model of two phases, and loads or the stiffness")
    if any(n > 1 and (n % coarsening or n == coarsening) for n in ours.grid.shape):
        raise InputError(
            f"multifidelity: each of {ours.grid.shape} must be a larger multiple of the coarsening, {coarsening}"
        )
    grid = ours.grid.with_shape([max(1, n // coarsening) for n in ours.grid.shape])
    return replace(ours, grid=grid, fields=(), extras=(), images=False, attrs={"shape": grid.shape})


def _check_names(study: Study, ours: Layout) -> None:
    """Users name their own quantities, and the parameters of their own structures."""
    built_in = {*replace(ours, parameters=(), sweep={}).variables, *RESERVED}
    if taken := study.model.parameters.keys() & built_in:
        raise InputError(f"the structure's parameter {taken.pop()!r} already names a result; rename it")
    if taken := study.quantities.keys() & {*built_in, *study.model.parameters, *GROUPS}:
        raise InputError(f"quantities: {taken.pop()!r} already names a result")


def _has_baseline(study: Study, name: str) -> bool:
    return study.baselines if isinstance(study.baselines, bool) else name in study.baselines


def _of_scans(study: Study, ours: Layout, scans: Sequence[xr.DataArray]) -> Layout:
    images, grids = zip(*map(unpack, scans), strict=True)
    return replace(
        ours,
        samples=len(scans),
        grid=grids[0],
        parameters=(),
        extras=cheap(ours.extras),
        fields=("phase",),
        sweep={},
        seeded=False,
        grey=any(map(is_grey, images)),
        boundaries=tuple(
            choose_boundary(study.boundary, image, "sample" if is_aligned(scan) else "scan")
            for image, scan in zip(images, scans, strict=True)
        ),
    )


def layouts_of(study: Study, scans: Sequence[xr.DataArray], drawing: Model | None, fitted: int) -> dict[str, Layout]:
    """With the samples at their cap. `fitted` is the number of parameters that a calibration moves."""
    ours = Layout(
        study.samples,
        Grid.of(study.shape, study.spacing),
        load_directions(study.loads),
        max((step_count(load) for load in study.loads), default=0),
        tuple(name for name in (*study.model.parameters, *solid_parameters(study)) if name not in study.sweep),
        study.model.labels,
        study.stiffness,
        extra_tasks(study),
        study.fields,
        sweep=study.sweep,
        grey=study.partial_volume,
        boundaries=(choose_boundary(study.boundary, np.broadcast_to(0, study.shape), "sample"),),
    )
    _check_names(study, ours)
    quantities = {
        name: ("load",) if required_arguments(function) == 2 else () for name, function in study.quantities.items()
    }
    layouts = {SAMPLES: replace(ours, quantities=quantities)}
    of_solid = {name: values for name, values in study.sweep.items() if name not in study.model.parameters}
    if _has_baseline(study, DESIGNED) and drawing:
        layouts[DESIGNED] = replace(
            ours, samples=1, sweep=of_solid, parameters=tuple(drawing.parameters), attrs={"baseline": DRAWING}
        )
    elif _has_baseline(study, DESIGNED) and isinstance(study.model, Model):
        # Without noise, only the structure's own parameters change anything.
        sweep = {
            name: values
            for name, values in study.sweep.items()
            if name in (*study.model.structure.parameters, *of_solid)
        }
        parameters = tuple(name for name in study.model.parameters if name not in sweep)
        layouts[DESIGNED] = replace(ours, samples=1, sweep=sweep, parameters=parameters)
    if _has_baseline(study, SCANS) and scans:
        layouts[SCANS] = _of_scans(study, ours, scans)
    if study.budget and scans and (ours.loads or ours.stiffness or ours.extras):
        is_fem = study.solver.scheme == "hexahedra"
        has_threshold = is_fem and any(scan.attrs.get(FRACTION_ERROR) for scan in scans)
        layouts |= {name: replace(own, grey=own.grey and is_fem) for name, own in probes(ours, fitted, has_threshold)}
        if SCANS in layouts and not (study.sweep or study.design):
            layouts |= matched(study, ours, layouts[SCANS], scans)
    if study.resolution == "extrapolate":
        layouts |= dict(coarser_grids(layouts))
    elif check := study.resolution:
        for group, ratio in ((COARSER, 1 / check.ratio), (FINER, check.ratio)):
            layouts[group] = _regridded(ours, ratio, min(check.samples, study.samples))
    if study.multifidelity:
        layouts[COARSE] = _merged(ours, study.multifidelity.coarsening)
    return layouts
