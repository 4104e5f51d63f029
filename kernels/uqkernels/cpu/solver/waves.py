"""The Green operator of a box with faces: `green`, with the real waves of `uqkernels.faces` in place of Fourier's.

Each transform is its own inverse but for the weights. Two real lines ride on one complex transform of the box's
own length, so the faces add no arithmetic to speak of.
"""

from typing import Any, NamedTuple

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.butterflies import STEP, Plan, get, make_plan, padded, put, transform
from uqkernels.cpu.jit import inline, kernel, subroutine
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import accumulate, join, load, load_some, prefetch, split, store_some, where, zeros_for
from uqkernels.cpu.solver.green import column, read_lines, turn, write_lines
from uqkernels.faces import Ends, wave_mixes

Triple = tuple[Lanes, Lanes, Lanes]


class Axis(NamedTuple):
    nodes: int
    plan: Plan
    mixes: Array
    half_turns: Array
    """exp(iπn/N), for N voxels."""
    place: Array
    """Where each element of a line lies, as in `Plan`."""


def make_axis(voxels: int, ends: Ends, axis: int, dtype: Any) -> Axis:
    nodes, plan = voxels if ends is Ends.PERIODIC else voxels + 1, make_plan(voxels, dtype)
    half_turns = np.exp(1j * np.pi * np.arange(voxels) / voxels).astype(plan.roots.dtype)
    place = np.minimum(np.arange(padded(nodes)), nodes - 1) * STEP
    return Axis(nodes, plan, wave_mixes(ends, axis).astype(dtype), half_turns, place)


@inline
def _sums(lines: Array, home: int, plan: Plan, k: int) -> tuple[Lanes, Lanes]:
    """Σ y cos(2πkn/N) and Σ y sin(2πkn/N) of both real lines, from their joint transform."""
    here, mirror = get(lines, home + plan.place[k]), get(lines, home + plan.place[plan.size - k if k else 0])
    real, imaginary = split(here - mirror)
    return 0.5 * (here + mirror), join(-0.5 * imaginary, 0.5 * real)


@inline
def _whole_waves(lines: Array, start: int, plan: Plan, sine: float) -> None:
    """Hartley's transform."""
    size, home = plan.size, plan.size * STEP
    for n in range(size):
        put(lines, home + n * STEP, get(lines, start + n * STEP))
    transform(lines, home, plan)
    for k in range(size // 2 + 1):
        cosines, sines = _sums(lines, home, plan, k)
        put(lines, start + (size - k if k else 0) * STEP, cosines - sine * sines)
        put(lines, start + k * STEP, cosines + sine * sines)


@inline
def _half_waves(lines: Array, start: int, axis: Axis, cosine: bool) -> None:
    """Fₘ = Σ fₙ cos(πmn/N), or the same with sines, for n and m from 0 to N.

    The line is folded about its middle. One of its Fourier sums is then F₂ₖ, and the other F₂ₖ₊₁ − F₂ₖ₋₁.
    """
    plan, size, home = axis.plan, axis.plan.size, axis.plan.size * STEP
    first, last = get(lines, start), get(lines, start + size * STEP)
    zero = join(zeros_for(lines), zeros_for(lines))
    odd = first - last if cosine else zero
    put(lines, home, first + last if cosine else zero)
    for n in range(1, size):
        near, far, phase = get(lines, start + n * STEP), get(lines, start + (size - n) * STEP), axis.half_turns[n]
        if cosine:
            put(lines, home + n * STEP, 0.5 * (near + far) - phase.imag * (near - far))
            odd += phase.real * near
        else:
            put(lines, home + n * STEP, 0.5 * (near - far) + phase.imag * (near + far))
            odd += phase.imag * near
    transform(lines, home, plan)
    for k in range(size // 2 + 1):
        cosines, sines = _sums(lines, home, plan, k)
        put(lines, start + 2 * k * STEP, cosines if cosine else sines)
        if k:
            odd += sines if cosine else cosines
        if 2 * k < size:
            put(lines, start + (2 * k + 1) * STEP, odd)
    if not cosine:
        put(lines, start + size * STEP, zero)


@subroutine
def _project(lines: Array, start: int, axis: Axis, component: int) -> None:
    """Transforms lines in place, in natural order. It overwrites the first 2·size·STEP numbers of `lines`."""
    cosine, sine = axis.mixes[component, 0], axis.mixes[component, 1]
    if cosine and sine:
        _whole_waves(lines, start, axis.plan, sine)
    else:
        _half_waves(lines, start, axis, cosine != 0)


@kernel
def project_x(start: int, stop: int, lines: Array, field: Array, ny: int, axis: Axis) -> None:
    home, per_component = 2 * axis.nodes * STEP, -(-ny * field.shape[3] // STEP)
    for item in range(start, stop):
        at, count, stride = column(field, ny, item)
        for n in range(axis.nodes):
            a, b = read_lines(field, at + n * stride, count)
            put(lines, home + n * STEP, join(a, b))
        _project(lines, home, axis, item // per_component)
        for n in range(axis.nodes):
            a, b = split(get(lines, home + n * STEP))
            write_lines(field, at + n * stride, count, a, b)


@inline
def _displacement(f: Triple, symbols: Array, i: int, j: int, k: int, coupling: float, cross: float) -> Triple:
    """The operator at one frequency along x and z, and WIDTH along y."""
    sin_y, cos_y, weight = load(symbols[1, 0], j), load(symbols[1, 1], j), load(symbols[1, 2], j)
    kx = cos_y * (symbols[0, 0, i] * symbols[2, 1, k])
    ky = sin_y * (symbols[0, 1, i] * symbols[2, 1, k])
    kz = cos_y * (symbols[0, 1, i] * symbols[2, 0, k])
    square = kx * kx + ky * ky + kz * kz
    inverse = where(square > 0.0, 1.0 / square, 0.0)
    x, y, z = f[0] * kx, f[1] * ky, f[2] * kz
    share, scale = coupling * inverse, inverse * weight * (symbols[0, 2, i] * symbols[2, 2, k])
    return (
        (f[0] - (x + cross * (y + z)) * share * kx) * scale,
        (f[1] - (y + cross * (x + z)) * share * ky) * scale,
        (f[2] - (z + cross * (x + y)) * share * kz) * scale,
    )


@kernel
def solve_plane_pairs(
    start: int,
    stop: int,
    scratch: Array,
    field: Array,
    along_y: Axis,
    along_z: Axis,
    symbols: Array,
    coupling: float,
    cross: float,
    sums: Array,
) -> None:
    """For two frequencies along x at a time: transforms in y and z, the operator, and back. `sums` gets f̂·û."""
    (_, nx, pitch, nz), ny = field.shape, along_y.nodes
    size = nx * pitch * nz
    # Scratch: two lines for `_project`, one for work, then the planes as [component, y block, z, lanes].
    line = 2 * -(-max(ny, nz) // WIDTH) * WIDTH * STEP
    block = -(-nz // WIDTH) * WIDTH * STEP
    component = -(-ny // WIDTH) * block
    plane = 2 * line
    for pair in range(start, stop):
        i = 2 * pair
        for c in range(3):
            row = c * size + i * pitch * nz
            for k in range(0, nz, WIDTH):
                others = nz - k if i + 1 < nx else 0
                for j in range(ny):
                    at = row + j * nz + k
                    prefetch(field, row + size + k * ny + j * WIDTH)
                    prefetch(field, row + size + pitch * nz + k * ny + j * WIDTH)
                    both = join(load_some(field, at, nz - k), load_some(field, at + pitch * nz, others))
                    put(scratch, line + j * STEP, both)
                _project(scratch, line, along_y, c)
                turn(scratch, line, ny, along_y.place, plane + c * component + k * STEP, block)

        for j in range(0, ny, WIDTH):
            tile = plane + j // WIDTH * block
            for c in range(3):
                _project(scratch, tile + c * component, along_z, c)
            energy = zeros_for(field)
            for k in range(nz):
                at = tile + k * STEP
                (fx, gx), (fy, gy) = split(get(scratch, at)), split(get(scratch, at + component))
                fz, gz = split(get(scratch, at + 2 * component))
                u = _displacement((fx, fy, fz), symbols, i, j, k, coupling, cross)
                v = _displacement((gx, gy, gz), symbols, i + 1, j, k, coupling, cross)
                energy += (fx * u[0] + fy * u[1] + fz * u[2]) + (gx * v[0] + gy * v[1] + gz * v[2])
                for c in range(3):
                    put(scratch, at + c * component, join(u[c], v[c]))
            accumulate(sums, pair, energy)
            for c in range(3):
                at = tile + c * component
                _project(scratch, at, along_z, c)
                turn(scratch, at, nz, along_z.place, at, WIDTH * STEP)

        for c in range(3):
            row = c * size + i * pitch * nz
            for k in range(0, nz, WIDTH):
                others = nz - k if i + 1 < nx else 0
                for j in range(ny):
                    at = plane + c * component + j // WIDTH * block + (k + j % WIDTH) * STEP
                    put(scratch, line + j * STEP, get(scratch, at))
                _project(scratch, line, along_y, c)
                for j in range(ny):
                    value, other = split(get(scratch, line + j * STEP))
                    store_some(field, row + j * nz + k, nz - k, value)
                    store_some(field, row + (pitch + j) * nz + k, others, other)
