"""What the defects need to know of the drawing: its members, their centres, and which surfaces face down.

None of it depends on the members' thickness or on the seed, so each field is found once for a grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from uqengine.microstructure.draw import Draw, cached_on_device
from uqengine.microstructure.interpolation import interpolated
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.patterns import depths_in
from uqengine.microstructure.resampling.regions import nearest_struts
from uqengine.microstructure.structures.base import Structure, cells_of, has_cells, plain_cell
from uqengine.microstructure.structures.lattices import Lattice, as_drawn, members
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray

_CELL_VOXELS = {2: 128, 3: 40}
"""Along the edge of the one cell in which the members are found."""
_STEP = 0.5
"""In those voxels, of the search for a member's centre."""


@lru_cache(maxsize=4)
def _remembered_unsized(structure: Structure) -> Structure:
    return with_parameters(as_drawn(structure), dict.fromkeys(list(structure.parameters)[:1], 0.5))


def unsized(structure: Structure) -> Structure:
    """The drawing with one fixed size, as the key under which to remember its fields."""
    return _remembered_unsized(structure) if has_cells(structure) else Uniform()


def gradient_of(field: Array, grid: Grid) -> Array:
    """By periodic central differences, with the components first."""
    differences = (np.roll(field, -1, axis) - np.roll(field, 1, axis) for axis in range(grid.ndim))
    return np.array([change / field.dtype.type(2 * h) for change, h in zip(differences, grid.spacing, strict=True)])


def facing_down(gradient: Array, build_direction: Array) -> Array:
    """The cosine between the outward normal and the downward direction. `gradient` points into the solid."""
    along = np.tensordot(build_direction.astype(gradient.dtype), gradient, 1)
    return np.asarray(along / np.maximum(np.linalg.norm(gradient, axis=0), 1e-6))


class Overhang(NamedTuple):
    """The overhang g is steepness·exp(p·log_cosine), for the exponent p."""

    steepness: DeviceArray
    """The size of the intensity's gradient, which turns a length into an intensity. It is zero on upward faces."""
    log_cosine: DeviceArray

    @classmethod
    def of(cls, depths: Array, build_direction: Array, draw: Draw) -> "Overhang":
        gradient = gradient_of(depths, draw.grid)
        cosine = facing_down(gradient, build_direction)
        fields = np.linalg.norm(gradient, axis=0) * (cosine > 0), np.log(cosine.clip(1e-3, 1))
        return cls(*(draw.device.to_device(field.reshape(draw.grid.kernel_shape), draw.dtype) for field in fields))


@cached_on_device(3)
def overhang_of(structure: Structure, build_direction: tuple[float, ...], draw: Draw) -> Overhang:
    return Overhang.of(depths_in(structure, draw.grid), np.array(build_direction), draw)


@lru_cache(maxsize=2)
def _ways_to_centres(cell: Structure, edges: tuple[float, ...]) -> Array:
    """From each voxel of one cell, along its normal, to where the structure is deepest. In fractions of the cell."""
    grid = Grid.of((_CELL_VOXELS[len(edges)],) * len(edges), edges)
    depths, spacing = depths_in(cell, grid), np.array(grid.spacing)[:, None]
    gradient = gradient_of(depths, grid).reshape(grid.ndim, -1)
    steps = _STEP * gradient / np.maximum(np.linalg.norm(gradient, axis=0), 1e-6) * spacing.min() / spacing
    starts, ways = np.indices(grid.shape).reshape(grid.ndim, -1), np.zeros_like(steps)
    rising, reached = np.arange(grid.size), depths.ravel()
    for _ in range(round(grid.shape[0] / _STEP / 2)):
        ahead = starts[:, rising] + ways[:, rising] + steps[:, rising]
        found = scipy.ndimage.map_coordinates(depths, ahead, order=1, mode="grid-wrap")
        rising, reached = rising[found > reached], found[found > reached]
        ways[:, rising] += steps[:, rising]
    return np.asarray(ways.reshape(-1, *grid.shape) / grid.shape[0], np.float32)


def member_centres(structure: Structure, grid: Grid) -> Array:
    """For each voxel, the point in the middle of its wall or strut, in fractions of the box, with the axes first."""
    centres = (np.indices(grid.shape, np.float32).T + 0.5).T / np.reshape(grid.shape, (-1, *[1] * grid.ndim))
    if not has_cells(structure):
        return np.asarray(centres)
    cells = cells_of(structure, grid.ndim)
    ways = _ways_to_centres(plain_cell(structure), tuple((grid.box / cells).round(6).tolist()))
    return np.asarray(centres + [interpolated(way, cells, grid.shape) / n for way, n in zip(ways, cells, strict=True)])


@lru_cache(maxsize=2)
def _struts_in_cell(lattice: Lattice, ndim: int) -> tuple[Array, Array]:
    """Of each voxel of one cell: its nearest strut, and how many cells further on the voxel lies beside that."""
    shape = (_CELL_VOXELS[ndim],) * ndim
    found = nearest_struts(lattice, shape, np.ones(ndim, int))
    return found.strut.reshape(shape).astype(np.int32), (found.voxel // shape).T.reshape(-1, *shape).astype(np.int8)


def _members(structure: Structure, grid: Grid) -> tuple[Array, Array | None]:
    """Each voxel's member, and how far along it lies. The members are struts, numbered cell by cell, or else cells."""
    cells = cells_of(structure, grid.ndim)
    places = np.ix_(*((np.arange(n) + 0.5) / n * count for n, count in zip(grid.shape, cells, strict=True)))
    if not isinstance(structure, Lattice):
        return np.ravel_multi_index(tuple(np.broadcast_arrays(*(at.astype(int) for at in places))), cells), None
    struts, shifts = _struts_in_cell(plain_cell(structure), grid.ndim)
    coarse = tuple((at % 1 * _CELL_VOXELS[grid.ndim]).astype(int) for at in places)
    strut, ends = struts[coarse], members(structure).ends.astype(np.float32)
    axes = ends[:, 1] - ends[:, 0]
    axes /= (axes**2).sum(axis=1, keepdims=True)
    cell, along = np.zeros(grid.shape, np.int32), np.zeros(grid.shape, np.float32)
    for axis, (at, count) in enumerate(zip(places, cells.tolist(), strict=True)):
        shift = shifts[axis][coarse]
        cell = cell * count + (at.astype(np.int32) - shift) % count
        along += ((at % 1).astype(np.float32) + shift - ends[strut, 0, axis]) * axes[strut, axis]
    return cell * len(ends) + strut, along.clip(0, 1)


def members_per_cell(structure: Structure) -> int:
    return len(members(structure).ends) if isinstance(structure, Lattice) else 1


@cached_on_device(3)
def member_numbers(structure: Structure, draw: Draw) -> DeviceArray:
    return draw.device.to_device(_members(structure, draw.grid)[0].reshape(draw.grid.kernel_shape), np.int32)


@cached_on_device(3)
def anchors_of(structure: Structure, draw: Draw) -> DeviceArray:
    """Where each voxel looks up its displacement. A whole cross-section shares one point, and so keeps its shape.

    For struts, the grid of displacements has one row for each strut. For other structures it spans the box.
    """
    grid = draw.grid
    anchors = np.full((3, *grid.shape), 0.5, np.float32)
    if isinstance(structure, Lattice):
        member, anchors[2] = _members(structure, grid)
        anchors[0] = (member + 0.5) / (cells_of(structure, grid.ndim).prod() * members_per_cell(structure))
    else:
        anchors[3 - grid.ndim :] = member_centres(structure, grid) % 1
    return draw.device.to_device(anchors.ravel(), draw.dtype)
