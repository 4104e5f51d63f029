"""Partial volumes of walls that are too thin for a level set, which loses what lies between its voxels' centres.

The drawn solid's share of each voxel is integrated along rays. A displacement δ of the surface, by an offset or by
roughness, then scales a thin wall's share by 1 + δ·S/V, where S/V is its local ratio of surface to volume. Thick
parts, and walls that δ has made thick, stay with the level set.
"""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.microstructure.drawings.chords import spans_in_cell
from uqengine.microstructure.drawings.rays import Rays, Window
from uqengine.microstructure.drawings.solids import Solid
from uqkernels.arrays import Array

_RAYS = 256
"""Along an edge, if the voxels are fewer."""
_SPREADS = 12


def _smoothed(field: Array) -> Array:
    return np.asarray(scipy.ndimage.uniform_filter(field, 3, mode="wrap"))


def _along(solid: Solid, window: Window, shape: tuple[int, ...], axis: int) -> tuple[Array, Array]:
    """As the rays along one axis see them: each voxel's solid share, and its surface's projected area per volume."""
    finer = [1 if n == axis else max(1, _RAYS // shape[n]) for n in range(3)]
    rays = Rays(window, tuple(np.multiply(shape, finer).tolist()), axis, staggered=True)
    ends, surface, is_balanced = spans_in_cell(solid, rays)
    (across, beside, length), (first, second, _) = (shape[n] for n in rays.order), rays.order
    rows, columns = np.divmod(np.arange(rays.count), rays.own_shape[1])
    row = rows // finer[first] * beside + columns // finer[second]
    counts = np.bincount(row, is_balanced).clip(1)[:, None]

    def summed(numbers: Array, layers: Array, weights: Array | None) -> Array:
        sums = np.bincount(row[numbers] * (length + 2) + layers, weights, across * beside * (length + 2))
        return np.asarray(sums.reshape(-1, length + 2)[:, :length] / counts, np.float32)

    layers, within = ends.depths.astype(int), ends.depths % 1
    steps = summed(ends.rays, layers, ends.senses * (1 - within)) + summed(ends.rays, layers + 1, ends.senses * within)
    area = summed(surface.rays, surface.depths.astype(int) % length, None) * float(length / window.proportions[axis])
    share, area = (part.reshape(across, beside, length) for part in (steps.cumsum(axis=1), area))
    return share.transpose(np.argsort(rays.order)), area.transpose(np.argsort(rays.order))


def coverage(solid: Solid, window: Window, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Each voxel's solid share, and the surface per volume around it, in one over the cell's longest edge."""
    total, weights, squares = (np.zeros(shape, np.float32) for _ in range(3))
    for axis in range(3):
        share, area = _along(solid, window, shape, axis)
        # Rays measure a wall exactly when they cross it squarely, and only by chance when they run along it.
        square = _smoothed(area) ** 2
        total += share * (square + 1e-4)
        weights += square + 1e-4
        squares += square
    shares = total / weights
    return np.where(shares < 1e-5, 0, shares.clip(0, 1)), np.sqrt(squares)


def repeated(field: Array, cells: Array, shape: tuple[int, ...]) -> Array:
    """Copies of a cell, averaged over the voxels of a box."""
    for axis, (copies, count) in enumerate(zip(cells, shape, strict=True)):
        own = field.shape[axis]
        if own * copies == count:
            field = np.concatenate([field] * copies, axis)
            continue
        old, new = np.linspace(0, count, own * copies + 1), np.arange(count)[:, None]
        overlaps = (np.minimum(old[1:], new + 1) - np.maximum(old[:-1], new)).clip(0)
        weights = overlaps.reshape(count, copies, own).sum(axis=1).astype(np.float32)
        field = np.moveaxis(np.tensordot(weights, field, (1, axis)), 0, axis)
    return field


def _spread(shares: Array) -> Array:
    """What does not fit in a voxel goes to its neighbours."""
    for _ in range(_SPREADS):
        excess = (shares - 1).clip(0)
        if excess.sum() < 1e-3 * shares.sum():
            break
        shares = shares - excess + _smoothed(excess)
    return shares


@dataclass(frozen=True)
class ThinWalls:
    """Fields over the box, whose longest edge is the unit of length."""

    drawn: Array
    missed: Array
    """The part of the drawn share that the level set lacks."""
    specific_surface: Array
    is_thin: Array
    voxel: float

    @classmethod
    def of(cls, drawn: Array, surface: Array, level_set: Array, voxel: float) -> "ThinWalls":
        half = drawn > 0.5
        core = np.all([np.roll(half, step, axis) for axis in range(3) for step in (-1, 1)], axis=0) & (drawn > 0.99)
        # A wall of two or three voxels has a few scattered cores, which do not make it thick.
        core &= _smoothed(drawn) > 0.95
        is_thick = scipy.ndimage.maximum_filter(core, 7, mode="wrap")
        return cls(drawn, drawn - level_set, surface / _smoothed(drawn).clip(1e-6), ~is_thick, voxel)

    def corrected(self, level_set: Array, displacement: Array) -> Array:
        in_voxels = displacement / self.voxel
        scaled = _spread(np.where(self.is_thin, self.drawn * (1 + displacement * self.specific_surface).clip(0), 0))
        thin = level_set + (scaled - level_set) * (2.5 - 2 * in_voxels).clip(0, 1)
        thick = level_set + self.missed * (1 - np.abs(in_voxels)).clip(0)
        return np.asarray(np.where(self.is_thin, thin, thick).clip(0, 1), np.float32)
