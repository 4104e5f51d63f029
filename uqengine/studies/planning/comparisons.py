"""The further solves that measure a study's errors."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.microstructure.resampling.model import Resampled
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.statistics.extrapolation import coarser_shapes
from uqengine.store.roles import (
    COARSER,
    DESIGNED,
    FINER,
    LIKE_SAMPLES,
    LIKE_SCANS,
    PROBE,
    PROBES,
    ROLES,
    SAMPLES,
    SCANS,
    Role,
    refined_groups,
)
from uqengine.store.schema import Layout
from uqengine.studies.settings import Resolution
from uqengine.studies.study import Study
from uqengine.voxels.regridding import has_partial_voxels

_MOST_SEEDS, _MOST_PROBED = 8, 4
_SHARE_OF_WORK = 0.2
"""Of the samples', for the probes and again for the comparison with the scans."""
_LEAST_PROBE_VOXELS = {2: 32, 3: 20}


def on_grid(layout: Layout, role: Role, shape: Sequence[int], samples: int) -> Layout:
    """The same box and solves with other voxels, and no fields."""
    grid = layout.grid.with_shape(shape)
    attrs = {"shape": grid.shape, "refinement": max(grid.shape) / max(layout.grid.shape)}
    count = min(samples, layout.samples)
    return replace(layout, role=role, samples=count, grid=grid, fields=(), quantities={}, attrs=attrs)


def refinements(study: Study, layouts: Mapping[str, Layout]) -> Iterator[tuple[str, Layout]]:
    """The same images on other grids, from which their grid-converged results are estimated."""
    ours = layouts[SAMPLES]
    if isinstance(check := study.resolution, Resolution):
        for name, ratio in ((COARSER, 1 / check.ratio), (FINER, check.ratio)):
            shape = tuple(max(1, round(n * ratio)) if n > 1 else 1 for n in ours.grid.shape)
            if shape == ours.grid.shape:
                raise InputError(f"resolution: this ratio leaves the shape unchanged at {shape}; use a larger ratio")
            yield name, on_grid(ours, ROLES[name], shape, check.samples)
    elif check:
        if len(coarser_shapes(ours.grid.shape)) < 2:
            raise InputError(
                f"resolution: {ours.grid.shape} voxels are too few to extrapolate; use 48 or more per edge"
            )
        for source in (source for source in (SAMPLES, DESIGNED, SCANS) if source in layouts):
            for name, shape in zip(refined_groups(source), coarser_shapes(layouts[source].grid.shape), strict=False):
                yield name, replace(on_grid(layouts[source], ROLES[name], shape, _MOST_SEEDS), grey=True)


def can_be_grey(study: Study) -> bool:
    return len(study.model.labels) == 2 and study.solver.scheme == "hexahedra"


def probed(ours: Layout, role: Role, count: int) -> Layout:
    """For so many changes of the same few samples. A change of a result needs fewer voxels than the result itself."""
    scale = min(max(0.5, _LEAST_PROBE_VOXELS[ours.grid.ndim] / max(ours.grid.shape)), 1)
    shape = np.rint(np.multiply(ours.grid.shape, scale)).astype(int).clip(1).tolist()
    seeds = _SHARE_OF_WORK * ours.samples * ours.grid.size / np.prod(shape) / (count + 1)
    layout = on_grid(ours, role, shape, int(np.clip(seeds, 1, _MOST_PROBED)))
    return replace(layout, sweep={**ours.sweep, PROBE: tuple(map(float, range(count + 1)))})


def probes(study: Study, ours: Layout, fitted: int, scans: Sequence[xr.DataArray]) -> dict[str, Layout]:
    has_threshold = can_be_grey(study) and any(scan.attrs.get(FRACTION_ERROR) for scan in scans)
    if not (count := fitted + has_threshold):
        return {}
    layout = probed(ours, ROLES[PROBES], count)
    return {PROBES: replace(layout, attrs=layout.attrs | {"fitted": fitted}, grey=can_be_grey(study))}


def matched(study: Study, ours: Layout, theirs: Layout, scans: Sequence[xr.DataArray]) -> Iterator[tuple[str, Layout]]:
    """Scans and samples meet on the coarser of their grids, and within the scans' boundary."""
    shape, is_grey = theirs.grid.shape, any(has_partial_voxels(scan.values) for scan in scans)
    if isinstance(study.model, Resampled):  # Its scans have the samples' voxels.
        shape, is_grey = ours.grid.shape, ours.grey
    elif theirs.grid.size > ours.grid.size and len(study.model.labels) == 2:
        shape, is_grey = ours.grid.shape, ours.grey
        yield LIKE_SAMPLES, replace(on_grid(theirs, ROLES[LIKE_SAMPLES], shape, theirs.samples), grey=is_grey)
    boundary = Counter(theirs.boundaries).most_common(1)[0][0]
    if (shape, is_grey, boundary.words) != (ours.grid.shape, ours.grey, ours.boundaries[0].words):
        layout = on_grid(ours, ROLES[LIKE_SCANS], shape, int(np.clip(_SHARE_OF_WORK * ours.samples, 2, _MOST_SEEDS)))
        yield LIKE_SCANS, replace(layout, grey=is_grey, boundaries=(replace(boundary, may_have_air=False),))
