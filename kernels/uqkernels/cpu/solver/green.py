"""The Green operator of a homogeneous medium, fused with its Fourier transforms.

With k the symbol of the one-point gradient, forces f become displacements

    û = (f̂ − c·k (k·f̂)/|k|²) / |k|²,    c = (λ + μ)/(λ + 2μ),  μ = 1.

A library's transforms cross memory once for each axis and direction. This crosses it three times in all,
in place: along x; through y, z, the operator and back, one plane at a time in cache; and back along x.
Between these, plane k of a field holds the real part of frequency k along x, and plane nx − k the imaginary
part. Every inverse transform is a forward one with real and imaginary parts exchanged.
"""

from uqkernels.arrays import Array
from uqkernels.cpu.butterflies import STEP, Plan, get, padded, put, transform
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import (
    accumulate,
    join,
    load,
    load_some,
    prefetch,
    split,
    store_some,
    transpose,
    where,
    zeros_for,
)

_AHEAD = 2 * STEP


def scratch_size(nx: int, ny: int, nz: int) -> int:
    return 7 * padded(max(nx, ny, nz)) * STEP + 6 * padded(ny) * padded(nz)


def column_count(ny: int, nz: int) -> int:
    """The items of the passes along x: STEP real lines ride on WIDTH complex ones."""
    return 3 * -(-ny * nz // STEP)


@inline
def column(field: Array, ny: int, item: int) -> tuple[int, int, int]:
    """Where an item's lines start, how many of them exist, and the distance between their elements."""
    _, nx, pitch, nz = field.shape
    component, block = divmod(item, -(-ny * nz // STEP))
    return component * nx * pitch * nz + block * STEP, ny * nz - block * STEP, pitch * nz


@inline
def read_lines(field: Array, at: int, count: int) -> tuple[Lanes, Lanes]:
    # The hardware cannot follow strides this long.
    prefetch(field, at + _AHEAD)
    prefetch(field, at + _AHEAD + WIDTH)
    return load_some(field, at, count), load_some(field, at + WIDTH, count - WIDTH)


@inline
def write_lines(field: Array, at: int, count: int, first: Lanes, second: Lanes) -> None:
    store_some(field, at, count, first)
    store_some(field, at + WIDTH, count - WIDTH, second)


@kernel
def forward_x(start: int, stop: int, lines: Array, field: Array, ny: int, plan: Plan) -> None:
    nx, home = plan.size, plan.size * STEP
    for item in range(start, stop):
        at, count, stride = column(field, ny, item)
        for n in range(nx):
            a, b = read_lines(field, at + n * stride, count)
            put(lines, home + n * STEP, join(a, b))
        transform(lines, home, plan)
        for k in range(nx // 2 + 1):
            mirror = nx - k if k else 0
            pr, pi = split(0.5 * get(lines, home + plan.place[k]))
            qr, qi = split(0.5 * get(lines, home + plan.place[mirror]))
            if mirror != k:
                write_lines(field, at + mirror * stride, count, pi - qi, qr - pr)
            write_lines(field, at + k * stride, count, pr + qr, pi + qi)


@kernel
def backward_x(start: int, stop: int, lines: Array, field: Array, ny: int, plan: Plan) -> None:
    nx, home = plan.size, plan.size * STEP
    for item in range(start, stop):
        at, count, stride = column(field, ny, item)
        for k in range(nx // 2 + 1):
            mirror = nx - k if k else 0
            ar, br = read_lines(field, at + k * stride, count)
            if mirror == k:
                put(lines, home + k * STEP, join(br, ar))
            else:
                ai, bi = read_lines(field, at + mirror * stride, count)
                put(lines, home + k * STEP, join(br + ai, ar - bi))
                put(lines, home + mirror * STEP, join(br - ai, ar + bi))
        transform(lines, home, plan)
        for n in range(nx):
            b, a = split(get(lines, home + plan.place[n]))
            write_lines(field, at + n * stride, count, a, b)


@inline
def turn(scratch: Array, source: int, size: int, place: Array, target: int, stride: int) -> None:
    """Moves transformed lines into tiles, exchanging their axis with that of the lanes."""
    for n in range(0, size, WIDTH):
        at = target + n // WIDTH * stride
        transpose(scratch, place[n:], source, scratch, at, STEP)
        transpose(scratch, place[n:], source + WIDTH, scratch, at + WIDTH, STEP)


@inline
def _exchanged(value: Lanes) -> Lanes:
    real, imaginary = split(value)
    return join(imaginary, real)


@inline
def _dot(a: Lanes, b: Lanes) -> Lanes:
    (ar, ai), (br, bi) = split(a), split(b)
    return ar * br + ai * bi


@kernel
def solve_planes(
    start: int,
    stop: int,
    scratch: Array,
    field: Array,
    along_y: Plan,
    along_z: Plan,
    symbols: Array,
    coupling: float,
    sums: Array,
) -> None:
    """For each frequency along x: transforms in y and z, the operator, and back. `sums` gets f̂·û.

    `symbols` are those of `wave_symbols`.
    """
    (_, nx, pitch, nz), ny = field.shape, along_y.size
    size = nx * pitch * nz
    # Scratch: a line for the butterflies, three for work, then the plane as [component, y block, z, lanes].
    line = -(-max(ny, nz) // WIDTH) * WIDTH * STEP
    block = -(-nz // WIDTH) * WIDTH * STEP
    component = -(-ny // WIDTH) * block
    plane = 4 * line
    zero = zeros_for(field)
    for i in range(start, stop):
        mirror = nx - i if i else 0
        for c in range(3):
            real, imaginary = c * size + i * pitch * nz, c * size + mirror * pitch * nz
            for k in range(0, nz, WIDTH):
                for j in range(ny):
                    at = j * nz + k
                    prefetch(field, real + size + k * ny + j * WIDTH)
                    prefetch(field, imaginary + size + k * ny + j * WIDTH)
                    other = load_some(field, imaginary + at, nz - k) if mirror != i else zero
                    put(scratch, line + j * STEP, join(load_some(field, real + at, nz - k), other))
                transform(scratch, line, along_y)
                turn(scratch, line, ny, along_y.place, plane + c * component + k * STEP, block)

        for j in range(0, ny, WIDTH):
            tile = plane + j // WIDTH * block
            for c in range(3):
                transform(scratch, tile + c * component, along_z)
            sin_y, cos_y = load(symbols[1, 0], j), load(symbols[1, 1], j)
            x_part, y_part, z_part = (symbols[0, 0, i] * cos_y, symbols[0, 1, i] * sin_y, symbols[0, 1, i] * cos_y)
            energy = zero
            for k in range(nz):
                kx, ky, kz = x_part * symbols[2, 1, k], y_part * symbols[2, 1, k], z_part * symbols[2, 0, k]
                square = kx * kx + ky * ky + kz * kz
                inverse = where(square > 0.0, 1.0 / square, 0.0)
                at = tile + along_z.place[k]
                fx, fy, fz = get(scratch, at), get(scratch, at + component), get(scratch, at + 2 * component)
                along = (fx * kx + fy * ky + fz * kz) * (coupling * inverse)
                scale = inverse * (1.0 / (nx * ny * nz))
                ux, uy, uz = (fx - along * kx) * scale, (fy - along * ky) * scale, (fz - along * kz) * scale
                energy += _dot(fx, ux) + _dot(fy, uy) + _dot(fz, uz)
                put(scratch, line + k * STEP, _exchanged(ux))
                put(scratch, 2 * line + k * STEP, _exchanged(uy))
                put(scratch, 3 * line + k * STEP, _exchanged(uz))
            accumulate(sums, i, energy if mirror == i else 2.0 * energy)
            for c in range(3):
                transform(scratch, (c + 1) * line, along_z)
                turn(scratch, (c + 1) * line, nz, along_z.place, tile + c * component, WIDTH * STEP)

        for c in range(3):
            real, imaginary = c * size + i * pitch * nz, c * size + mirror * pitch * nz
            for k in range(0, nz, WIDTH):
                for j in range(ny):
                    at = plane + c * component + j // WIDTH * block + (k + j % WIDTH) * STEP
                    put(scratch, line + j * STEP, get(scratch, at))
                transform(scratch, line, along_y)
                for j in range(ny):
                    other, value = split(get(scratch, line + along_y.place[j]))
                    store_some(field, imaginary + j * nz + k, nz - k if mirror != i else 0, other)
                    store_some(field, real + j * nz + k, nz - k, value)
