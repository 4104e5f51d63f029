"""The solves that tie a study to real parts: specimens between platens, and samples with a changed solid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from uqengine.analyses.base import Analysis
from uqengine.analyses.image import Image
from uqengine.analyses.load_path import LoadPathAnalysis
from uqengine.analyses.registry import declaration_of
from uqengine.errors import InputError
from uqengine.mechanics.materials.scaling import nominal
from uqengine.mechanics.problem.loads import Load, Uniaxial, step_count
from uqengine.microstructure.sampling import draw_labels
from uqengine.microstructure.structures.base import cells_of, has_cells
from uqengine.microstructure.structures.surface import Surface
from uqengine.microstructure.structures.voxels import Voxels
from uqengine.store.roles import FREE_SIDES, PROBE, SAMPLES, SOFTENED, THINNED, Role, reference_of
from uqengine.store.schema import Layout
from uqengine.studies.lab_tests.tables import StoredTest
from uqengine.studies.planning.comparisons import can_be_grey, on_grid
from uqengine.studies.study import SOLID, Study
from uqengine.variables import SOLID_FRACTION
from uqengine.voxels.boundary import Boundary
from uqengine.voxels.grid import AXES, Grid, member_width
from uqkernels.arrays import Array

THINNER, SOFTER = 0.85, 0.9
"""The factors on the solid fraction and on the solid's constants, from which their powers in each result follow."""
_FREE_SIDES_CELLS = 3
_AMPLE_VOXELS = {2: 256**2, 3: 64**3}
_LEAST_PER_CELL, _LEAST_PER_EDGE = 14, {2: 96, 3: 48}
_LEAST_PER_MEMBER, _MOST_MEMBERS_PER_CELL = 5, 12
_PLATENS = Boundary("platens")


def _changed(study: Study, ours: Layout, description: str, changes: Sequence[Mapping[str, float]]) -> Layout:
    scale = np.clip(_LEAST_PER_EDGE[ours.grid.ndim] / max(ours.grid.shape), 0.5, 1)
    shape = np.rint(np.multiply(ours.grid.shape, scale)).astype(int).clip(1).tolist()
    layout = on_grid(ours, Role(SAMPLES, "sensitivity", description), shape, 1)
    sweep = {**ours.sweep, PROBE: tuple(map(float, range(len(changes) + 1)))}
    return replace(layout, sweep=sweep, changes=({}, *changes), grey=can_be_grey(study))


def sensitivities(study: Study, ours: Layout) -> Iterator[tuple[str, Layout]]:
    if (study.tests or study.correction or study.weighings) and len(study.model.labels) == 2:
        yield THINNED, _changed(study, ours, "sample with thinner members", [{SOLID_FRACTION: THINNER}])
    if study.uncertainty:
        changes = [{name: SOFTER} for name in nominal(study.materials[SOLID])]
        yield SOFTENED, _changed(study, ours, "sample with another solid", changes)


def _own_cells(study: Study) -> Array:
    """Along each axis of a sample. A material without cells counts its boxes."""
    return cells_of(getattr(study.model, "structure", None), len(study.shape))


def _width_in_file(study: Study, grid: Grid) -> float:
    """Of the members of an image or a mesh, in voxels: it may hold many cells without saying so. Otherwise infinite."""
    if not isinstance(getattr(study.model, "structure", None), Voxels | Surface):
        return np.inf
    return float(np.nan_to_num(member_width(np.asarray(draw_labels(study.model, grid, 0, "cpu")) > 0), nan=np.inf))


def _specimen(study: Study, ours: Layout, cells: Array, solves: Sequence[Analysis], loads: tuple[Load, ...]) -> Layout:
    """The first sample, repeated to so many cells. A large specimen gets coarser voxels, but never too coarse."""
    own, grid = _own_cells(study), ours.grid
    boxes = cells / own
    scale = (max(_AMPLE_VOXELS[grid.ndim] / grid.size, 1) / boxes.prod()) ** (1 / grid.ndim)
    scale = max(scale, _LEAST_PER_CELL * (own / grid.shape).max(), _LEAST_PER_MEMBER / _width_in_file(study, grid))
    tile = grid if scale > 0.95 else grid.with_shape((own * np.ceil(grid.shape / own * scale)).astype(int).tolist())
    shape = np.rint(tile.shape * boxes).astype(int).clip(1).tolist()
    return replace(
        on_grid(ours, Role(SAMPLES, "specimen", "specimen between platens"), tile.shape, 1),
        grid=Grid.of(shape, tile.spacing),
        tile=tile,
        loads=loads,
        analyses=(*solves, Image(labels=study.model.labels, loads=())),
        sweep={},
        grey=ours.grey or (tile != grid and can_be_grey(study)),
        boundaries=(_PLATENS,),
        attrs={"shape": shape, "cells": cells.tolist(), "boxes": float(np.multiply(shape, tile.spacing).max())},
    )


def _reference(ours: Layout, specimen: Layout) -> Layout:
    assert specimen.tile
    role = Role(SAMPLES, "reference", "sample on a specimen's grid")
    return replace(on_grid(ours, role, specimen.tile.shape, 1), grey=specimen.grey)


def tested_specimens(
    study: Study, ours: Layout, tests: Sequence[StoredTest]
) -> tuple[list[StoredTest], dict[str, Layout]]:
    """The tests with the names of their groups, and a group for each kind of specimen and load."""
    able = ours.keeping(lambda analysis: declaration_of(analysis).for_test is not None)
    named, layouts = [], {}
    for table, test in zip(study.tests, tests, strict=True):
        cells = _own_cells(study) if table.cells is None else np.atleast_1d(table.cells)
        if len(cells) not in (1, ours.grid.ndim):
            raise InputError(f"tests: the cells of {test.name} should be one number or {ours.grid.ndim}")
        cells = np.broadcast_to(cells, ours.grid.ndim)
        offers = (
            own.for_test(study, test.axis, test.mode == "compression") for own in able.declarations if own.for_test
        )
        if not (ways := [way for way in offers if way]):
            raise InputError(f"tests: nothing in the study can simulate the {test.mode} of {test.name}; give loads")
        loads = tuple(load for way in ways for load in way[1])
        name = f"specimen-{'x'.join(map(str, cells))}-{AXES[test.axis]}-{test.mode}"
        layouts[name] = _specimen(study, ours, cells, [way[0] for way in ways], loads)
        if layouts[name].tile != ours.grid:
            layouts[reference_of(name)] = _reference(able, layouts[name])
        named.append(test.replace(specimen=name))
    return named, layouts


def free_sides(study: Study, ours: Layout) -> dict[str, Layout]:
    """For design values: how much weaker a few cells with free sides are than the periodic material."""
    along_axes = [load for load in study.loads if isinstance(load, Uniaxial) and np.count_nonzero(load.direction) == 1]
    loads: tuple[Load, ...] = tuple(along_axes[: ours.grid.ndim])
    if not loads and (study.loads or study.stiffness):
        loads = tuple(Uniaxial(direction=axis, strain=1e-4, steps=1) for axis in np.eye(3)[: ours.grid.ndim].tolist())
    if not loads or study.boundary == "platens" or study.solver.scheme != "hexahedra":
        return {}
    own = _own_cells(study)
    is_specimen = (ours.grid.shape / own).max() > _MOST_MEMBERS_PER_CELL * _width_in_file(study, ours.grid)
    is_cell = has_cells(getattr(study.model, "structure", None)) and not is_specimen
    cells = np.maximum(own, _FREE_SIDES_CELLS) if is_cell else own
    path = LoadPathAnalysis(steps=max(map(step_count, loads)))
    specimen = _specimen(study, ours, cells, [path], loads)
    reference = replace(_reference(ours, specimen), analyses=(path,), loads=loads, sweep={})
    return {FREE_SIDES: specimen, reference_of(FREE_SIDES): reference}
