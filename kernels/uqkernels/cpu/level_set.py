"""The level set of u = mix₀ + mix₁·structure + mix₂·noise (|noise| if folded): sharp, as shares, or smooth."""

import math
from typing import TypeAlias

from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.descriptors import after, before
from uqkernels.cpu.elementary import exp
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import (
    accumulate,
    bits,
    fabs,
    first_lanes,
    is_double,
    load,
    load_some,
    store,
    store_some,
    where,
    zeros_for,
)

Field: TypeAlias = tuple[Array, Array, Array, int]
"""The structure, the noise, the mix, and whether the noise is folded."""

_WIDEST_REACH = 0.26
"""From a voxel's centre to a corner, u changes by a quarter of its central differences. The rest is a margin."""


@kernel
def sharp_step(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    labels: Array,
    structure: Array,
    noise: Array,
    mix: Array,
    folded: int,
) -> None:
    offset, first, second = mix[0], mix[1], mix[2]
    for i in range(start, stop):
        for j in range(shape[1]):
            out, a, b = labels[i, j], structure[i, j], noise[i, j]
            for k in range(shape[2]):
                out[k] = offset + first * a[k] + second * (abs(b[k]) if folded else b[k]) >= 0


@inline
def _level(field: Field, i: int, j: int, k: int) -> float:
    structure, noise, mix, folded = field
    return mix[0] + mix[1] * structure[i, j, k] + mix[2] * (abs(noise[i, j, k]) if folded else noise[i, j, k])  # type: ignore[no-any-return]


@inline
def _cube(x: float) -> float:
    return max(x, 0.0) ** 3


@inline
def _share(mean: float, a: float, b: float, c: float) -> float:
    """Of a voxel in which a linear function is positive. It has this mean, and changes by a, b and c along the axes."""
    least = 0.01 * max(a, b, c)  # The formula divides by each.
    a, b, c = max(a, least), max(b, least), max(c, least)
    depth = 0.5 * (a + b + c) - abs(mean)
    corner = 0.0
    if depth > 0:  # A tetrahedron, less what sticks out of the voxel.
        beyond_faces = _cube(depth - a) + _cube(depth - b) + _cube(depth - c)
        beyond_edges = _cube(depth - a - b) + _cube(depth - a - c) + _cube(depth - b - c)
        corner = (_cube(depth) - beyond_faces + beyond_edges) / (6 * a * b * c)
    return 1 - corner if mean >= 0 else corner


@inline
def _voxel_share(field: Field, shape: Shape, i: int, j: int, k: int) -> float:
    nx, ny, nz = shape
    x0, x1 = _level(field, before(i, nx), j, k), _level(field, after(i, nx), j, k)
    y0, y1 = _level(field, i, before(j, ny), k), _level(field, i, after(j, ny), k)
    z0, z1 = _level(field, i, j, before(k, nz)), _level(field, i, j, after(k, nz))
    mean = 0.75 * _level(field, i, j, k) + (x0 + x1 + y0 + y1 + z0 + z1) / 24
    return _share(mean, 0.5 * abs(x1 - x0), 0.5 * abs(y1 - y0), 0.5 * abs(z1 - z0))


@inline
def _terms(structure: Array, noise: Array, at: int, count: int, folded: int) -> tuple[Lanes, Lanes]:
    value = load_some(noise, at, count)
    return load_some(structure, at, count), fabs(value) if folded else value


@inline
def _levels(field: Field, shape: Shape, i: int, j: int, k: int) -> Lanes:
    """Of the block that starts at this voxel."""
    structure, noise, mix, folded = field
    a, b = _terms(structure, noise, (i * shape[1] + j) * shape[2] + k, shape[2] - k, folded)
    return mix[0] + mix[1] * a + mix[2] * b


@kernel
def partial_step(
    start: int,
    stop: int,
    line: Array,
    _: Array,
    shape: Shape,
    shares: Array,
    structure: Array,
    noise: Array,
    mix: Array,
    folded: int,
) -> None:
    """Each voxel's share with u ≥ 0, where u is taken as linear about its mean over the voxel.

    Whole blocks are sorted into full and empty. Only the few voxels that the surface may cut are measured.
    """
    nx, ny, nz = shape
    field = (structure, noise, mix, folded)
    for i in range(start, stop):
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                store(line, k + 1, _levels(field, shape, i, j, k))
            line[0], line[nz + 1] = line[nz], line[1]
            for k in range(0, nz, WIDTH):
                x0, x1 = _levels(field, shape, before(i, nx), j, k), _levels(field, shape, after(i, nx), j, k)
                y0, y1 = _levels(field, shape, i, before(j, ny), k), _levels(field, shape, i, after(j, ny), k)
                z0, z1 = load(line, k), load(line, k + 2)
                mean = 0.75 * load(line, k + 1) + (x0 + x1 + y0 + y1 + z0 + z1) * (1 / 24)
                reach = _WIDEST_REACH * (fabs(x1 - x0) + fabs(y1 - y0) + fabs(z1 - z0))
                store_some(shares, (i * ny + j) * nz + k, nz - k, where(mean < 0.0, zeros_for(shares), 1.0))
                cut = bits((fabs(mean) < reach) & first_lanes(nz - k))
                while cut:
                    z = k + trailing_zeros(cut)
                    shares[i, j, z] = _voxel_share(field, shape, i, j, z)
                    cut &= cut - 1


@kernel
def smooth_step(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    phase: Array,
    structure: Array,
    noise: Array,
    mix: Array,
    folded: int,
) -> None:
    """phase = 1/(1 + exp(−u)), and exactly 0 or 1 where it is within rounding of them."""
    plane = shape[1] * shape[2]
    for i in range(start, stop):
        for n in range(0, plane, WIDTH):
            at, count = i * plane + n, plane - n
            a, b = _terms(structure, noise, at, count, folded)
            u = mix[0] + mix[1] * a + mix[2] * b
            value = where(u > 0.0, 1.0, zeros_for(phase))
            band = fabs(u) < (36.0 if is_double(u) else 16.0)
            if bits(band):
                value = where(band, 1.0 / (1.0 + exp(0.0 - where(band, u, 0.0))), value)
            store_some(phase, at, count, value)


@kernel
def step_adjoint(
    start: int,
    stop: int,
    _: Array,
    sums: Array,
    shape: Shape,
    weight: Array,
    phase: Array,
    structure: Array,
    noise: Array,
    folded: int,
) -> None:
    """Turns ∂/∂phase into ∂/∂u in place, and sums it against 1, the structure and the noise."""
    plane = shape[1] * shape[2]
    for i in range(start, stop):
        for n in range(0, plane, WIDTH):
            at, count = i * plane + n, plane - n
            value = load_some(phase, at, count)
            slope = value * (1.0 - value)
            if bits(slope > 0.0):
                slope = slope * load_some(weight, at, count)
                a, b = _terms(structure, noise, at, count, folded)
                accumulate(sums, 3 * i, slope)
                accumulate(sums, 3 * i + 1, slope * a)
                accumulate(sums, 3 * i + 2, slope * b)
            store_some(weight, at, count, slope)


@kernel
def voxel_depth(
    start: int, stop: int, _: Array, __: Array, shape: Shape, depth: Array, slopes: Array, level: Array, least: float
) -> None:
    """The level's mean over each voxel, divided by its change across that voxel, which is at least `least`.

    `slopes` gets the derivatives by that mean, and by the central difference along each axis.
    """
    nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            x0, x1, own = level[before(i, nx), j], level[after(i, nx), j], level[i, j]
            y0, y1 = level[i, before(j, ny)], level[i, after(j, ny)]
            for k in range(nz):
                z0, z1 = own[before(k, nz)], own[after(k, nz)]
                mean = 0.75 * own[k] + (x0[k] + x1[k] + y0[k] + y1[k] + z0 + z1) * (1 / 24)
                x, y, z = x1[k] - x0[k], y1[k] - y0[k], z1 - z0
                inverse = 1 / math.sqrt(0.25 * (x * x + y * y + z * z) + least * least)
                depth[i, j, k], factor = mean * inverse, -0.25 * mean * inverse * inverse * inverse
                slopes[0, i, j, k], slopes[1, i, j, k] = inverse, factor * x
                slopes[2, i, j, k], slopes[3, i, j, k] = factor * y, factor * z


@inline
def _from_neighbour(weight: Array, slopes: Array, i: int, j: int, k: int, axis: int, side: float) -> float:
    return weight[i, j, k] * (slopes[0, i, j, k] * (1 / 24) + side * slopes[axis, i, j, k])  # type: ignore[no-any-return]


@kernel
def voxel_depth_adjoint(
    start: int, stop: int, _: Array, __: Array, shape: Shape, on_level: Array, weight: Array, slopes: Array
) -> None:
    nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                on_level[i, j, k] = (
                    0.75 * weight[i, j, k] * slopes[0, i, j, k]
                    + _from_neighbour(weight, slopes, before(i, nx), j, k, 1, 1.0)
                    + _from_neighbour(weight, slopes, after(i, nx), j, k, 1, -1.0)
                    + _from_neighbour(weight, slopes, i, before(j, ny), k, 2, 1.0)
                    + _from_neighbour(weight, slopes, i, after(j, ny), k, 2, -1.0)
                    + _from_neighbour(weight, slopes, i, j, before(k, nz), 3, 1.0)
                    + _from_neighbour(weight, slopes, i, j, after(k, nz), 3, -1.0)
                )
