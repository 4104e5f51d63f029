"""One-point hexahedra: strain, return mapping and nodal forces, fused, one row of voxels at a time.

Voxel (i, j, k) has the nodes (i…i+1, j…j+1, k…k+1). Nodal fields are [component, x, y, z]. The state is
[x, y, quantity, z]: six stresses, then the accumulated plastic strain. Without a state the material is
linear. `Mesh` describes `materials`.
"""

from typing import TypeAlias

from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array
from uqkernels.cpu.butterflies import padded
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import (
    accumulate,
    bits,
    fabs,
    first_lanes,
    load,
    load_some,
    prefetch,
    sqrt,
    store,
    store_some,
    where,
    zeros_for,
)

Tensor: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]

SUMS = 9
"""Per plane: six stresses, the work σ:Δε, and the forces' products with two nodal fields."""

# Rows of scratch memory. The forces that wait for the next plane follow them.
_SLOPES, _STRESS, _WAITING, _ROWS = 0, 9, 15, 21


def scratch_size(ny: int, nz: int) -> int:
    return (_ROWS + 3 * (ny + 1)) * (padded(nz) + WIDTH)


@inline
def _pitch(nz: int) -> int:
    """The length of a scratch row: whole lanes, and room for the periodic neighbour."""
    return -(-nz // WIDTH) * WIDTH + WIDTH


@inline
def _slopes(rows: Array, u: Array, i: int, j: int, weights: Array) -> None:
    """On each face between the row's voxels: u's differences along x and y, and its sum."""
    _, nx, ny, nz = u.shape
    pitch = _pitch(nz)
    up = (ny if i + 1 < nx else ny - nx * ny) * nz
    right = (1 if j + 1 < ny else 1 - ny) * nz
    for c in range(3):
        row, out = ((c * nx + i) * ny + j) * nz, (_SLOPES + 3 * c) * pitch
        for k in range(0, nz, WIDTH):
            at, count = row + k, nz - k
            prefetch(u, at + up + 3 * nz)
            u00, u01 = load_some(u, at, count), load_some(u, at + right, count)
            u10, u11 = load_some(u, at + up, count), load_some(u, at + up + right, count)
            store(rows, out + k, ((u11 - u00) + (u10 - u01)) * weights[0])
            store(rows, out + pitch + k, ((u11 - u00) - (u10 - u01)) * weights[1])
            store(rows, out + 2 * pitch + k, (u00 + u11) + (u01 + u10))
        for axis in range(3):
            rows[out + axis * pitch + nz] = rows[out + axis * pitch]


@inline
def _gradient(rows: Array, at: int, pitch: int, weight: float) -> tuple[Lanes, Lanes, Lanes]:
    return (
        load(rows, at + 1) + load(rows, at),
        load(rows, at + pitch + 1) + load(rows, at + pitch),
        (load(rows, at + 2 * pitch + 1) - load(rows, at + 2 * pitch)) * weight,
    )


@inline
def _strain(rows: Array, k: int, pitch: int, weights: Array, mean: Array) -> Tensor:
    xx, xy, xz = _gradient(rows, _SLOPES * pitch + k, pitch, weights[2])
    yx, yy, yz = _gradient(rows, (_SLOPES + 3) * pitch + k, pitch, weights[2])
    zx, zy, zz = _gradient(rows, (_SLOPES + 6) * pitch + k, pitch, weights[2])
    return xx + mean[0], yy + mean[1], zz + mean[2], yz + zy + mean[3], xz + zx + mean[4], xy + yx + mean[5]


@inline
def _constants(phase: Array, at: int, count: int, materials: Array) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Each lane's material, with one pass for each phase present. Lanes beyond the row get zeros."""
    lame = shear = strength = hardening = zeros_for(materials)
    phases = load_some(phase, at, count)
    pending = (1 << min(count, WIDTH)) - 1
    while pending:
        index = phase[at + trailing_zeros(pending)]
        same = phases == index
        lame, shear = where(same, materials[index, 0], lame), where(same, materials[index, 1], shear)
        strength = where(same, materials[index, 2], strength)
        hardening = where(same, materials[index, 3], hardening)
        pending &= ~bits(same)
    inside = first_lanes(count)
    return where(inside, lame, 0.0), where(inside, shear, 0.0), strength, hardening


@inline
def _hooke(e: Tensor, lame: Lanes, shear: Lanes) -> Tensor:
    pressure, twice = lame * (e[0] + e[1] + e[2]), shear + shear
    return (
        pressure + twice * e[0],
        pressure + twice * e[1],
        pressure + twice * e[2],
        shear * e[3],
        shear * e[4],
        shear * e[5],
    )


@inline
def _deviator(s: Tensor) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Its three normal components, and the square of the von Mises stress."""
    mean = (s[0] + s[1] + s[2]) * (1 / 3)
    xx, yy, zz = s[0] - mean, s[1] - mean, s[2] - mean
    return xx, yy, zz, 1.5 * (xx * xx + yy * yy + zz * zz) + 3.0 * (s[3] * s[3] + s[4] * s[4] + s[5] * s[5])


@inline
def _radial_return(s: Tensor, shear: Lanes, radius: Lanes, hardening: Lanes) -> tuple[Tensor, Lanes]:
    """Projects a trial stress on the von Mises surface; also gives the step of plastic strain."""
    xx, yy, zz, square = _deviator(s)
    yielding = square > radius * fabs(radius)
    if not bits(yielding):
        return s, 0.0 * square
    mises = sqrt(square)
    share = where(yielding, (mises - radius) / (mises * (3.0 * shear + hardening)), 0.0)
    cut = 3.0 * shear * share
    returned = (s[0] - cut * xx, s[1] - cut * yy, s[2] - cut * zz, s[3] - cut * s[3], s[4] - cut * s[4], s[5] - cut * s[5])
    return returned, share * mises


@inline
def _plus(a: Tensor, b: Tensor) -> Tensor:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inline
def _old_stress(state: Array, at: int, nz: int, count: int) -> Tensor:
    return (
        load_some(state, at, count),
        load_some(state, at + nz, count),
        load_some(state, at + 2 * nz, count),
        load_some(state, at + 3 * nz, count),
        load_some(state, at + 4 * nz, count),
        load_some(state, at + 5 * nz, count),
    )


@inline
def _stresses(
    rows: Array,
    u: Array,
    mean: Array,
    weights: Array,
    phase: Array,
    materials: Array,
    state: Array | None,
    sums: Array,
    i: int,
    j: int,
    counted: bool,
    commit: bool,
) -> None:
    """The stresses of row (i, j), into scratch memory, shifted by one to leave room for the wrap."""
    _, _, ny, nz = u.shape
    pitch, row = _pitch(nz), (i * ny + j) * nz
    _slopes(rows, u, i, j, weights)
    work = zeros_for(u)
    total = (work, work, work, work, work, work)
    for k in range(0, nz, WIDTH):
        count = nz - k
        e = _strain(rows, k, pitch, weights, mean)
        lame, shear, strength, hardening = _constants(phase, row + k, count, materials[0])
        s = _hooke(e, lame, shear)
        if state is not None:
            at = 7 * row + k
            for q in range(7):
                prefetch(state, 7 * (row + nz + k) + q * WIDTH)
            plastic = load_some(state, at + 6 * nz, count)
            s = _plus(s, _old_stress(state, at, nz, count))
            for piece in range(1, len(materials)):
                _, kink, intercept, slope = _constants(phase, row + k, count, materials[piece])
                at_kink = sqrt(_deviator(s)[3]) - 3.0 * shear * (kink - plastic)
                short = (plastic < kink) & (at_kink < intercept + slope * kink)
                strength, hardening = where(short, strength, intercept), where(short, hardening, slope)
            s, flow = _radial_return(s, shear, strength + hardening * plastic, hardening)
            if commit:
                for q in range(6):
                    store_some(state, at + q * nz, count, s[q])
                store_some(state, at + 6 * nz, count, plastic + flow)
        for q in range(6):
            store(rows, (_STRESS + q) * pitch + k + 1, s[q])
        total = _plus(total, s)
        work += s[0] * e[0] + s[1] * e[1] + s[2] * e[2] + s[3] * e[3] + s[4] * e[4] + s[5] * e[5]
    for q in range(6):
        rows[(_STRESS + q) * pitch] = rows[(_STRESS + q) * pitch + nz]
    if counted:
        for q in range(6):
            accumulate(sums, i * SUMS + q, total[q])
        accumulate(sums, i * SUMS + 6, work)


@inline
def _gathered(rows: Array, c: int, j: int, k: int, pitch: int, weights: Array) -> Lanes:
    """Component c of the force on the nodes of row j. What the row owes its neighbours waits in scratch."""
    x, y, z = ((0, 5, 4), (5, 1, 3), (4, 3, 2))[c]
    x, y, z = (_STRESS + x) * pitch + k, (_STRESS + y) * pitch + k, (_STRESS + z) * pitch + k
    along_x = (load(rows, x) + load(rows, x + 1)) * weights[0]
    along_y = (load(rows, y) + load(rows, y + 1)) * weights[1]
    along_z = (load(rows, z) - load(rows, z + 1)) * weights[2]
    next_row, next_plane = (_WAITING + 2 * c) * pitch + k, (_ROWS + 3 * j + c) * pitch + k
    across = along_x + load(rows, next_row)
    level = along_z - along_y + load(rows, next_row + pitch)
    store(rows, next_row, along_x)
    store(rows, next_row + pitch, along_z + along_y)
    force = level - across + load(rows, next_plane)
    store(rows, next_plane, level + across)
    return force


@kernel
def nodal_forces(
    start: int,
    stop: int,
    rows: Array,
    u: Array,
    mean: Array,
    weights: Array,
    phase: Array,
    materials: Array,
    state: Array | None,
    sums: Array,
    forces: Array,
    first: Array,
    second: Array,
) -> None:
    """forces = Dᵀσ(mean + Du), where `weights` is 1/(4h); also its products with `first` and `second`."""
    _, nx, ny, nz = u.shape
    pitch = _pitch(nz)
    # The plane before the slab, and the row before each plane, only fill the waiting forces.
    for i in range(start - 1, stop):
        for j in range(-1, ny):
            counted = i >= start and j >= 0
            x, y = (i if i >= 0 else nx - 1), (j if j >= 0 else ny - 1)
            _stresses(rows, u, mean, weights, phase, materials, state, sums, x, y, counted, False)
            with_first = with_second = zeros_for(u)
            for c in range(3):
                for k in range(0, nz, WIDTH):
                    force = _gathered(rows, c, j + 1, k, pitch, weights)
                    if counted:
                        at, count = ((c * nx + i) * ny + j) * nz + k, nz - k
                        prefetch(forces, at + 2 * nz)
                        prefetch(first, at + 2 * nz)
                        prefetch(second, at + 2 * nz)
                        store_some(forces, at, count, force)
                        with_first += force * load_some(first, at, count)
                        with_second += force * load_some(second, at, count)
            if counted:
                accumulate(sums, i * SUMS + 7, with_first)
                accumulate(sums, i * SUMS + 8, with_second)


@kernel
def commit_state(
    start: int,
    stop: int,
    rows: Array,
    u: Array,
    mean: Array,
    weights: Array,
    phase: Array,
    materials: Array,
    state: Array | None,
    sums: Array,
) -> None:
    """Moves the state to the end of the increment."""
    for i in range(start, stop):
        for j in range(u.shape[2]):
            _stresses(rows, u, mean, weights, phase, materials, state, sums, i, j, False, True)
