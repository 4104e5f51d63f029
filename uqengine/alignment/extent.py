"""Which parts of a scan hold the lattice, and not air or a plate. It is judged in blocks of half a cell."""

import itertools
from functools import cached_property

import numpy as np
import scipy.ndimage

from uqengine.alignment.pose import Pose, Solid, voxels_at
from uqengine.microstructure.patterns import Pattern
from uqkernels.arrays import Array

_PROBES, _PER_BLOCK = 2_000_000, (24, 200)
_LEAST_CONTRAST = 0.5
_FLAWLESS, _SOUND, _MENDABLE = (0.2, 0.03), (0.2, 0.07), (0.4, 0.35)
"""Of a face's layer of blocks: the most that its members may lack, and that a plate may fill of its gaps."""
_LEAST_TO_MEND = 10
"""Layers of blocks."""
_DEEPEST_PLATE, _PLATE_SHARE = 0.1, 0.2
"""In cells; and the share of a plane's gaps that shows a plate."""
_OVERHANG = 0.04
"""Of a cell, beyond the scan."""
_FLAW_BLOCKS, _FLAW_SHARE = 2, 0.01
"""A hole up to either size is missing struts, and not air."""


def _corners(ndim: int) -> Array:
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def plate_reach(solid: Solid, pattern: Pattern, pose: Pose, cells: Array, axis: int, end: int) -> float:
    """How far a plate that lies against this face, and its blur, reach into the cells: a share of one, or 0."""
    step, random = solid.spacing.min() / pose.pitch[axis], np.random.default_rng(0)
    places, reach = random.random((4000, len(cells))) * cells, 0.0
    gaps = pattern.solid(0.5 + np.nanmean(solid.at(pose.in_scan(places))) / 2) == 0
    for depth in np.arange(-0.5 * step, _DEEPEST_PLATE, step):
        places[:, axis] = cells[axis] - depth if end else depth
        values = solid.at(pose.in_scan(places[gaps.take(voxels_at(places, pattern.voxels))]))
        if np.nansum(values) > max(_PLATE_SHARE * len(values), 20):
            reach = depth + 1.5 * step
    return reach


def _largest_box(cells: Array) -> list[tuple[int, int]]:
    """Of true entries: its start and stop along each axis."""
    if cells.ndim == 0:
        return []
    best, most = [(0, 0)] * cells.ndim, 0
    for start in range(len(cells)):
        common = np.logical_and.accumulate(cells[start:])
        counts = common.reshape(len(common), -1).sum(axis=1)
        for length in np.flatnonzero(np.diff(counts, append=0))[::-1] + 1:  # Only the last of equal ones can be best.
            if length * counts[length - 1] > most:
                rest = _largest_box(common[length - 1])
                if (volume := length * np.prod([stop - low for low, stop in rest])) > most:
                    best, most = [(start, int(start + length)), *rest], volume
    return best


class Extent:
    def __init__(self, solid: Solid, pattern: Pattern, pose: Pose, fraction: float) -> None:
        """`fraction` is roughly the lattice's share of solid."""
        self._solid, self._pattern, ndim = solid, pattern, pattern.ndim
        reached = pose.in_cells(_corners(ndim) * solid.box)
        self.pose = pose.from_corner(first := np.floor(reached.min(axis=0)))
        self._shape = tuple(2 * np.ceil(reached.max(axis=0) - first).astype(int))
        self._cores = self._filling(pattern.solid(fraction / 2) > 0)
        self._gaps = self._filling(pattern.solid(fraction + (1 - fraction) / 4) == 0)
        contrast = np.nan_to_num(self._cores - self._gaps)
        self.contrast = float(np.median(contrast[contrast >= contrast.max() - abs(contrast.max()) / 2]))
        """How much more solid the scan is in the pattern's members than between them, where it fits best."""

    def _filling(self, chosen: Array) -> Array:
        """Each block's mean over these places of the pattern. NaN if most lie beyond the scan."""
        ndim, half = self._pattern.ndim, self._pattern.voxels // 2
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
        good = self._cores - self._gaps > _LEAST_CONTRAST * max(self.contrast, 0.1)
        for window in scipy.ndimage.find_objects(good.view(np.uint8)):
            flaws, _ = scipy.ndimage.label(~good[window])
            good[window] |= (np.bincount(flaws.ravel()) <= max(_FLAW_BLOCKS, _FLAW_SHARE * good.sum()))[
                flaws
            ] & np.isfinite(self._cores[window])
        return np.asarray(good)

    def points(self, count: int, blocks: Array, margin: float) -> tuple[Array, Array]:
        """Voxel centres within these blocks, at least `margin` cells from any other, and their shares of solid."""
        random, ndim, solid = np.random.default_rng(0), self._pattern.ndim, self._solid
        places = (random.choice(np.argwhere(blocks), count) + random.random((count, ndim))) / 2
        walled = np.pad(blocks, 1)
        for corner in margin * (2 * _corners(ndim) - 1):
            places = places[walled[tuple(np.floor(2 * (places + corner) + 1).astype(int).T)]]
        points = (np.floor(self.pose.in_scan(places) / solid.spacing) + 0.5) * solid.spacing
        values = solid.at(points)
        return points[np.isfinite(values)], values[np.isfinite(values)]

    def _whole(self, shift: Array) -> Array:
        """Of the cells that start this many blocks on."""
        counts = (np.array(self._shape) - shift) // 2
        cells, whole = np.moveaxis(np.indices(counts.tolist()), 0, -1) + shift / 2, np.ones(counts, bool)
        slack = np.maximum(_OVERHANG * self.pose.pitch.min(), self._solid.spacing)
        for corner in _corners(len(shift)):
            whole &= self.blocks[tuple(slice(at, at + 2 * n, 2) for at, n in zip(shift + corner, counts, strict=True))]
            points = self.pose.in_scan(cells + corner)
            whole &= ((points > -slack) & (points < self._solid.box + slack)).all(axis=-1)
        return whole

    def _is_worse(self, box: Array, axis: int, end: int, limits: tuple[float, float]) -> bool:
        cores, gaps = (values[tuple(itertools.starmap(slice, box))] for values in (self._cores, self._gaps))
        lack = 1 - np.nanmean(cores.take(-end, axis)) / max(np.nanmean(cores), 1e-9)
        return bool(lack > limits[0] or np.nanmean(gaps.take(-end, axis)) - np.nanmedian(gaps) > limits[1])

    def _trimmed(self, box: Array) -> Array:
        """Without the layers of cells that a cut or a plate spoils."""
        for axis, end in itertools.product(range(len(box)), (0, 1)):
            limits = _MENDABLE if box[axis, 1] - box[axis, 0] >= _LEAST_TO_MEND else _SOUND
            if np.diff(box).min() > 0 and self._is_worse(box, axis, end, limits):
                box[axis, end] += -2 if end else 2
        return box

    def marred_faces(self, box: Array) -> list[tuple[int, int]]:
        """The axis and the end of each that a cut or a plate reaches into a little."""
        faces = itertools.product(np.flatnonzero(np.diff(box) >= _LEAST_TO_MEND).tolist(), (0, 1))
        return [(axis, end) for axis, end in faces if self._is_worse(box, axis, end, _FLAWLESS)]

    def whole_cells(self) -> Array:
        """The largest box of them, as [axis, start and stop] in blocks. Of equivalent origins, the best is taken."""
        boxes = [
            self._trimmed(2 * np.array(_largest_box(self._whole(shift))) + shift[:, None])
            for shift in self._pattern.half_shifts
        ]
        return max(boxes, key=lambda box: np.diff(box).clip(0).prod())
