"""A first pass over a scan: its histogram, and a thumbnail whose size does not grow with the scan's."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from uqengine.scans.io.region import Region
from uqengine.scans.segmentation.histogram import histogram
from uqkernels.arrays import Array

_MOST_CELLS = {2: 512, 3: 64}
_MOST_KEPT_WHOLE = 2**19
_MOST_BLOCKS, _BLOCK_EDGE = 4, {2: 160, 3: 36}
_LEAST_VOXELS, _LEAST_EDGE = 1000, 8


class Survey:
    """The region is cut into cells. The layer on each face is one of its own, so that a thin margin shows.

    Attributes:
        found: The histogram of all voxels.
        places: The middle voxel of each cell, along each axis.
        values: Those voxels, with NaN for any that is not material.
        neighbours: A voxel beside each.
    """

    def __init__(self, region: Region) -> None:
        self.region, most = region, _MOST_CELLS[len(region.shape)]
        if math.prod(region.voxels) <= _MOST_KEPT_WHOLE:
            most = max(*region.voxels, 2)
        inner = (np.linspace(1, n - 1, most - 1).round().clip(0, n - 1) for n in region.voxels)
        self._starts = [np.union1d([0], starts).astype(int) for starts in inner]
        self._sizes = [np.diff(starts, append=n) for starts, n in zip(self._starts, region.voxels, strict=True)]
        self.places = [starts + (sizes - 1) // 2 for starts, sizes in zip(self._starts, self._sizes, strict=True)]
        self.values: Array = np.empty([len(places) for places in self.places])
        self.neighbours: Array = np.empty_like(self.values)
        self.found = histogram(self._sampled_slabs)

    def _sampled_slabs(self) -> Iterator[Array]:
        along, voxels = self.region.along, self.region.voxels
        across = max((axis for axis in range(len(voxels)) if axis != along), key=voxels.__getitem__)
        for first, slab in self.region.layers():
            cells = (self.places[along] >= first) & (self.places[along] < first + slab.shape[along])
            here, where = list(self.places), (*[slice(None)] * along, cells)
            here[along] = here[along][cells] - first
            beside = list(here)
            beside[across] = np.abs(here[across] - 1).clip(max=voxels[across] - 1)
            for kept, places in ((self.values, here), (self.neighbours, beside)):
                taken = slab[np.ix_(*places)]
                kept[where] = np.where(np.isfinite(taken), taken, np.nan)
            self.dtype = slab.dtype
            yield slab

    @property
    def is_tiny(self) -> bool:
        """Too small for statistics to say anything."""
        return self.values.size < _LEAST_VOXELS or min(self.values.shape) < _LEAST_EDGE

    @property
    def is_coarse(self) -> bool:
        return self.values.shape != self.region.voxels

    @property
    def material(self) -> Array:
        return np.asarray(np.isfinite(self.values))

    def pairs(self) -> Array:
        """Two rows: the values and their neighbours, where both are material."""
        both = np.array([self.values.ravel(), self.neighbours.ravel()])
        return np.asarray(both[:, np.isfinite(both).all(axis=0)])

    def filling(self, is_solid: Callable[[Array], Array]) -> Array:
        """Each cell's share of solid, from another pass."""
        along, counts = self.region.along, np.zeros(self.values.shape)
        for first, slab in self.region.layers():
            solid = is_solid(slab)
            for axis in (axis for axis in range(slab.ndim) if axis != along):
                solid = np.add.reduceat(solid, self._starts[axis], axis, dtype=np.int32)
            cells = self._cells(along, first, slab.shape[along])
            np.add.at(np.moveaxis(counts, along, 0), cells, np.moveaxis(solid, along, 0))
        for sizes in np.ix_(*self._sizes):
            counts /= sizes
        return counts

    def _cells(self, axis: int, first: int, count: int) -> Array:
        return np.searchsorted(self._starts[axis], np.arange(first, first + count), "right") - 1

    def spread(self, of_cells: Array, first: int, shape: tuple[int, ...]) -> Array:
        """Over the voxels of the slab that starts at the layer `first`."""
        cells = (self._cells(axis, first if axis == self.region.along else 0, n) for axis, n in enumerate(shape))
        return np.asarray(of_cells[np.ix_(*cells)])


def sampled(region: Region, selections: Sequence[Sequence[Array]]) -> list[Array]:
    """In one pass, the voxels of several selections. Each has the rising numbers of its voxels along every axis."""
    along, samples = region.along, [np.empty([*map(len, places)], np.float32) for places in selections]
    for first, slab in region.layers():
        for sample, places in zip(samples, selections, strict=True):
            layers = (places[along] >= first) & (places[along] < first + slab.shape[along])
            here = [numbers[layers] - first if axis == along else numbers for axis, numbers in enumerate(places)]
            sample[(*[slice(None)] * along, layers)] = slab[np.ix_(*here)]
    return samples


def sampled_blocks(survey: Survey, inside: Array, solid: Array) -> Array:
    """[block, x, y, z], around voxels of solid and as far as possible within the specimen."""
    voxels = np.array(survey.region.voxels)
    size = voxels.clip(max=_BLOCK_EDGE[len(voxels)])
    if voxels.prod() <= _MOST_BLOCKS * size.prod():
        size, starts = voxels, np.zeros((1, len(voxels)), int)
    else:
        cells = np.random.default_rng(0).choice(np.argwhere(solid & inside), 16 * _MOST_BLOCKS)
        starts = (np.column_stack([*map(np.take, survey.places, cells.T)]) - size // 2).clip(0, voxels - size)
        within = np.zeros(len(starts))
        for corner in itertools.product((0, 1), repeat=len(voxels)):
            within += inside[tuple(map(np.searchsorted, survey.places, (starts + corner * (size - 1)).T))]
        starts = starts[np.argsort(-within, kind="stable")[:_MOST_BLOCKS]]
    return np.array(sampled(survey.region, [[*map(np.arange, start, start + size)] for start in starts]))


def coherence(pairs: Array, tail: float = 0.001) -> float:
    """The correlation of neighbouring voxels, without outliers: 0 for pure noise, and near 1 for a real image."""
    if not pairs.size:
        return 0.0
    tamed = pairs.clip(*np.quantile(pairs, [tail, 1 - tail], method="nearest"))
    tamed = tamed / (np.abs(tamed).max() or 1)
    return float(np.corrcoef(tamed)[0, 1]) if tamed.std(axis=1).all() else 0.0
