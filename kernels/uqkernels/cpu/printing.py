"""What a printer does to a level set: it adds material and roughness, and it displaces the members.

The level set is u = mix₀ + mix₁·s + mix₂·n + g·(mix₃ + mix₄·n) + offsets[member], where s is the structure, n the noise
(|n| if folded) and g the overhang. The displacement is interpolated from a periodic grid of `control` vectors, in
voxels, at each voxel's anchor, which is given in fractions of that grid.
"""

import math
from typing import TypeAlias

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.descriptors import after, before
from uqkernels.cpu.jit import inline, kernel

Four: TypeAlias = tuple[float, float, float, float]
Taps: TypeAlias = tuple[int, int, int, int]
Corners: TypeAlias = tuple[tuple[int, int], tuple[float, float]]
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


@inline
def _corners(fraction: float, size: int) -> Corners:
    """The two control points beside a place, and their weights."""
    place = fraction * size - 0.5
    low = math.floor(place)
    first = low if low >= 0 else size - 1
    return (first, after(first, size)), (1 - (place - low), place - low)


@inline
def _around(anchors: Array, control: Array, i: int, j: int, k: int) -> tuple[Corners, Corners, Corners]:
    return (
        _corners(anchors[0, i, j, k], control.shape[0]),
        _corners(anchors[1, i, j, k], control.shape[1]),
        _corners(anchors[2, i, j, k], control.shape[2]),
    )


@inline
def _source(control: Array, around: tuple[Corners, Corners, Corners], i: int, j: int, k: int) -> Point:
    """Where the material of this voxel was drawn."""
    (xs, wx), (ys, wy), (zs, wz) = around
    x, y, z = float(i), float(j), float(k)
    for a in range(2):
        for b in range(2):
            for c in range(2):
                share = wx[a] * wy[b] * wz[c]
                x -= share * control[xs[a], ys[b], zs[c], 0]
                y -= share * control[xs[a], ys[b], zs[c], 1]
                z -= share * control[xs[a], ys[b], zs[c], 2]
    return x, y, z


@inline
def _wrapped(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size


@inline
def _nearest(place: float, size: int) -> int:
    return _wrapped(math.floor(place + 0.5), size)


@inline
def _cubic(place: float, size: int) -> tuple[Taps, Four, Four]:
    """Catmull and Rom's spline, which is exact for parabolas, and so does not thin a round strut. With its slopes."""
    low = math.floor(place)
    t, first = place - low, _wrapped(low, size)
    second = after(first, size)
    weights = (
        ((1 - 0.5 * t) * t - 0.5) * t,
        (1.5 * t - 2.5) * t * t + 1,
        ((2 - 1.5 * t) * t + 0.5) * t,
        (t - 1) * t * t / 2,
    )
    slopes = (2 - 1.5 * t) * t - 0.5, (4.5 * t - 5) * t, (4 - 4.5 * t) * t + 0.5, (1.5 * t - 1) * t
    return (before(first, size), first, second, after(second, size)), weights, slopes


@inline
def _along(row: Array, taps: Taps, weights: Four) -> float:
    inner = weights[1] * row[taps[1]] + weights[2] * row[taps[2]]
    return inner + (weights[0] * row[taps[0]] + weights[3] * row[taps[3]])  # type: ignore[no-any-return]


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
    ___: Array,
    reach: float,
) -> None:
    """moved(x) = level(x − displacement). Where |level| exceeds `reach`, the nearest voxel's value is good enough."""
    nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                x, y, z = _source(control, _around(anchors, control, i, j, k), i, j, k)
                value = float(level[_nearest(x, nx), _nearest(y, ny), _nearest(z, nz)])
                if abs(value) <= reach:
                    (xs, wx, _x), (ys, wy, _y), (zs, wz, _z) = _cubic(x, nx), _cubic(y, ny), _cubic(z, nz)
                    value = 0.0
                    for a in range(4):
                        for b in range(4):
                            value += wx[a] * wy[b] * _along(level[xs[a], ys[b]], zs, wz)
                moved[i, j, k] = value


@inline
def _spread(on_level: Array, level: Array, weight: float, x: float, y: float, z: float) -> Point:
    """Hands a voxel's weight to those that it was interpolated from. Returns the weight times the gradient there."""
    nx, ny, nz = level.shape
    (xs, wx, sx), (ys, wy, sy), (zs, wz, sz) = _cubic(x, nx), _cubic(y, ny), _cubic(z, nz)
    by_x = by_y = by_z = 0.0
    for a in range(4):
        for b in range(4):
            row, target, share = level[xs[a], ys[b]], on_level[xs[a], ys[b]], wx[a] * wy[b]
            value = _along(row, zs, wz)
            by_x += sx[a] * wy[b] * value
            by_y += wx[a] * sy[b] * value
            by_z += share * _along(row, zs, sz)
            for c in range(4):
                target[zs[c]] += weight * share * wz[c]
    return weight * by_x, weight * by_y, weight * by_z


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
    ___: Array,
    reach: float,
) -> None:
    """Adds to two float64 arrays. Neighbouring voxels add to the same entries, so the first thread does it all."""
    nx, ny, nz = shape
    for i in range(0 if start else nx):
        for j in range(ny):
            for k in range(nz):
                if weight[i, j, k] == 0:
                    continue
                around = _around(anchors, control, i, j, k)
                x, y, z = _source(control, around, i, j, k)
                near = _nearest(x, nx), _nearest(y, ny), _nearest(z, nz)
                if abs(level[near]) > reach:
                    on_level[near] += weight[i, j, k]
                    continue
                slopes = _spread(on_level, level, float(weight[i, j, k]), x, y, z)
                (xs, wx), (ys, wy), (zs, wz) = around
                for a in range(2):
                    for b in range(2):
                        for c in range(2):
                            for axis in range(3):
                                on_control[xs[a], ys[b], zs[c], axis] -= wx[a] * wy[b] * wz[c] * slopes[axis]
