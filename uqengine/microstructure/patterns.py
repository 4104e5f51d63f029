"""What a designed cell looks like whatever its thickness, for finding it in a scan."""

import copy
import itertools
from functools import cached_property, lru_cache

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, intensity_of
from uqengine.microstructure.structures.base import Structure, cell_size, has_cells, plain_cell
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid, correlations
from uqengine.voxels.regridding import regridded
from uqkernels.arrays import Array

LEAST_LIKENESS = 0.6
_COMPARED = 16
"""Cells are compared at this many voxels an edge, which leaves out their roughness."""


def depths_in(structure: Structure, grid: Grid) -> Array:
    """Its intensity, on the host."""
    found = intensity_of(structure, Draw(grid, 0, select_device("cpu")))
    return np.asarray(found.offset + found.factor * np.asarray(found.values)).reshape(grid.shape)


class Pattern:
    def __init__(self, structure: Structure, ndim: int) -> None:
        self.ndim, self.edges, self.voxels = ndim, cell_size(structure), 64 if ndim == 3 else 256
        grid = Grid.of((self.voxels,) * ndim, self.edges)
        self._depth = depths_in(structure, grid)
        self._levels = np.sort(self._depth, axis=None)

    def solid(self, fraction: float) -> Array:
        """Thickened or thinned to about this share."""
        level = self._levels[int((1 - np.clip(fraction, 0.005, 0.995)) * self._depth.size)]
        return np.asarray(self._depth >= level if level > self._levels[0] else self._depth > level, np.float32)

    @cached_property
    def half_shifts(self) -> list[Array]:
        """The shifts by half a cell, along some axes, that leave it as it is. The first is none."""
        shifts, usual = itertools.product((0, 1), repeat=self.ndim), self.solid(0.25)
        alike = correlations(usual, usual)[(slice(None, None, self.voxels // 2),) * self.ndim]
        return [np.array(shift) for shift in shifts if alike[shift] > 0.97]

    @property
    def is_chiral(self) -> bool:
        """Whether no shift brings its image in a point onto it."""
        usual = self.solid(0.25)
        return self.ndim == 3 and bool(correlations(usual, np.flip(usual)).max() < 0.9)

    def inverted(self) -> "Pattern":
        """Its image in a point, which has the other handedness."""
        other = copy.copy(self)
        other._depth = np.flip(self._depth).copy()
        return other

    def likeness(self, cell: Array) -> float:
        """A scanned cell's correlation with the pattern, at the best shift."""
        shape = (_COMPARED,) * self.ndim
        return float(correlations(regridded(cell, shape), regridded(self.solid(float(cell.mean())), shape)).max())

    def shift_onto(self, cell: Array) -> Array:
        """The roll that brings a scanned cell onto the pattern; none if it lies there."""
        found = correlations(regridded(self.solid(float(cell.mean())), cell.shape), cell)
        best = 0 if found.flat[0] > 0.9 * found.max() else found.argmax()
        return np.array(np.unravel_index(best, found.shape))


@lru_cache(maxsize=2)
def _remembered_pattern(cell: Structure, ndim: int) -> Pattern:
    return Pattern(cell, ndim)


def pattern_of(structure: object, ndim: int) -> Pattern:
    is_users = isinstance(structure, Structure) and "kind" not in type(structure).model_fields
    if not isinstance(structure, Structure) or not (has_cells(structure) or is_users):
        given = type(structure).__name__
        raise InputError(f"this needs a structure that repeats a cell, such as Octet, TPMS or Surface, not {given}")
    return Pattern(structure, ndim) if is_users else _remembered_pattern(plain_cell(structure), ndim)
