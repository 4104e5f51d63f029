"""Distances from the voxel centres to struts, particles and Voronoi faces.

The grid is cut into cubes of TILE voxels. Tile t looks only at the rows
`candidates[starts[t] : starts[t + 1]]` of `objects`, so the cost does not grow with their number.
"""

from uqkernels.arrays import TILE, Array, Shape
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import counting, fabs, sqrt, store_some, to_real, where, zeros_for

_FAR = 1e30
_RUN = min(TILE, WIDTH)


@inline
def _tile(shape: Shape, i: int, j: int, k: int) -> int:
    return (i // TILE * -(-shape[1] // TILE) + j // TILE) * -(-shape[2] // TILE) + k // TILE


@inline
def _centres(spacing: Array, i: int, j: int, k: int) -> tuple[Lanes, Lanes, Lanes]:
    zero = zeros_for(spacing)
    return (
        (zero + i + 0.5) * spacing[0],
        (zero + j + 0.5) * spacing[1],
        (to_real(counting(k), zero) + 0.5) * spacing[2],
    )


@inline
def _store(out: Array, shape: Shape, i: int, j: int, k: int, value: Lanes) -> None:
    store_some(out, (i * shape[1] + j) * shape[2] + k, min(shape[2] - k, _RUN), value)


@inline
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@kernel
def segment_distance(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    out: Array,
    spacing: Array,
    objects: Array,
    starts: Array,
    candidates: Array,
) -> None:
    """An object is a start, the vector to the end, and 1/length²."""
    for i in range(start, stop):
        for j in range(shape[1]):
            for k in range(0, shape[2], _RUN):
                (px, py, pz), tile = _centres(spacing, i, j, k), _tile(shape, i, j, k)
                least = zeros_for(out) + _FAR
                for index in candidates[starts[tile] : starts[tile + 1]]:
                    s = objects[index]
                    x, y, z = px - s[0], py - s[1], pz - s[2]
                    t = (x * s[3] + y * s[4] + z * s[5]) * s[6]
                    t = where(t < 0.0, 0.0, where(t > 1.0, 1.0, t))
                    x, y, z = x - t * s[3], y - t * s[4], z - t * s[5]
                    square = x * x + y * y + z * z
                    least = where(square < least, square, least)
                _store(out, shape, i, j, k, sqrt(least))


@kernel
def particle_distance(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    out: Array,
    spacing: Array,
    objects: Array,
    starts: Array,
    candidates: Array,
    nearest: Array,
    norm: int,
) -> None:
    """An object is a centre and the nine entries of its metric. `norm` 0 stands for ∞.

    `nearest` gets the object's row, as a real number.
    """
    for i in range(start, stop):
        for j in range(shape[1]):
            for k in range(0, shape[2], _RUN):
                (px, py, pz), tile = _centres(spacing, i, j, k), _tile(shape, i, j, k)
                least, which = zeros_for(out) + _FAR, zeros_for(out)
                for index in candidates[starts[tile] : starts[tile + 1]]:
                    p = objects[index]
                    x, y, z = px - p[0], py - p[1], pz - p[2]
                    a = fabs(p[3] * x + p[4] * y + p[5] * z)
                    b = fabs(p[6] * x + p[7] * y + p[8] * z)
                    c = fabs(p[9] * x + p[10] * y + p[11] * z)
                    size = a * a + b * b + c * c if norm == 2 else a + b + c if norm == 1 else _larger(a, _larger(b, c))
                    closer = size < least
                    least, which = where(closer, size, least), where(closer, index, which)
                _store(out, shape, i, j, k, sqrt(least) if norm == 2 else least)
                _store(nearest, shape, i, j, k, which)


@kernel
def voronoi_distance(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    out: Array,
    spacing: Array,
    objects: Array,
    starts: Array,
    candidates: Array,
) -> None:
    """(b² − a²)/(2c): the distance to the plane that parts the two nearest centres."""
    zero = zeros_for(out)
    for i in range(start, stop):
        for j in range(shape[1]):
            for k in range(0, shape[2], _RUN):
                (px, py, pz), tile = _centres(spacing, i, j, k), _tile(shape, i, j, k)
                a = b = (zero + _FAR, zero, zero, zero)
                for index in candidates[starts[tile] : starts[tile + 1]]:
                    x, y, z = px - objects[index, 0], py - objects[index, 1], pz - objects[index, 2]
                    new = (x * x + y * y + z * z, x, y, z)
                    a, b = _nearer(new, a), _nearer(_chosen(new[0] < a[0], a, new), b)
                x, y, z = a[1] - b[1], a[2] - b[2], a[3] - b[3]
                _store(out, shape, i, j, k, 0.5 * (b[0] - a[0]) / sqrt(x * x + y * y + z * z))


@inline
def _chosen(mask: Lanes, a: tuple[Lanes, ...], b: tuple[Lanes, ...]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return where(mask, a[0], b[0]), where(mask, a[1], b[1]), where(mask, a[2], b[2]), where(mask, a[3], b[3])


@inline
def _nearer(a: tuple[Lanes, ...], b: tuple[Lanes, ...]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return _chosen(a[0] < b[0], a, b)
