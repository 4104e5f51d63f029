"""Self-contact between the facets of the surface, by penalty, with Coulomb friction.

Two facets that face each other press along their common normal, over the area in which they overlap. The formula is
symmetric, so each facet sums its own force from its list of `partners` and nothing is scattered. A pair's `history`
is a record of its elastic slip and its elastic penetration. `periods` is the box along x and y, or 0 if it is open.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import Vector, add, cross, dot, scale, subtract
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.simd import bits, first_lanes, floor, load_some
from uqkernels.explicit import (
    AREA,
    BLOCK,
    CENTRE,
    FACETS_AT_NODE,
    FIRST_DUAL,
    FIRST_EDGE,
    NORMAL,
    ORIGIN,
    PENALTY,
    SECOND_DUAL,
    SECOND_EDGE,
    VELOCITY,
)

_ZERO, _QUARTER, _HALF, _ONE = np.float32(0), np.float32(0.25), np.float32(0.5), np.float32(1)
_TINY = np.float32(1e-12)
_DEEPEST = np.float32(0.4)
"""Facets that are further behind each other than this share of their two voxels' thickness are back to back."""
_NEIGHBOURHOOD = 2.5
"""In voxels."""


@inline
def _vector(array: Array, row: int, first: int) -> Vector:
    item = np.uint64(row)
    return array[item, first], array[item, first + 1], array[item, first + 2]


@inline
def _put(array: Array, row: int, first: int, a: Vector) -> None:
    item = np.uint64(row)
    array[item, first], array[item, first + 1], array[item, first + 2] = a


@inline
def _between(array: Array, a: int, b: int, first: int, periods: Array) -> Vector:
    """From a point of facet a to the nearest periodic copy of that of b."""
    x, y, z = subtract(_vector(array, b, first), _vector(array, a, first))
    if periods[0] > 0:
        x, y = x - periods[0] * np.rint(x / periods[0]), y - periods[1] * np.rint(y / periods[1])
    return x, y, z


@inline
def _common_normal(frames: Array, a: int, b: int) -> Vector:
    normal = subtract(_vector(frames, a, NORMAL), _vector(frames, b, NORMAL))
    return scale(normal, _ONE / math.sqrt(dot(normal, normal) + _TINY))


@inline
def _deepest(frames: Array, a: int, b: int, voxel: float) -> float:
    first, second = frames[np.uint64(a), AREA], frames[np.uint64(b), AREA]
    return _DEEPEST * (min(voxel / first, voxel) + min(voxel / second, voxel))  # type: ignore[no-any-return]


@inline
def _cover(frames: Array, facet: int, offset: Vector) -> float:
    """The share of a facet that a copy of it covers at this offset."""
    first, second = dot(_vector(frames, facet, FIRST_DUAL), offset), dot(_vector(frames, facet, SECOND_DUAL), offset)
    return max(_ONE - abs(first), _ZERO) * max(_ONE - abs(second), _ZERO)  # type: ignore[no-any-return]


@kernel
def facet_frames(
    start: int,
    stop: int,
    _scratch: Array,
    frames: Array,
    lengths: Array,
    displacement: Array,
    velocity: Array,
    nodes: Array,
    constants: Array,
    wanted: Array,
) -> None:
    """The frames of the facets for which `wanted` is not zero, and the squares of their longest edges."""
    for facet in range(start * BLOCK, stop * BLOCK):
        if not wanted[facet]:
            continue
        n0, n1, n2, n3 = nodes[facet, 0], nodes[facet, 1], nodes[facet, 2], nodes[facet, 3]
        a, b = _vector(displacement, n0, 0), _vector(displacement, n1, 0)
        c, d = _vector(displacement, n2, 0), _vector(displacement, n3, 0)
        first = add(_vector(constants, facet, FIRST_EDGE), scale(add(subtract(d, a), subtract(b, c)), _HALF))
        second = add(_vector(constants, facet, SECOND_EDGE), scale(subtract(subtract(d, a), subtract(b, c)), _HALF))
        normal = cross(first, second)
        area = math.sqrt(dot(normal, normal) + _TINY)
        inverse = _ONE / area
        normal = scale(normal, inverse)
        _put(frames, facet, CENTRE, add(_vector(constants, facet, ORIGIN), scale(add(add(a, b), add(c, d)), _QUARTER)))
        _put(frames, facet, NORMAL, normal)
        _put(frames, facet, FIRST_DUAL, scale(cross(second, normal), inverse))
        _put(frames, facet, SECOND_DUAL, scale(cross(normal, first), inverse))
        a, b = _vector(velocity, n0, 0), _vector(velocity, n1, 0)
        c, d = _vector(velocity, n2, 0), _vector(velocity, n3, 0)
        _put(frames, facet, VELOCITY, scale(add(add(a, b), add(c, d)), _QUARTER))
        frames[facet, AREA], lengths[facet] = area, max(dot(first, first), dot(second, second))


@inline
def _cell(frames: Array, facet: int, axis: int, bins: Array, counts: Array, periods: Array) -> int:
    """`bins` holds the grid's lowest corner, and then its cells' inverse edges."""
    index = math.floor((frames[facet, CENTRE + axis] - bins[axis]) * bins[3 + axis])
    if axis < 2 and periods[0] > 0:
        return index % counts[axis]  # type: ignore[no-any-return]
    return min(max(index, 0), counts[axis] - 1)  # type: ignore[no-any-return]


@kernel
def facet_cells(
    start: int,
    stop: int,
    _scratch: Array,
    cells: Array,
    frames: Array,
    constants: Array,
    bins: Array,
    counts: Array,
    periods: Array,
) -> None:
    """Each facet's cell in the search grid. The padding gets the cell after the last."""
    for facet in range(start * BLOCK, stop * BLOCK):
        cell = 0
        for axis in range(3):
            cell = cell * counts[axis] + _cell(frames, facet, axis, bins, counts, periods)
        cells[facet] = cell if constants[facet, PENALTY] > 0 else counts[0] * counts[1] * counts[2]


@inline
def _may_touch(frames: Array, constants: Array, a: int, b: int, periods: Array, voxel: float, skin: float) -> bool:
    gap = dot(_between(frames, a, b, CENTRE, periods), _common_normal(frames, a, b))
    if gap > skin or gap < -_deepest(frames, a, b, voxel) - _HALF * skin:
        return False
    # Neighbours on a flat or convex part of the surface have solid between them.
    apart = _between(constants, a, b, ORIGIN, periods)
    first = cross(_vector(constants, a, FIRST_EDGE), _vector(constants, a, SECOND_EDGE))
    second = cross(_vector(constants, b, FIRST_EDGE), _vector(constants, b, SECOND_EDGE))
    is_near = dot(apart, apart) < _NEIGHBOURHOOD**2 * max(dot(first, first), dot(second, second))
    return not is_near or dot(apart, subtract(first, second)) > 0.01


@inline
def _adjacent(index: int, step: int, count: int, is_periodic: bool) -> int:
    """A cell next to this one, or −1. A periodic axis has one cell, or at least three."""
    if is_periodic and count > 1:
        return (index + step + count) % count
    return index + step if index + step < count else -1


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
    old_width: int,
    order: Array,
    starts: Array,
    sorted_frames: Array,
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

    `order` sorts the facets by cell, and `sorted_frames` is [centre and normal, facet] in that order.
    `found` counts the partners, even beyond the `width` of the lists.
    """
    for rank in range(start * BLOCK, stop * BLOCK):
        a, count = order[rank], 0
        found[a] = 0
        if not constants[a, PENALTY] > 0:
            continue
        i, j = _cell(frames, a, 0, bins, counts, periods), _cell(frames, a, 1, bins, counts, periods)
        k, is_periodic = _cell(frames, a, 2, bins, counts, periods), periods[0] > 0
        centre, normal = _vector(frames, a, CENTRE), _vector(frames, a, NORMAL)
        for column in range(9):
            x = _adjacent(i, column // 3 - 1, counts[0], is_periodic)
            y = _adjacent(j, column % 3 - 1, counts[1], is_periodic)
            if x < 0 or y < 0:
                continue
            row = (x * counts[1] + y) * counts[2]
            first, last = starts[row + max(k - 1, 0)], starts[row + min(k + 2, counts[2])]
            for at in range(first, last, WIDTH):
                near = _facing_within(sorted_frames, at, last - at, centre, normal, periods, reach)
                while near:
                    b = order[at + trailing_zeros(near)]
                    near &= near - 1
                    if not _may_touch(frames, constants, a, b, periods, np.float32(voxel), np.float32(skin)):
                        continue
                    if count < width:
                        partners[a, count] = b
                        for old in range(old_found[a]):
                            if old_partners[a, old] == b:
                                for q in range(4):
                                    history[a * width + count, q] = old_history[a * old_width + old, q]
                    count += 1
        found[a] = count


@inline
def _facing_within(
    sorted_frames: Array, at: int, count: int, centre: Vector, normal: Vector, periods: Array, reach: float
) -> int:
    """A bit for each of `count` sorted facets that is near the centre and turned against the normal."""
    size = sorted_frames.shape[1]
    x = load_some(sorted_frames, at, count) - centre[0]
    y = load_some(sorted_frames, at + size, count) - centre[1]
    z = load_some(sorted_frames, at + 2 * size, count) - centre[2]
    if periods[0] > 0:
        x, y = x - floor(x / periods[0] + 0.5) * periods[0], y - floor(y / periods[1] + 0.5) * periods[1]
    other = (
        load_some(sorted_frames, at + 3 * size, count),
        load_some(sorted_frames, at + 4 * size, count),
        load_some(sorted_frames, at + 5 * size, count),
    )
    is_near = dot((x, y, z), (x, y, z)) < reach * reach
    return bits(first_lanes(count) & is_near & (dot(other, normal) < -0.05))  # type: ignore[no-any-return]


@kernel
def facet_forces(
    start: int,
    stop: int,
    _scratch: Array,
    loads: Array,
    work: Array,
    history: Array,
    found: Array,
    partners: Array,
    width: int,
    frames: Array,
    constants: Array,
    periods: Array,
    voxel: float,
    friction: float,
) -> None:
    """`loads` gets each facet's force, and the mass that keeps its springs stable. `work` sums what they absorb.

    The penetration is integrated from the closing speed. So a facet that slides in from the side, already behind
    its partner, starts without force and adds no energy.
    """
    for a in range(start * BLOCK, stop * BLOCK):
        force, springs = (_ZERO, _ZERO, _ZERO), _ZERO
        for pair in range(a * width, a * width + found[a]):
            b = partners[a, pair - a * width]
            apart, normal = _between(frames, a, b, CENTRE, periods), _common_normal(frames, a, b)
            depth, overlap = -dot(apart, normal), _ZERO
            if depth > 0 and depth < _deepest(frames, a, b, np.float32(voxel)):
                offset = add(apart, scale(normal, depth))
                overlap = frames[a, AREA] * _cover(frames, b, offset) + frames[b, AREA] * _cover(frames, a, offset)
                facing = -dot(_vector(frames, a, NORMAL), _vector(frames, b, NORMAL))
                overlap *= min(np.float32(2) * facing - _HALF, _ONE)
            if overlap <= 0:
                _put(history, pair, 0, (_ZERO, _ZERO, _ZERO))
                history[pair, 3] = _ZERO
                continue
            closing = subtract(_vector(frames, a, VELOCITY), _vector(frames, b, VELOCITY))
            pressed = min(max(history[pair, 3] + dot(closing, normal), _ZERO), depth)
            slip = add(_vector(history, pair, 0), closing)
            slip = subtract(slip, scale(normal, dot(slip, normal)))
            slip = scale(slip, min(np.float32(friction) * pressed / math.sqrt(dot(slip, slip) + _TINY * _TINY), _ONE))
            _put(history, pair, 0, slip)
            history[pair, 3] = pressed
            stiffness = _HALF * overlap * min(constants[a, PENALTY], constants[b, PENALTY])
            force = subtract(force, scale(add(scale(normal, pressed), slip), stiffness))
            springs += stiffness
        if found[a] or loads[a, 3] > 0:
            work[a] -= _HALF * dot(add(_vector(loads, a, 0), force), _vector(frames, a, VELOCITY))
            _put(loads, a, 0, force)
            loads[a, 3] = np.float32(0.55) * springs


@kernel
def gather_contact(
    start: int, stop: int, _scratch: Array, contact: Array, loads: Array, touching: Array, count: int, facets: Array
) -> None:
    """Each of the `count` nodes in `touching` takes a quarter of the loads of its `facets`, whose list ends at −1."""
    for index in range(start * BLOCK, min(stop * BLOCK, count)):
        node, force, mass = touching[index], (_ZERO, _ZERO, _ZERO), _ZERO
        for slot in range(FACETS_AT_NODE):
            facet = facets[node, slot]
            if facet < 0:
                break
            force, mass = add(force, _vector(loads, facet, 0)), mass + loads[np.uint64(facet), 3]
        _put(contact, node, 0, scale(force, _QUARTER))
        contact[node, 3] = _QUARTER * mass
