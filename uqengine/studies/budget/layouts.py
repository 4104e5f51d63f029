"""The further solves that measure a study's errors."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.microstructure.resampling.model import Resampled
from uqengine.statistics.extrapolation import coarser_shapes
from uqengine.store.schema import DESIGNED, SAMPLES, SCANS, Layout
from uqengine.studies.roles import LIKE_SAMPLES, LIKE_SCANS, PROBE, PROBES, coarser_groups
from uqengine.studies.study import Study
from uqengine.variables import Task
from uqengine.voxels.regridding import has_partial_voxels

_MOST_SEEDS, _MOST_PROBED = 8, 4
_SHARE_OF_WORK = 0.2
"""Of the samples', for the probes and again for the comparison with the scans."""
_LEAST_PROBE_VOXELS = {2: 32, 3: 20}


def cheap(extras: tuple[Task, ...]) -> tuple[Task, ...]:
    """Buckling and hot spots are solved for the samples and the drawing only. Coarse grids cannot show them."""
    return tuple(task for task in extras if task is Task.CONDUCTION)


def on_grid(layout: Layout, shape: Sequence[int], samples: int) -> Layout:
    """The same box and solves with other voxels, and no fields."""
    grid = layout.grid.with_shape(shape)
    attrs = {"shape": grid.shape, "refinement": max(grid.shape) / max(layout.grid.shape)}
    return replace(
        layout,
        samples=min(samples, layout.samples),
        grid=grid,
        fields=(),
        extras=cheap(layout.extras),
        quantities={},
        attrs=attrs,
    )


def coarser_grids(layouts: Mapping[str, Layout]) -> Iterator[tuple[str, Layout]]:
    for group in (group for group in (SAMPLES, DESIGNED, SCANS) if group in layouts):
        layout, shapes = layouts[group], coarser_shapes(layouts[group].grid.shape)
        if group == SAMPLES and len(shapes) < 2:
            raise InputError(f"resolution: {layout.grid.shape} voxels are too few to extrapolate; use 48 or more")
        for name, shape in zip(coarser_groups(group), shapes, strict=False):
            yield name, replace(on_grid(layout, shape, _MOST_SEEDS), grey=True)


def probes(ours: Layout, fitted: int, has_threshold: bool) -> Iterator[tuple[str, Layout]]:
    """A change of a result needs fewer voxels than the result itself."""
    is_grey = len(ours.labels) == 2
    if count := fitted + (has_threshold and is_grey):
        scale = min(max(0.5, _LEAST_PROBE_VOXELS[ours.grid.ndim] / max(ours.grid.shape)), 1)
        shape = np.rint(np.multiply(ours.grid.shape, scale)).astype(int).clip(1).tolist()
        seeds = _SHARE_OF_WORK * ours.samples * ours.grid.size / np.prod(shape) / (count + 1)
        layout = on_grid(ours, shape, int(np.clip(seeds, 1, _MOST_PROBED)))
        sweep, attrs = {**ours.sweep, PROBE: tuple(map(float, range(count + 1)))}, layout.attrs | {"fitted": fitted}
        yield PROBES, replace(layout, sweep=sweep, attrs=attrs, grey=is_grey)


def matched(study: Study, ours: Layout, theirs: Layout, scans: Sequence[xr.DataArray]) -> Iterator[tuple[str, Layout]]:
    """Scans and samples meet on the coarser of their grids, and within the scans' boundary."""
    shape, is_grey = theirs.grid.shape, any(has_partial_voxels(scan.values) for scan in scans)
    if isinstance(study.model, Resampled):  # Its scans have the samples' voxels.
        shape, is_grey = ours.grid.shape, ours.grey
    elif theirs.grid.size > ours.grid.size and len(ours.labels) == 2:
        shape, is_grey = ours.grid.shape, ours.grey
        yield LIKE_SAMPLES, replace(on_grid(theirs, shape, theirs.samples), grey=is_grey)
    boundary = Counter(theirs.boundaries).most_common(1)[0][0]
    if (shape, is_grey, boundary.words) != (ours.grid.shape, ours.grey, ours.boundaries[0].words):
        layout = on_grid(ours, shape, int(np.clip(_SHARE_OF_WORK * ours.samples, 2, _MOST_SEEDS)))
        yield LIKE_SCANS, replace(layout, grey=is_grey, boundaries=(replace(boundary, may_have_air=False),))
