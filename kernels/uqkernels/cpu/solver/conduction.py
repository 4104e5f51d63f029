"""An iteration of conduction on one-point hexahedra, in a periodic box.

Nodal fields are [x, y, z], and fluxes are [axis, x, y, z]. `weights` is 1/(4h). Along the axis `held`, the first plane
of nodes is fixed; with −1 none is.
"""

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.descriptors import after, before, face_gradient
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import accumulate, first_lanes, load, load_some, store, store_some, where, zeros_for


@inline
def _where_free(value: Lanes, held: int, i: int, j: int, k: int) -> Lanes:
    """Zero on the held plane, for the block that starts at this node."""
    fixed = 1 if held == 2 and k == 0 else 0
    if (held == 0 and i == 0) or (held == 1 and j == 0):
        fixed = WIDTH
    return where(first_lanes(fixed), 0.0, value)


@kernel
def voxel_fluxes(
    start: int,
    stop: int,
    rows: Array,
    _: Array,
    shape: Shape,
    fluxes: Array,
    potential: Array,
    mean: Array,
    weights: Array,
    conductivity: Array,
    layering: Array,
    is_layered: int,
) -> None:
    """q = k·g − m·(m·g), where g is the `mean` gradient plus the potential's. Unless `is_layered`, m is not read."""
    nx, ny, nz = shape
    pitch, size = rows.size // 3, nx * ny * nz
    for i in range(start, stop):
        for j in range(ny):
            row = (i * ny + j) * nz
            up, right = (after(i, nx) - i) * ny * nz, (after(j, ny) - j) * nz
            for k in range(0, nz, WIDTH):
                at, count = row + k, nz - k
                near = load_some(potential, at, count), load_some(potential, at + right, count)
                far = load_some(potential, at + up, count), load_some(potential, at + up + right, count)
                face = face_gradient(near[0], near[1], far[0], far[1])
                for axis in range(3):
                    store(rows, axis * pitch + k, face[axis])
            for axis in range(3):
                rows[axis * pitch + nz] = rows[axis * pitch]
            for k in range(0, nz, WIDTH):
                at, count = row + k, nz - k
                gx = (load(rows, k + 1) + load(rows, k)) * weights[0] + mean[0]
                gy = (load(rows, pitch + k + 1) + load(rows, pitch + k)) * weights[1] + mean[1]
                gz = (load(rows, 2 * pitch + k + 1) - load(rows, 2 * pitch + k)) * weights[2] + mean[2]
                own = load_some(conductivity, at, count)
                qx, qy, qz = own * gx, own * gy, own * gz
                if is_layered:
                    mx, my = load_some(layering, at, count), load_some(layering, size + at, count)
                    mz = load_some(layering, 2 * size + at, count)
                    across = mx * gx + my * gy + mz * gz
                    qx, qy, qz = qx - mx * across, qy - my * across, qz - mz * across
                store_some(fluxes, at, count, qx)
                store_some(fluxes, size + at, count, qy)
                store_some(fluxes, 2 * size + at, count, qz)


@inline
def _beside(field: Array, at: int, down: int, left: int, count: int) -> tuple[Lanes, Lanes, Lanes]:
    """`face_gradient` of the four rows of voxels around a row of nodes."""
    behind = load_some(field, at + down + left, count), load_some(field, at + down, count)
    return face_gradient(behind[0], behind[1], load_some(field, at + left, count), load_some(field, at, count))


@kernel
def nodal_sources(
    start: int,
    stop: int,
    rows: Array,
    sums: Array,
    shape: Shape,
    sources: Array,
    fluxes: Array,
    weights: Array,
    held: int,
    first: Array,
    second: Array,
    third: Array,
) -> None:
    """The transpose of the gradient. It sums the three fluxes, and the sources' products with three nodal fields."""
    nx, ny, nz = shape
    pitch, size = rows.size // 3, nx * ny * nz
    for i in range(start, stop):
        for j in range(ny):
            row = (i * ny + j) * nz
            down, left = (before(i, nx) - i) * ny * nz, (before(j, ny) - j) * nz
            for k in range(0, nz, WIDTH):
                at, count = row + k, nz - k
                x = _beside(fluxes, at, down, left, count)[0] * weights[0]
                y = _beside(fluxes, size + at, down, left, count)[1] * weights[1]
                z = _beside(fluxes, 2 * size + at, down, left, count)[2] * weights[2]
                store(rows, k + 1, z - (x + y))  # For the node ahead of these voxels along z.
                store(rows, pitch + k, z + (x + y))  # Negated, for the node behind them.
                for axis in range(3):
                    accumulate(sums, 6 * i + axis, load_some(fluxes, axis * size + at, count))
            rows[0] = rows[nz]
            for k in range(0, nz, WIDTH):
                at, count = row + k, nz - k
                source = _where_free(load(rows, k) - load(rows, pitch + k), held, i, j, k)
                store_some(sources, at, count, source)
                accumulate(sums, 6 * i + 3, source * load_some(first, at, count))
                accumulate(sums, 6 * i + 4, source * load_some(second, at, count))
                accumulate(sums, 6 * i + 5, source * load_some(third, at, count))


@kernel
def scalar_green(
    start: int, stop: int, gains: Array, sums: Array, shape: Shape, spectrum: Array, symbols: Array, _: int
) -> None:
    """Divides a half spectrum by N·|k|², and sums its product with what it was. `symbols` are `wave_symbols`."""
    nx, ny, nz = shape
    length, per_voxel = nz // 2 + 1, 1.0 / (nx * ny * nz)
    for i in range(start, stop):
        for j in range(ny):
            x, y = symbols[0, 0, i] * symbols[1, 1, j], symbols[0, 1, i] * symbols[1, 0, j]
            z, line, energy = symbols[0, 1, i] * symbols[1, 1, j], spectrum[i, j], 0.0
            for k in range(0, length, WIDTH):
                sine, cosine = load_some(symbols[2, 0], k, length - k), load_some(symbols[2, 1], k, length - k)
                square = cosine * cosine * (x * x + y * y) + sine * sine * (z * z)
                store(gains, k, where(square > 0.0, per_voxel / square, zeros_for(gains)))
            for k in range(length):
                real, imaginary = line[2 * k], line[2 * k + 1]
                line[2 * k], line[2 * k + 1] = gains[k] * real, gains[k] * imaginary
                energy += (2.0 if 0 < 2 * k < nz else 1.0) * gains[k] * (real * real + imaginary * imaginary)
            sums[i, 0, 0] += energy


@kernel
def advance_potential(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    potential: Array,
    direction: Array,
    gradient: Array,
    trial_gradient: Array,
    held: int,
    blend: float,
    shift: float,
    momentum: float,
    step: float,
) -> None:
    """One update of conjugate gradients: see `Mesh.advance`."""
    _nx, ny, nz = shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(0, nz, WIDTH):
                at, count = (i * ny + j) * nz + k, nz - k
                old, trial = load_some(direction, at, count), load_some(trial_gradient, at, count)
                z = (1.0 - blend) * load_some(gradient, at, count) + blend * _where_free(trial, held, i, j, k)
                new = momentum * old - z
                store_some(gradient, at, count, z)
                store_some(direction, at, count, new)
                store_some(potential, at, count, load_some(potential, at, count) + (shift * old + step * new))
