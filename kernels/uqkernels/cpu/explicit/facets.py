"""The geometry of the surface's facets. `periods` is the box along x and y, or 0 if its sides are free."""

import math
from typing import Any

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import Vector, add, cross, dot, larger, scale, smaller, subtract
from uqkernels.cpu.explicit.records import Four, gather_rows, transposed
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import Lanes
from uqkernels.cpu.simd import floor, sqrt
from uqkernels.explicit import (
    BLOCK,
    CENTRE,
    FIRST_DUAL,
    FIRST_EDGE,
    NORMAL,
    ORIGIN,
    PENALTY,
    SECOND_DUAL,
    SECOND_EDGE,
    VELOCITY,
)

_QUARTER, _HALF, _ONE, _TINY = np.float32(0.25), np.float32(0.5), np.float32(1), np.float32(1e-12)
_DEEPEST = 0.4
"""Facets that are further behind each other than this share of their two voxels' thickness are back to back."""


@inline
def vector_at(array: Array, row: int, first: int) -> Vector:
    item = np.uint64(row)
    return array[item, first], array[item, first + 1], array[item, first + 2]


@inline
def put_record(array: Array, row: Any, a: Vector, fourth: Any) -> None:
    item = np.uint64(row)
    array[item, 0], array[item, 1], array[item, 2], array[item, 3] = a[0], a[1], a[2], fourth


@inline
def gathered(frames: Array, quantity: int, facets: Array, at: int) -> Four:
    """Of the facets that `facets.flat` names from `at` on."""
    return transposed(gather_rows(frames[quantity], facets, at))  # type: ignore[no-any-return]


@inline
def nearest_copy(apart: Vector, periods: Array) -> Vector:
    x, y, z = apart
    if periods[0] > 0:
        x, y = x - floor(x / periods[0] + 0.5) * periods[0], y - floor(y / periods[1] + 0.5) * periods[1]
    return x, y, z


@inline
def common_normal(own: Vector, others: Vector) -> Vector:
    normal = subtract(own, others)
    return scale(normal, 1.0 / sqrt(dot(normal, normal) + 1e-12))


@inline
def deepest(own_area: float, areas: Lanes, voxel: float) -> Lanes:
    """A voxel keeps its volume, so it grows thinner as its facet is stretched."""
    volume = np.float32(voxel)
    return _DEEPEST * (smaller(volume / larger(areas, 1e-6), volume) + min(volume / own_area, volume))


@kernel
def facet_frames(
    start: int,
    stop: int,
    _scratch: Array,
    frames: Array,
    displacement: Array,
    velocity: Array,
    nodes: Array,
    constants: Array,
    wanted: Array,
) -> None:
    """The frames of the facets for which `wanted` is not zero. Beside the first dual is the longer edge's square."""
    for facet in range(start * BLOCK, stop * BLOCK):
        if not wanted[facet]:
            continue
        n0, n1, n2, n3 = nodes[facet, 0], nodes[facet, 1], nodes[facet, 2], nodes[facet, 3]
        a, b = vector_at(displacement, n0, 0), vector_at(displacement, n1, 0)
        c, d = vector_at(displacement, n2, 0), vector_at(displacement, n3, 0)
        first = add(vector_at(constants, facet, FIRST_EDGE), scale(add(subtract(d, a), subtract(b, c)), _HALF))
        second = add(vector_at(constants, facet, SECOND_EDGE), scale(subtract(subtract(d, a), subtract(b, c)), _HALF))
        centre = add(vector_at(constants, facet, ORIGIN), scale(add(add(a, b), add(c, d)), _QUARTER))
        normal = cross(first, second)
        area = math.sqrt(dot(normal, normal) + _TINY)
        inverse, longest = _ONE / area, max(dot(first, first), dot(second, second))
        normal = scale(normal, inverse)
        put_record(frames[CENTRE], facet, centre, area)
        put_record(frames[NORMAL], facet, normal, constants[facet, PENALTY])
        put_record(frames[FIRST_DUAL], facet, scale(cross(second, normal), inverse), longest)
        put_record(frames[SECOND_DUAL], facet, scale(cross(normal, first), inverse), 0)
        a, b = vector_at(velocity, n0, 0), vector_at(velocity, n1, 0)
        c, d = vector_at(velocity, n2, 0), vector_at(velocity, n3, 0)
        put_record(frames[VELOCITY], facet, scale(add(add(a, b), add(c, d)), _QUARTER), 0)
