"""Which parts of a scan hold the lattice, and not air or a plate. It is judged in blocks of half a cell."""

import copy
import itertools
from functools import cached_property

import numpy as np
import scipy.ndimage

from uqengine.alignment.outline import cut_blocks
from uqengine.alignment.pose import Pose, Solid, voxels_at
from uqengine.microstructure.patterns import Pattern
from uqkernels.arrays import Array

_PROBES, _PER_BLOCK = 2_000_000, (24, 200)
_LEAST_CONTRAST, _EMPTY = 0.5, 0.3
_DEEPEST_PLATE, _PLATE_SHARE = 0.1, 0.2
"""In cells; and the share of a plane's gaps that shows a plate."""
_OVERHANG = 0.04
"""Of a cell, beyond the scan."""
_FLAW_BLOCKS, _FLAW_SHARE = 2, 0.01
"""A hole up to either size is missing struts, and not air."""

_THICKNESSES, _MOST_SOLID = 7, 0.75
"""The number of patterns against which a graded lattice is judged, and the solid fraction of the thickest."""


def _corners(ndim: int) -> Array:
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def plate_reach(solid: Solid, pattern: Pattern, pose: Pose, whole: Array, axis: int, end: int) -> float:
    """How far a plate that lies against this face, and its blur, reach into the `whole` cells: a share of one, or 0."""
    cells = np.array(whole.shape)
    step, random = solid.spacing.min() / pose.pitch[axis], np.random.default_rng(0)
    places, reach = random.random((4000, len(cells))) * cells, 0.0
    gaps = pattern.solid(0.5 + np.nanmean(solid.at(pose.in_scan(places))) / 2) == 0
    places[:, axis] = end * (cells[axis] - 1)
    places = places[whole[tuple(places.astype(int).T)]]
    for depth in np.arange(-0.5 * step, _DEEPEST_PLATE, step):
        places[:, axis] = cells[axis] - depth if end else depth
        values = solid.at(pose.in_scan(places[gaps.take(voxels_at(places, pattern.voxels))]))
        if np.nansum(values) > max(_PLATE_SHARE * len(values), 20):
            reach = depth + 1.5 * step
    return reach


class Extent:
    def __init__(self, solid: Solid, pattern: Pattern, pose: Pose, fraction: float) -> None:
        """`fraction` is roughly the lattice's share of solid."""
        self._solid, self.pattern, ndim = solid, pattern, pattern.ndim
        reached = pose.in_cells(_corners(ndim) * solid.box)
        self.pose = pose.from_corner(first := np.floor(reached.min(axis=0)))
        self._shape = tuple(2 * np.ceil(reached.max(axis=0) - first).astype(int))
        self._members = pattern.solid(fraction / 2) > 0
        self.cores = self._filling(self._members)
        """Each block's share of solid in the middle of the pattern's members; `gaps` is that between them."""
        self.gaps = self._gaps(fraction)

    def _gaps(self, fraction: float) -> Array:
        return self._filling(self.pattern.solid(fraction + (1 - fraction) / 4) == 0)

    @property
    def contrast(self) -> float:
        """How much more solid the scan is in the pattern's members than between them, where it fits best."""
        contrast = np.nan_to_num(self.cores - self.gaps)
        return float(np.median(contrast[contrast >= contrast.max() - abs(contrast.max()) / 2]))

    @cached_property
    def fractions(self) -> Array:
        """Each block's solid fraction."""
        return np.nan_to_num(self._filling(np.ones_like(self._members)))

    def layer_fractions(self, axis: int, kept: Array) -> Array:
        """The solid fraction of each layer of blocks, in line with those that are `kept`, rounded to a few values."""
        own, usual = np.moveaxis(self.fractions, axis, 0)[:, kept.any(axis=axis)].mean(axis=1), self.fractions[kept]
        own = own.clip(usual.mean() / 4, min(3 * usual.mean(), _MOST_SOLID))
        few = np.geomspace(own.min(), own.max(), _THICKNESSES)
        return np.asarray(few[np.abs(np.log(own[:, None] / few)).argmin(axis=1)])

    def graded(self, axis: int, kept: Array) -> "Extent":
        """With each layer of blocks judged against a pattern of its own thickness.

        Against one pattern for all, a thick layer looks like a plate, and a thin one like a cut.
        """
        other, fractions = copy.copy(self), self.layer_fractions(axis, kept)
        vars(other).pop("blocks", None)
        other.cores, other.gaps = self.cores.copy(), self.gaps.copy()
        for fraction in np.unique(fractions):
            layers = (*[slice(None)] * axis, fractions == fraction)
            other.cores[layers] = self._filling(self.pattern.solid(fraction / 2) > 0)[layers]
            other.gaps[layers] = self._gaps(fraction)[layers]
        other._members = self.pattern.solid(self.fractions[kept].mean() / 4) > 0
        return other

    def _filling(self, chosen: Array) -> Array:
        """Each block's mean over these places of the pattern. NaN if most lie beyond the scan."""
        ndim, half = self.pattern.ndim, self.pattern.voxels // 2
        count = int(np.clip(_PROBES / np.prod(self._shape), *_PER_BLOCK))
        filling = np.full(self._shape, np.nan)
        for corner in _corners(ndim):
            own = np.argwhere(chosen[tuple(slice(at * half, (at + 1) * half) for at in corner)])
            if not len(own):
                filling[tuple(slice(at, None, 2) for at in corner)] = np.inf
                continue
            places = (np.random.default_rng(0).choice(own, count) + 0.5) / (2 * half) + corner / 2
            blocks = filling[tuple(slice(at, None, 2) for at in corner)]
            cells = np.moveaxis(np.indices(blocks.shape), 0, -1)[..., None, :]
            for layer, block in zip(cells, blocks, strict=True):
                values = self._solid.at(self.pose.in_scan(layer + places))
                seen = np.isfinite(values).sum(axis=-1)
                block[...] = np.nansum(values, axis=-1) / np.where(seen > count / 5, seen, np.nan)
        # Where the pattern has no such place, the block's neighbours speak for it.
        known = np.isfinite(filling)
        around = scipy.ndimage.median_filter(np.where(known, filling, 0), 3, mode="constant")
        return np.where(np.isinf(filling), around, filling)

    @cached_property
    def blocks(self) -> Array:
        """True where the lattice is."""
        good = self.cores - self.gaps > _LEAST_CONTRAST * max(self.contrast, 0.1)
        for window in scipy.ndimage.find_objects(good.view(np.uint8)):
            flaws, _ = scipy.ndimage.label(~good[window])
            good[window] |= (np.bincount(flaws.ravel()) <= max(_FLAW_BLOCKS, _FLAW_SHARE * good.sum()))[
                flaws
            ] & np.isfinite(self.cores[window])
        return np.asarray(good)

    def points(self, count: int, blocks: Array, margin: float) -> tuple[Array, Array]:
        """Voxel centres within these blocks, at least `margin` cells from any other, and their shares of solid."""
        random, ndim, solid = np.random.default_rng(0), self.pattern.ndim, self._solid
        places = (random.choice(np.argwhere(blocks), count) + random.random((count, ndim))) / 2
        walled = np.pad(blocks, 1)
        for corner in margin * (2 * _corners(ndim) - 1):
            places = places[walled[tuple(np.floor(2 * (places + corner) + 1).astype(int).T)]]
        points = (np.floor(self.pose.in_scan(places) / solid.spacing) + 0.5) * solid.spacing
        values = solid.at(points)
        return points[np.isfinite(values)], values[np.isfinite(values)]

    @cached_property
    def scanned(self) -> Array:
        """True for the blocks that lie within the scan."""
        blocks, within = np.moveaxis(np.indices(self._shape), 0, -1), np.ones(self._shape, bool)
        slack = np.maximum(_OVERHANG * self.pose.pitch.min(), self._solid.spacing)
        for corner in _corners(len(self._shape)):
            points = self.pose.in_scan((blocks + corner) / 2)
            within &= ((points > -slack) & (points < self._solid.box + slack)).all(axis=-1)
        return within

    def cut_blocks(self) -> Array:
        """True for those that hold the lattice, but also some of the air around it."""
        return cut_blocks(self._solid, self.pose, self._members, self.blocks, self.cores < _EMPTY * self.contrast)
