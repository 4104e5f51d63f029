"""The interface field |∇φ|, its adjoint, and the misfit of power spectra.

The gradient at (i, j, k) is the one-point gradient over the voxels (i…i+1, j…j+1, k…k+1), which sees
sheets one voxel thick. `weights` is 1/(4h).
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import bits, load, load_some, sqrt, store, store_some


@inline
def after(index: int, size: int) -> int:
    return index + 1 if index + 1 < size else 0


@inline
def before(index: int, size: int) -> int:
    return index - 1 if index else size - 1


@inline
def face_gradient(v00: Lanes, v01: Lanes, v10: Lanes, v11: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Differences along x and y, and the sum."""
    return (v11 - v00) + (v10 - v01), (v11 - v00) - (v10 - v01), (v00 + v11) + (v01 + v10)


@kernel
def interface_field(
    start: int, stop: int, rows: Array, _: Array, shape: Shape, out: Array, phase: Array, weights: Array
) -> None:
    nx, ny, nz = shape
    pitch = rows.size // 3
    for i in range(start, stop):
        for j in range(ny):
            row = (i * ny + j) * nz
            up, right = (after(i, nx) - i) * ny * nz, (after(j, ny) - j) * nz
            for k in range(0, nz, WIDTH):
                at, count = row + k, nz - k
                near = load_some(phase, at, count), load_some(phase, at + right, count)
                far = load_some(phase, at + up, count), load_some(phase, at + up + right, count)
                face = face_gradient(near[0], near[1], far[0], far[1])
                for axis in range(3):
                    store(rows, axis * pitch + k, face[axis])
            for axis in range(3):
                rows[axis * pitch + nz] = rows[axis * pitch]
            for k in range(0, nz, WIDTH):
                x = (load(rows, k + 1) + load(rows, k)) * weights[0]
                y = (load(rows, pitch + k + 1) + load(rows, pitch + k)) * weights[1]
                z = (load(rows, 2 * pitch + k + 1) - load(rows, 2 * pitch + k)) * weights[2]
                store_some(out, row + k, nz - k, sqrt(x * x + y * y + z * z))


@inline
def _pull(phase: Array, on_interface: Array, weights: Array, i: int, j: int, k: int) -> float:
    """Σ on_interface·∂|∇φ|/∂φ(i, j, k) over the eight gradients that see this voxel."""
    nx, ny, nz = phase.shape
    total = 0.0
    for x0, x1, sx in ((before(i, nx), i, 1), (i, after(i, nx), -1)):
        for y0, y1, sy in ((before(j, ny), j, 1), (j, after(j, ny), -1)):
            for z0, z1, sz in ((before(k, nz), k, 1), (k, after(k, nz), -1)):
                low = face_gradient(phase[x0, y0, z0], phase[x0, y1, z0], phase[x1, y0, z0], phase[x1, y1, z0])
                high = face_gradient(phase[x0, y0, z1], phase[x0, y1, z1], phase[x1, y0, z1], phase[x1, y1, z1])
                x, y, z = (
                    (high[0] + low[0]) * weights[0],
                    (high[1] + low[1]) * weights[1],
                    (high[2] - low[2]) * weights[2],
                )
                square = x * x + y * y + z * z
                if square > 0:
                    along = sx * x * weights[0] + sy * y * weights[1] + sz * z * weights[2]
                    total += on_interface[x0, y0, z0] * along / np.sqrt(square)
    return total


@kernel
def interface_adjoint(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    on_phase: Array,
    on_interface: Array,
    phase: Array,
    weights: Array,
) -> None:
    """Adds the interface's share to `on_phase`, but only where 0 < φ < 1: no parameter moves the rest."""
    _nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                value = load_some(phase, (i * ny + j) * nz + k, nz - k)
                band = bits(value * (1.0 - value) > 0.0)
                while band:
                    z = k + trailing_zeros(band)
                    on_phase[i, j, z] += _pull(phase, on_interface, weights, i, j, z)
                    band &= band - 1


@kernel
def power_misfit(
    start: int,
    stop: int,
    row: Array,
    sums: Array,
    shape: Shape,
    first: Array,
    second: Array,
    target: Array,
    scales: Array,
) -> None:
    """Sums r₁·r₂ over the full spectrum, r = scales₀·|spectrum|² − target, leaving out wavevector zero.

    Each spectrum is then multiplied by scales₁ times the other's r. The two may be one array.
    """
    _, ny, nz = shape
    length = nz // 2 + 1
    power, gain, other = scales[0], scales[1], row[row.size // 2 :]
    for i in range(start, stop):
        for j in range(ny):
            a, b, wanted = first[i, j], second[i, j], target[i, j]
            for k in range(length):
                row[k] = power * (a[2 * k] * a[2 * k] + a[2 * k + 1] * a[2 * k + 1]) - wanted[k]
            for k in range(length):
                other[k] = power * (b[2 * k] * b[2 * k] + b[2 * k + 1] * b[2 * k + 1]) - wanted[k]
            if i == j == 0:
                row[0] = other[0] = 0
            total = 0.0
            for k in range(length):
                total += (2.0 if 0 < 2 * k < nz else 1.0) * row[k] * other[k]
            sums[i, 0, 0] += total
            for k in range(length):
                a[2 * k], a[2 * k + 1] = a[2 * k] * (gain * other[k]), a[2 * k + 1] * (gain * other[k])
            if first.ctypes.data != second.ctypes.data:
                for k in range(length):
                    b[2 * k], b[2 * k + 1] = b[2 * k] * (gain * row[k]), b[2 * k + 1] * (gain * row[k])


@kernel
def sparse_product(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    product: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    vector: Array,
) -> None:
    """Of a matrix in compressed sparse rows. The grid has one point for each row."""
    plane = shape[1] * shape[2]
    for row in range(start * plane, stop * plane):
        total = 0.0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += entries[at] * vector[np.uint64(columns[at])]
        product[row] = total
