"""New cells from the scans' own. A cell is cut into regions, and each is copied from a like one, chosen at random."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
from scipy.spatial import KDTree

from uqengine.errors import InputError
from uqengine.microstructure.patterns import LEAST_LIKENESS, pattern_of
from uqengine.microstructure.structures.base import Structure
from uqengine.microstructure.structures.lattices import Lattice, members, repeated
from uqengine.voxels.regridding import regridded
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import Library

_POINTS_A_STRUT = 40
_ENOUGH_WHOLE = 12
_STUB = 0.15
"""The share of a strut's length at each end that counts as its node."""


class Nearest(NamedTuple):
    """Of each voxel."""

    strut: Array
    along: Array
    """From 0 at its start to 1 at its end."""
    aside: Array
    """From its centre line, in cells."""
    voxel: Array
    """The periodic copy that lies beside it."""


def nearest_struts(lattice: Lattice, shape: tuple[int, ...], cells: Array) -> Nearest:
    ends = repeated(members(lattice).ends, cells) / cells
    along, steps = ends[:, 1] - ends[:, 0], (np.arange(_POINTS_A_STRUT)[:, None] + 0.5) / _POINTS_A_STRUT
    points = (ends[:, :1] + steps * along[:, None]).reshape(-1, len(shape))
    voxels = np.indices(shape).reshape(len(shape), -1).T
    nearest = KDTree(points % 1 % 1 * cells, boxsize=cells).query((voxels + 0.5) / shape * cells)[1]
    voxels += np.rint(points[nearest] - (voxels + 0.5) / shape).astype(int) * shape
    struts = nearest // _POINTS_A_STRUT
    apart, along = ((voxels + 0.5) / shape - ends[struts, 0]) * cells, along[struts] * cells
    shares = (apart * along).sum(axis=1) / (along * along).sum(axis=1)
    return Nearest(struts, shares, apart - shares[:, None] * along, voxels)


def _octants(shape: tuple[int, ...]) -> list[Array]:
    voxels = np.indices(shape).reshape(len(shape), -1).T
    number = (2 * voxels // shape) @ 2 ** np.arange(len(shape))
    return [voxels[number == octant] for octant in range(2 ** len(shape))]


def _is_whole(voxels: Array, shifts: Array, shapes: Any) -> Array:
    """Whether a region stays within its block. On a block's face, its two halves are of different struts."""
    low = (shifts + voxels.min(axis=0) + 1) % shapes
    return np.asarray((low + np.ptp(voxels, axis=0) <= np.add(shapes, 1)).all(axis=-1))


def mean_cell(block: Array, cells: Array) -> Array:
    split = block.reshape([n for count, size in zip(cells, block.shape, strict=True) for n in (count, size // count)])
    return np.asarray(split.mean(axis=tuple(range(0, split.ndim, 2)), dtype=np.float32))


@dataclass(frozen=True, eq=False)
class Stock:
    """Blocks of whole cells, which lie on the structure, and all have cells of one shape."""

    structure: Structure
    blocks: list[Array]
    cell: tuple[int, ...]
    wholes: Sequence[Array]
    """For each block, true for its cells that are no copies."""

    @classmethod
    def of(cls, structure: Structure, images: Sequence[Array], wholes: Sequence[Array]) -> "Stock":
        pattern, blocks = pattern_of(structure, images[0].ndim), []
        counts = [np.array(whole.shape) for whole in wholes]
        cell = np.rint(images[0].shape / counts[0]).astype(int)
        for image, cells in zip(images, counts, strict=True):
            block = image if np.array_equal(image.shape, cell * cells) else regridded(image, (cell * cells).tolist())
            blocks.append(np.roll(block, pattern.shift_onto(mean_cell(block, cells)), range(block.ndim)))
        return cls(structure, blocks, tuple(cell.tolist()), wholes)

    def check(self) -> None:
        pattern = pattern_of(self.structure, len(self.cell))
        for number, block in enumerate(self.blocks, start=1):
            if (likeness := pattern.likeness(mean_cell(block, self._counts(block)))) < LEAST_LIKENESS:
                raise InputError(
                    f"scan {number} does not look like {type(self.structure).__name__} cells (they match by "
                    f"{likeness:.2f}); for a raw scan set align = true, or call align; else check the structure"
                )
        if min(map(len, self._choices)) < 2:
            raise InputError("the scans have only one of some part of the cell, so samples would be copies; add cells")

    def _counts(self, block: Array) -> Array:
        return np.floor_divide(block.shape, self.cell)

    def _avoids_copies(self, number: int, voxels: Array, shifts: Array) -> Array:
        """Whether a region of this block lies in its whole cells alone, after each shift."""
        whole = self.wholes[number]
        corners = np.array([*itertools.product(*zip(voxels.min(axis=0) + 1, voxels.max(axis=0) - 1, strict=True))], int)
        cells = (shifts[..., None, :] + corners) // self.cell % whole.shape
        return np.asarray(whole[tuple(np.moveaxis(cells, -1, 0))].all(axis=-1))

    @cached_property
    def _struts(self) -> list[tuple[Array, Array]]:
        """Each one's voxels, which may lie beyond the cell, and how far along it they are."""
        assert isinstance(self.structure, Lattice)
        struts, along, _, voxels = nearest_struts(self.structure, self.cell, np.ones(len(self.cell), int))
        return [(voxels[struts == n], along[struts == n]) for n in range(len(members(self.structure).ends))]

    @cached_property
    def _regions(self) -> list[Array]:
        return [voxels for voxels, _ in self._struts] if isinstance(self.structure, Lattice) else _octants(self.cell)

    @cached_property
    def _shifts(self) -> Array:
        """Rows of a block's number and a shift that leads to an equivalent place there."""
        halves = np.array(pattern_of(self.structure, len(self.cell)).half_shifts) * self.cell // 2
        return np.array(
            [
                (number, *(np.multiply(cell, self.cell) + half))
                for number, whole in enumerate(self.wholes)
                for cell, half in itertools.product(np.argwhere(whole), halves)
            ]
        )

    @cached_property
    def _choices(self) -> list[Array]:
        """For each region, those of the shifts from which it may be copied."""
        rows = self._shifts
        shapes, choices = np.array([block.shape for block in self.blocks])[rows[:, 0]], []
        for voxels in (voxels if len(voxels) else np.zeros((1, len(self.cell))) for voxels in self._regions):
            # A lone cell has little but its faces to offer.
            whole = _is_whole(voxels, rows[:, 1:], shapes) | (shapes == self.cell).all(axis=1)
            for number in range(len(self.blocks)):
                whole[rows[:, 0] == number] &= self._avoids_copies(number, voxels, rows[rows[:, 0] == number, 1:])
            choices.append(rows[whole] if whole.sum() >= _ENOUGH_WHOLE else rows)
        return choices

    @property
    def region_count(self) -> int:
        return len(self._regions)

    def _in_layer(self, choices: Array, axis: int, layer: int) -> Array:
        """The choices that keep a region at its height. On the blocks' end faces, only halves of struts are there."""
        own, every = (rows[rows[:, 1 + axis] == layer * self.cell[axis]] for rows in (choices, self._shifts))
        return np.asarray(own if len(own) > 1 else every)

    def _tables(self, library: Library) -> list[DeviceArray]:
        """All blocks in one flat array; and for each voxel of a cell, its place [axis, voxel] and its region."""
        regions = np.repeat(np.arange(self.region_count), [*map(len, self._regions)])
        tables = (np.concatenate(self.blocks, axis=None), np.concatenate(self._regions).T, regions)
        return [library.to_device(table) for table in tables]

    def assembled(self, cells: Array, uniforms: Array, library: Library, graded_axis: int | None = None) -> DeviceArray:
        """A periodic block, on a device. `uniforms` has a number for each region of each of its cells.

        Along a `graded_axis` it has as many cells as the scans, and each is copied from its own layer.
        """
        stock, voxels, regions = library.cached(Stock._tables, 1)(self, library)
        shapes, shape = np.array([block.shape for block in self.blocks]), (cells * self.cell).tolist()
        starts = shapes.prod(axis=1).cumsum() - shapes.prod(axis=1)
        sample = library.xp.zeros(math.prod(shape), stock.dtype)
        for cell, luck in zip(np.ndindex(*cells), uniforms.reshape(-1, self.region_count), strict=True):
            choices = self._choices
            if graded_axis is not None:
                choices = [self._in_layer(own, graded_axis, cell[graded_axis]) for own in choices]
            chosen = np.array([own[int(uniform * len(own))] for own, uniform in zip(choices, luck, strict=True)])
            shifts, sizes = library.to_device(chosen[:, 1:].T), library.to_device(shapes[chosen[:, 0]].T)
            source = target = 0
            for axis, along in enumerate(voxels):  # Flat indices, built up one axis at a time.
                size = sizes[axis].take(regions)
                source = source * size + (along + shifts[axis].take(regions)) % size
                target = target * shape[axis] + (along + cell[axis] * self.cell[axis]) % shape[axis]
            sample[target] = stock.take(source + library.to_device(starts[chosen[:, 0]]).take(regions))
        return sample.reshape(shape)

    def own_cells(self) -> Iterator[tuple[Array, list[bool], list[bool]]]:
        """Each cell of a lattice, made periodic from its own struts; which of them are whole, and which broken."""
        for number, block in enumerate(self.blocks):
            for corner in np.argwhere(self.wholes[number]) * self.cell:
                cell, broken = np.zeros(self.cell, block.dtype), []
                for voxels, along in self._struts:
                    values = cell[tuple((voxels % self.cell).T)] = block[tuple(((voxels + corner) % block.shape).T)]
                    broken.append(not _joins_its_ends(voxels[values >= 0.5], along[values >= 0.5]))
                whole = [
                    bool(_is_whole(voxels, corner, block.shape) and self._avoids_copies(number, voxels, corner))
                    for voxels, _ in self._struts
                ]
                yield cell, whole, broken


def _joins_its_ends(solid: Array, along: Array) -> bool:
    if not len(solid):
        return False
    window, places = np.zeros(np.ptp(solid, axis=0) + 1, bool), tuple((solid - solid.min(axis=0)).T)
    window[places] = True
    pieces = scipy.ndimage.label(window, np.ones((3,) * window.ndim))[0][places]
    return bool(np.intersect1d(pieces[along < _STUB], pieces[along > 1 - _STUB]).size)
