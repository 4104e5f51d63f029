"""The groups of results that a study has, and the grid and content of each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.registry import declaration_of
from uqengine.calibration.cells import is_aligned
from uqengine.errors import InputError
from uqengine.microstructure.hybrid import Model
from uqengine.store.roles import COARSE, DESIGNED, GROUPS, PROBE, ROLES, SAMPLES, SCANS
from uqengine.store.schema import RESERVED, Layout
from uqengine.studies.planning.comparisons import matched, probes, refinements
from uqengine.studies.planning.memory import Sizing
from uqengine.studies.study import Study, analyses_of, required_arguments, solid_parameters
from uqengine.voxels.boundary import choose_boundary
from uqengine.voxels.grid import Grid, is_grey, unpack

DRAWING = "as drawn"


def _merged(ours: Layout, study: Study, coarsening: int) -> Layout:
    ours = ours.keeping(lambda analysis: declaration_of(analysis).has_coarse_twin)
    if len(study.model.labels) != 2 or not ours.analyses:
        raise InputError("multifidelity needs a model of two phases, and loads or the stiffness")
    if any(n > 1 and (n % coarsening or n == coarsening) for n in ours.grid.shape):
        raise InputError(
            f"multifidelity: each of {ours.grid.shape} voxels must be a larger multiple of the coarsening, "
            f"{coarsening}; change shape or coarsening"
        )
    grid = ours.grid.with_shape([max(1, n // coarsening) for n in ours.grid.shape])
    return replace(ours, role=ROLES[COARSE], grid=grid, fields=(), attrs={"shape": grid.shape})


def _check_names(study: Study, ours: Layout) -> None:
    """Users name their own quantities and analyses, and the parameters of their own structures."""
    plain = replace(ours, parameters=(), sweep={}).keeping(lambda analysis: analysis not in study.analyses)
    built_in = {*plain.variables, *plain.coordinates, *RESERVED}
    if taken := study.model.parameters.keys() & built_in:
        raise InputError(f"the structure's parameter {taken.pop()!r} already names a result; rename it")
    used = {*built_in, *study.model.parameters, *solid_parameters(study), *GROUPS}
    if taken := study.quantities.keys() & used:
        raise InputError(f"quantities: {taken.pop()!r} already names a result")
    used |= {*study.quantities, "source", "input", PROBE}
    labels = dict[str, list[Any]]()
    for analysis in study.analyses:
        declaration = declaration_of(analysis)
        dims = {dim: np.asarray(values).tolist() for dim, values in analysis.coordinates().items()}
        names = {*declaration.outputs, declaration.status, *(dim for dim in dims if labels.get(dim) != dims[dim])}
        if taken := names & used or declaration.outputs.keys() & dims:
            raise InputError(f"analyses: {min(taken)!r} of {analysis.name} already names a result or a dimension")
        used, labels = used | names, labels | dims


def _has_baseline(study: Study, name: str) -> bool:
    return study.baselines if isinstance(study.baselines, bool) else name in study.baselines


def _of_scans(study: Study, ours: Layout, scans: Sequence[xr.DataArray]) -> Layout:
    images, grids = zip(*map(unpack, scans), strict=True)
    return replace(
        ours,
        role=ROLES[SCANS],
        samples=len(scans),
        grid=grids[0],
        parameters=(),
        fields=("phase",),
        sweep={},
        grey=any(map(is_grey, images)),
        boundaries=tuple(
            choose_boundary(study.boundary, image, "sample" if is_aligned(scan) else "scan")
            for image, scan in zip(images, scans, strict=True)
        ),
    )


def layouts_of(
    study: Study, scans: Sequence[xr.DataArray], drawing: Model | None, fitted: int, sizing: Sizing
) -> dict[str, Layout]:
    """With the samples at their cap. `fitted` is the number of parameters that a calibration moves."""
    own_outputs = (declaration_of(analysis).outputs.items() for analysis in study.analyses)
    pictured = (name for analysis in analyses_of(study) for name in declaration_of(analysis).pictured_fields)
    ours = Layout(
        ROLES[SAMPLES],
        study.samples,
        Grid.of(study.shape, study.spacing),
        study.loads,
        analyses_of(study),
        tuple(name for name in (*study.model.parameters, *solid_parameters(study)) if name not in study.sweep),
        (
            *study.fields,
            *(pictured if study.fields else ()),
            *(name for outputs in own_outputs for name, row in outputs if row.is_field),
        ),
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
            ours,
            role=ROLES[DESIGNED],
            samples=1,
            sweep=of_solid,
            parameters=tuple(drawing.parameters),
            attrs={"baseline": DRAWING},
        )
    elif _has_baseline(study, DESIGNED) and isinstance(study.model, Model):
        # Without noise, only the structure's own parameters change anything.
        sweep = {
            name: values
            for name, values in study.sweep.items()
            if name in (*study.model.structure.parameters, *of_solid)
        }
        parameters = tuple(name for name in study.model.parameters if name not in sweep)
        layouts[DESIGNED] = replace(ours, role=ROLES[DESIGNED], samples=1, sweep=sweep, parameters=parameters)
    if _has_baseline(study, SCANS) and scans:
        layouts[SCANS] = sizing.affordable(_of_scans(study, ours, scans), ours)
    if study.budget and scans and ours.solves:
        layouts |= probes(study, ours, fitted, scans)
        if SCANS in layouts and not (study.sweep or study.design):
            layouts |= {name: sizing.affordable(own, ours) for name, own in matched(study, ours, layouts[SCANS], scans)}
    layouts |= dict(refinements(study, layouts))
    if study.multifidelity:
        layouts[COARSE] = _merged(ours, study, study.multifidelity.coarsening)
    return layouts
