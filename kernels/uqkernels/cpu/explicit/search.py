"""Finding the facets that may touch, in a grid of cells.

`bins` holds the grid's lowest corner and then its cells' inverse edges, and `counts` its cells along each axis.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import add, cross, dot, larger, scale, smaller, subtract
from uqkernels.cpu.explicit.facets import common_normal, deepest, gathered, nearest_copy, vector_at
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.simd import bits, fabs, first_lanes, load
from uqkernels.explicit import BLOCK, CENTRE, FIRST_DUAL, FIRST_EDGE, NORMAL, ORIGIN, SECOND_DUAL, SECOND_EDGE

_NEIGHBOURHOOD = 2.5
"""In voxels."""


@inline
def _cell(frames: Array, facet: int, axis: int, bins: Array, counts: Array, periods: Array) -> int:
    index = math.floor((frames[CENTRE, facet, axis] - bins[axis]) * bins[3 + axis])
    if axis < 2 and periods[0] > 0:
        return index % counts[axis]  # type: ignore[no-any-return]
    return min(max(index, 0), counts[axis] - 1)


@kernel
def facet_cells(
    start: int, stop: int, _scratch: Array, cells: Array, frames: Array, bins: Array, counts: Array, periods: Array
) -> None:
    """Each facet's cell. The padding, which has no stiffness, gets the cell after the last."""
    for facet in range(start * BLOCK, stop * BLOCK):
        cell = 0
        for axis in range(3):
            cell = cell * counts[axis] + _cell(frames, facet, axis, bins, counts, periods)
        cells[facet] = cell if frames[NORMAL, facet, 3] > 0 else counts[0] * counts[1] * counts[2]


@inline
def _adjacent(index: int, step: int, count: int, is_periodic: bool) -> int:
    """A cell next to this one, or −1. A periodic axis has one cell, or at least three."""
    if is_periodic and count > 1:
        return (index + step + count) % count
    return index + step if index + step < count else -1


@inline
def _have_solid_between(constants: Array, a: int, b: int, periods: Array) -> bool:
    """Whether they are neighbours on a flat or convex part of the undeformed surface."""
    x, y, z = subtract(vector_at(constants, b, ORIGIN), vector_at(constants, a, ORIGIN))
    if periods[0] > 0:
        x, y = x - periods[0] * np.rint(x / periods[0]), y - periods[1] * np.rint(y / periods[1])
    first = cross(vector_at(constants, a, FIRST_EDGE), vector_at(constants, a, SECOND_EDGE))
    second = cross(vector_at(constants, b, FIRST_EDGE), vector_at(constants, b, SECOND_EDGE))
    is_near = dot((x, y, z), (x, y, z)) < _NEIGHBOURHOOD**2 * max(dot(first, first), dot(second, second))
    return is_near and dot((x, y, z), subtract(first, second)) < 0.01  # type: ignore[no-any-return]


@inline
def _may_touch(
    frames: Array, a: int, order: Array, in_order: Array, at: int, count: int, periods: Array, sizes: tuple[float, ...]
) -> int:
    """A bit for each of `count` facets from `order[at]` on that faces a and is close to it."""
    (voxel, reach, skin), size, own_normal = sizes, in_order.shape[1], vector_at(frames[NORMAL], a, 0)
    centres = load(in_order, at), load(in_order, at + size), load(in_order, at + 2 * size)
    normals = load(in_order, at + 3 * size), load(in_order, at + 4 * size), load(in_order, at + 5 * size)
    apart = nearest_copy(subtract(centres, vector_at(frames[CENTRE], a, 0)), periods)
    chosen = first_lanes(count) & (dot(apart, apart) < reach * reach) & (dot(normals, own_normal) < -0.05)
    if not bits(chosen):
        return 0
    normal = common_normal(own_normal, normals)
    depth = -1.0 * dot(apart, normal)
    limit = deepest(frames[CENTRE, a, 3], gathered(frames, CENTRE, order, at)[3], voxel) + 0.5 * skin
    offset = add(apart, scale(normal, depth))
    first, second = vector_at(frames[FIRST_DUAL], a, 0), vector_at(frames[SECOND_DUAL], a, 0)
    own = larger(fabs(dot(offset, first)), fabs(dot(offset, second)))
    firsts, seconds = gathered(frames, FIRST_DUAL, order, at)[:3], gathered(frames, SECOND_DUAL, order, at)[:3]
    sideways = smaller(own, larger(fabs(dot(offset, firsts)), fabs(dot(offset, seconds))))
    return bits(chosen & (depth > -skin) & (depth < limit) & (sideways < 1 + 0.5 * skin))  # type: ignore[no-any-return]


@kernel
def find_partners(
    start: int,
    stop: int,
    _scratch: Array,
    found: Array,
    partners: Array,
    history: Array,
    width: int,
    old_found: Array,
    old_partners: Array,
    old_history: Array,
    _old_width: int,
    order: Array,
    starts: Array,
    in_order: Array,
    frames: Array,
    constants: Array,
    bins: Array,
    counts: Array,
    periods: Array,
    voxel: float,
    reach: float,
    skin: float,
) -> None:
    """Lists the facets that may touch each one before the gap has closed by `skin`, and carries their history over.

    `order` sorts the facets by cell, and `in_order` is [centre and normal, facet] in that order. Both have a spare
    block. `found` counts the partners, even beyond the `width` of the lists.
    """
    for rank in range(start * BLOCK, stop * BLOCK):
        a, count, is_periodic = order[rank], 0, periods[0] > 0
        if not frames[NORMAL, a, 3] > 0:
            continue
        i, j = _cell(frames, a, 0, bins, counts, periods), _cell(frames, a, 1, bins, counts, periods)
        k = _cell(frames, a, 2, bins, counts, periods)
        for column in range(9):
            x = _adjacent(i, column // 3 - 1, counts[0], is_periodic)
            y = _adjacent(j, column % 3 - 1, counts[1], is_periodic)
            if x < 0 or y < 0:
                continue
            row = (x * counts[1] + y) * counts[2]
            first, last = starts[row + max(k - 1, 0)], starts[row + min(k + 2, counts[2])]
            for at in range(first, last, WIDTH):
                near = _may_touch(frames, a, order, in_order, at, last - at, periods, (voxel, reach, skin))
                while near:
                    b = order[at + trailing_zeros(near)]
                    near &= near - 1
                    if _have_solid_between(constants, a, b, periods):
                        continue
                    if count < width:
                        partners[a, count] = b
                        for old in range(old_found[a]):
                            if old_partners[a, old] == b:
                                for quantity in range(4):
                                    history[a, quantity, count] = old_history[a, quantity, old]
                    count += 1
        found[a] = count
