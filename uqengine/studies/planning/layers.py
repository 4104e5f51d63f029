"""The groups of a study whose samples are graded: the stacks, and each of their layers alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declaration_of
from uqengine.mechanics.problem.loads import Uniaxial
from uqengine.microstructure.grading import graded_axes, unmatched_axes
from uqengine.microstructure.stack import with_length
from uqengine.microstructure.structures.base import cells_of
from uqengine.statistics.extrapolation import coarser_shapes
from uqengine.store.roles import COARSE, LAYER, LAYERS, SAMPLES, SCANS, Role, refined_groups
from uqengine.store.schema import Layout
from uqengine.studies.study import Study
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.grid import Grid

_MOST_STACKS = 8
"""Of the samples, whose layers are solved alone. It also limits the scanned stacks on the coarser grids."""


def with_both_directions(study: Study, axis: int) -> Study:
    """If the study has a uniaxial load along some axis, it gets one along the gradient and one across it."""
    loads = [load for load in study.loads if isinstance(load, Uniaxial) and np.count_nonzero(load.direction) == 1]
    loaded = {int(np.flatnonzero(load.direction)[0]) for load in loads}
    lacking = [axis] * (axis not in loaded) + [int(axis == 0)] * (loaded == {axis})
    added = [load.replace(direction=np.eye(3)[other].tolist()) for load in loads[:1] for other in lacking]
    return study.replace(loads=[*study.loads, *added]) if added else study


def with_mirrored_ends(study: Study, layouts: Mapping[str, Layout], axes: Sequence[int]) -> dict[str, Layout]:
    """A graded image is not periodic, since its thin end would be joined to its thick one."""

    def mirrored(layout: Layout) -> Layout:
        ends = (Boundary.mirroring(sorted({*own.mirrored, *axes}), layout.grid.shape) for own in layout.boundaries)
        return layout if layout.boundaries[0].has_platens else replace(layout, boundaries=tuple(ends))

    return {name: mirrored(layout) if study.boundary == "auto" else layout for name, layout in layouts.items()}


def as_stacks(study: Study, layouts: Mapping[str, Layout], axis: int, layers: int, columns: int) -> dict[str, Layout]:
    """Lengthens every group's box to all the layers. Its attribute `shape` remains that of the model's box."""
    cells = int(cells_of(getattr(study.model, "structure", None), len(study.shape))[axis])

    def lengthened(grid: Grid, own_cells: int) -> Grid:
        return with_length(grid, axis, max(round(grid.shape[axis] / own_cells), 1) * layers, layers / own_cells)

    ours, found = lengthened(layouts[SAMPLES].grid, cells), {}
    boxes = max(layouts[SAMPLES].grid.box[axis] * layers / cells, *np.delete(layouts[SAMPLES].grid.box, axis))
    for name, layout in layouts.items():
        if layout.tile:  # A specimen keeps its width, and has each layer once.
            tile, shape, counts = lengthened(layout.tile, cells), list(layout.grid.shape), list(layout.attrs["cells"])
            shape[axis], counts[axis] = tile.shape[axis], layers
            attrs = {"shape": shape, "cells": counts, "boxes": boxes * float(np.multiply(shape, tile.spacing).max())}
            found[name] = replace(layout, tile=tile, grid=Grid.of(shape, tile.spacing), attrs=attrs)
            continue
        changed = replace(layout, attrs={"shape": layout.grid.shape, "boxes": float(boxes)} | layout.attrs)
        if layout.role.source == SCANS:
            count = min(columns, _MOST_STACKS) if layout.role.purpose == "refinement" else columns
            grid = lengthened(layout.grid, min(cells, layers))
            found[name] = replace(changed, grid=grid, samples=count, boundaries=layout.boundaries[:1])
        elif name == COARSE:
            merged = np.floor_divide(layouts[SAMPLES].grid.shape, layout.grid.shape)
            found[name] = replace(changed, grid=ours.with_shape(ours.shape // merged))
        else:
            found[name] = replace(changed, grid=lengthened(layout.grid, cells))
    return found


def layer_groups(study: Study, stacks: Layout, axis: int, layers: int) -> Iterator[tuple[str, Layout]]:
    """Each layer of these stacks alone, as a periodic material, and again on the grids of an extrapolation."""
    kept = stacks.keeping(lambda analysis: (own := declaration_of(analysis)) is IMAGE or own.has_coarse_twin)
    first = with_length(stacks.grid, axis, max(round(stacks.grid.shape[axis] / layers), 1), 1 / layers)
    shapes = [first.shape, *(coarser_shapes(first.shape) if study.resolution == "extrapolate" else ())]
    for name, shape in zip([LAYERS, *refined_groups(LAYERS)], shapes, strict=False):
        grid, is_all = first.with_shape(shape), name == LAYERS and stacks.role.source == SCANS
        layout = replace(
            kept,
            role=Role(stacks.role.source, "layer", "single layer" + " on a coarser grid" * (name != LAYERS)),
            samples=stacks.samples if is_all else min(stacks.samples, _MOST_STACKS),
            grid=grid,
            tile=with_length(grid, axis, grid.shape[axis] * layers, layers),
            fields=(),
            quantities={},
            sweep={**stacks.sweep, LAYER: tuple(range(1, layers + 1))},
            changes=({},) * layers,
            boundaries=(PERIODIC,) if study.boundary == "auto" else stacks.boundaries[:1],
            attrs={"shape": grid.shape, "axis": axis},
        )
        yield name, layout


def of_graded_model(study: Study, layouts: Mapping[str, Layout]) -> dict[str, Layout]:
    """Its samples are stacks already. Without a grading, nothing changes."""
    ndim, found = len(study.shape), dict(layouts)
    if not (axes := graded_axes(study.model, ndim)):
        return found
    cells = cells_of(getattr(study.model, "structure", None), ndim).tolist()
    for axis in axes:  # A specimen must not repeat the grading.
        stacks = as_stacks(study, found, axis, cells[axis], 0)
        found |= {name: layout for name, layout in stacks.items() if layout.tile}
    found = with_mirrored_ends(study, found, unmatched_axes(study.model, ndim))
    if len(axes) == 1 and cells[axes[0]] > 1:
        found |= dict(layer_groups(study, found[SAMPLES], axes[0], cells[axes[0]]))
    return found
