"""What a printer does to a level set: it adds material and roughness, and it displaces the members.

The level set is u = mix₀ + mix₁·s + mix₂·n + g·(mix₃ + mix₄·n) + offsets[member], where s is the structure, n the noise
(|n| if folded) and g the overhang. The displacement is interpolated from a periodic grid of `control` vectors, in
voxels, at each voxel's anchor, which is given in fractions of that grid.
"""

import math
from typing import TypeAlias

import numpy as np

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.descriptors import after, before
from uqkernels.cpu.jit import inline, kernel

Four: TypeAlias = tuple[float, float, float, float]
Offset: TypeAlias = np.uint64
Taps: TypeAlias = tuple[Offset, Offset, Offset, Offset]
Corners: TypeAlias = tuple[tuple[Offset, Offset], tuple[float, float]]
Point: TypeAlias = tuple[float, float, float]


@kernel
def printed_level(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    level: Array,
    structure: Array,
    noise: Array,
    overhang: Array,
    member: Array,
    offsets: Array,
    mix: Array,
    folded: int,
) -> None:
    constant, of_structure, of_noise, skin, roughness = mix[0], mix[1], mix[2], mix[3], mix[4]
    for i in range(start, stop):
        for j in range(shape[1]):
            out, s, n, g, own = level[i, j], structure[i, j], noise[i, j], overhang[i, j], member[i, j]
            for k in range(shape[2]):
                bump = abs(n[k]) if folded else n[k]
                plain = constant + of_structure * s[k] + of_noise * bump
                out[k] = plain + g[k] * (skin + roughness * bump) + offsets[own[k]]


@kernel
def printed_level_adjoint(
    start: int,
    stop: int,
    _: Array,
    sums: Array,
    shape: Shape,
    on_noise: Array,
    weight: Array,
    structure: Array,
    noise: Array,
    overhang: Array,
    overhang_slope: Array,
    member: Array,
    draws: Array,
    mix: Array,
    folded: int,
) -> None:
    """Sums the weight against 1, s, n, g, g·n, g′, g′·n and both of the member's `draws`."""
    for i in range(start, stop):
        by_one = by_structure = by_noise = by_skin = by_rough = by_slope = by_rough_slope = by_own = by_cell = 0.0
        for j in range(shape[1]):
            for k in range(shape[2]):
                w, g = weight[i, j, k], overhang[i, j, k]
                on_noise[i, j, k] = w * (mix[2] + mix[4] * g)
                if w == 0:
                    continue
                bump, slope = abs(noise[i, j, k]) if folded else noise[i, j, k], overhang_slope[i, j, k]
                by_one += w
                by_structure += w * structure[i, j, k]
                by_noise += w * bump
                by_skin += w * g
                by_rough += w * g * bump
                by_slope += w * slope
                by_rough_slope += w * slope * bump
                by_own += w * draws[member[i, j, k], 0]
                by_cell += w * draws[member[i, j, k], 1]
        totals = (by_one, by_structure, by_noise, by_skin, by_rough, by_slope, by_rough_slope, by_own, by_cell)
        for q in range(9):
            sums[i, q, 0] = totals[q]


# Below, offsets into flat arrays are unsigned, which spares a test for a negative index at every load.


@inline
def _corners(fraction: float, size: int, stride: int) -> Corners:
    """The offsets of the two control points beside a place, and their weights."""
    place = fraction * size - 0.5
    low = math.floor(place)
    first = low if low >= 0 else size - 1
    return (np.uint64(first * stride), np.uint64(after(first, size) * stride)), (1 - (place - low), place - low)


@inline
def _around(anchors: Array, sizes: Array, at: int, voxels: int) -> tuple[Corners, Corners, Corners]:
    return (
        _corners(anchors[np.uint64(at)], sizes[0], 3 * sizes[1] * sizes[2]),
        _corners(anchors[np.uint64(at + voxels)], sizes[1], 3 * sizes[2]),
        _corners(anchors[np.uint64(at + 2 * voxels)], sizes[2], 3),
    )


@inline
def _source(control: Array, around: tuple[Corners, Corners, Corners], i: int, j: int, k: int) -> Point:
    """Where the material of this voxel was drawn."""
    (xs, wx), (ys, wy), (zs, wz) = around
    x, y, z = float(i), float(j), float(k)
    for a in range(2):
        for b in range(2):
            for c in range(2):
                share, at = wx[a] * wy[b] * wz[c], xs[a] + ys[b] + zs[c]
                x -= share * control[at]
                y -= share * control[at + np.uint64(1)]
                z -= share * control[at + np.uint64(2)]
    return x, y, z


@inline
def _wrapped(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size


@inline
def _nearest(x: float, y: float, z: float, shape: Shape) -> Offset:
    i, j = _wrapped(math.floor(x + 0.5), shape[0]), _wrapped(math.floor(y + 0.5), shape[1])
    return np.uint64((i * shape[1] + j) * shape[2] + _wrapped(math.floor(z + 0.5), shape[2]))


@inline
def _cubic(place: float, size: int, stride: int) -> tuple[Taps, Four, Four]:
    """Catmull and Rom's spline, which is exact for parabolas, and so does not thin a round strut. With its slopes."""
    low = math.floor(place)
    t, first = place - low, _wrapped(low, size)
    second = after(first, size)
    behind, ahead = np.uint64(before(first, size) * stride), np.uint64(after(second, size) * stride)
    outer = ((1 - 0.5 * t) * t - 0.5) * t, 0.5 * (t - 1) * t * t
    weights = outer[0], (1.5 * t - 2.5) * t * t + 1, ((2 - 1.5 * t) * t + 0.5) * t, outer[1]
    slopes = (2 - 1.5 * t) * t - 0.5, (4.5 * t - 5) * t, (4 - 4.5 * t) * t + 0.5, (1.5 * t - 1) * t
    return (behind, np.uint64(first * stride), np.uint64(second * stride), ahead), weights, slopes


@inline
def _row(field: Array, row: Offset, taps: Taps) -> Four:
    return field[row + taps[0]], field[row + taps[1]], field[row + taps[2]], field[row + taps[3]]


@inline
def _dot(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inline
def _across(field: Array, plane: Offset, ys: Taps, zs: Taps, weights: Four) -> Four:
    """Four rows of one plane, each reduced along z."""
    return (
        _dot(_row(field, plane + ys[0], zs), weights),
        _dot(_row(field, plane + ys[1], zs), weights),
        _dot(_row(field, plane + ys[2], zs), weights),
        _dot(_row(field, plane + ys[3], zs), weights),
    )


@inline
def _add_row(field: Array, row: Offset, taps: Taps, weights: Four, share: float) -> None:
    field[row + taps[0]] += share * weights[0]
    field[row + taps[1]] += share * weights[1]
    field[row + taps[2]] += share * weights[2]
    field[row + taps[3]] += share * weights[3]


@kernel
def displace(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    moved: Array,
    level: Array,
    anchors: Array,
    control: Array,
    sizes: Array,
    reach: float,
) -> None:
    """moved(x) = level(x − displacement). Where |level| exceeds `reach`, the nearest voxel's value is good enough."""
    nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                at = (i * ny + j) * nz + k
                x, y, z = _source(control, _around(anchors, sizes, at, nx * ny * nz), i, j, k)
                value = float(level[_nearest(x, y, z, shape)])
                if abs(value) <= reach:
                    (xs, wx, _x), (ys, wy, _y), (zs, wz, _z) = (
                        _cubic(x, nx, ny * nz),
                        _cubic(y, ny, nz),
                        _cubic(z, nz, 1),
                    )
                    value = 0.0
                    for a in range(4):
                        value += wx[a] * _dot(_across(level, xs[a], ys, zs, wz), wy)
                moved[at] = value


@inline
def _spread(on_level: Array, level: Array, shape: Shape, weight: float, source: Point) -> Point:
    """Hands a voxel's weight to those that it was interpolated from. Returns the weight times the gradient there."""
    (nx, ny, nz), (x, y, z) = shape, source
    (xs, wx, sx), (ys, wy, sy), (zs, wz, sz) = _cubic(x, nx, ny * nz), _cubic(y, ny, nz), _cubic(z, nz, 1)
    by_x = by_y = by_z = 0.0
    for a in range(4):
        plane, share = xs[a], weight * wx[a]
        values, changes = _across(level, plane, ys, zs, wz), _across(level, plane, ys, zs, sz)
        by_x += weight * sx[a] * _dot(values, wy)
        by_y += share * _dot(values, sy)
        by_z += share * _dot(changes, wy)
        _add_row(on_level, plane + ys[0], zs, wz, share * wy[0])
        _add_row(on_level, plane + ys[1], zs, wz, share * wy[1])
        _add_row(on_level, plane + ys[2], zs, wz, share * wy[2])
        _add_row(on_level, plane + ys[3], zs, wz, share * wy[3])
    return by_x, by_y, by_z


@kernel
def displace_adjoint(
    start: int,
    _stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    on_level: Array,
    on_control: Array,
    weight: Array,
    level: Array,
    anchors: Array,
    control: Array,
    sizes: Array,
    reach: float,
) -> None:
    """Adds to two float64 arrays. Neighbouring voxels add to the same entries, so the first thread does it all."""
    nx, ny, nz = shape
    for i in range(0 if start else nx):
        for j in range(ny):
            for k in range(nz):
                at = (i * ny + j) * nz + k
                if weight[at] == 0:
                    continue
                around = _around(anchors, sizes, at, nx * ny * nz)
                x, y, z = _source(control, around, i, j, k)
                near = _nearest(x, y, z, shape)
                if abs(level[near]) > reach:
                    on_level[near] += weight[at]
                    continue
                by_x, by_y, by_z = _spread(on_level, level, shape, float(weight[at]), (x, y, z))
                (xs, wx), (ys, wy), (zs, wz) = around
                for a in range(2):
                    for b in range(2):
                        for c in range(2):
                            share, point = wx[a] * wy[b] * wz[c], xs[a] + ys[b] + zs[c]
                            on_control[point] -= share * by_x
                            on_control[point + np.uint64(1)] -= share * by_y
                            on_control[point + np.uint64(2)] -= share * by_z
