"""One-point hexahedra: strain, return mapping and nodal forces, fused, one row of voxels at a time.

Voxel (i, j, k) has the nodes (i…i+1, j…j+1, k…k+1). Fields are kept in the blocks that `slots` numbers: see
`blocks`. Nodal fields are [slot, component, lane], `phase` is [slot, lane], `shares` is [slot, part, lane], and the
state is [slot, part, quantity, lane], with six stresses and the accumulated plastic strain. Only the forces fill the
box, as [component, x, y, z], perhaps with a spare row in y. One of `phase` and `shares` is None. Without a state the
material is linear. `Mesh` describes `materials`.
"""

from typing import TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array
from uqkernels.cpu.blocks import NODAL, slot_of
from uqkernels.cpu.butterflies import padded
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import (
    accumulate,
    bits,
    fabs,
    first_lanes,
    following,
    load,
    preceding,
    prefetch,
    sqrt,
    store,
    store_some,
    where,
    zeros_for,
)

Tensor: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
Constants: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
Pair: TypeAlias = tuple[Lanes, Lanes]
Vector: TypeAlias = tuple[float, float, float]

SUMS = 9
"""Per plane: six stresses, the work σ:Δε, and the forces' products with two nodal fields."""

# Scratch memory has a record for each block, and one before and after them for the periodic neighbours.
# The forces that wait for the next plane follow.
_SLOPES, _STRESS, _WAITING, _RECORD = 0, 9 * WIDTH, 15 * WIDTH, 21 * WIDTH
_FEW_PHASES = 4
_AHEAD = 32
"""In blocks."""


def scratch_size(ny: int, nz: int) -> int:
    blocks = padded(nz) // WIDTH
    return (blocks + 2) * _RECORD + 3 * (ny + 1) * blocks * WIDTH


@inline
def _copy_voxel(rows: Array, source: int, target: int, first: int, quantities: int) -> None:
    """Copies quantities between two positions along z, of which −1 is the lowest."""
    source, target = (
        (source + WIDTH) // WIDTH * _RECORD + source % WIDTH,
        (target + WIDTH) // WIDTH * _RECORD + target % WIDTH,
    )
    for at in range(first, first + quantities * WIDTH, WIDTH):
        if source % WIDTH == target % WIDTH:  # A whole vector, whose reader then need not wait for the store.
            store(rows, target - target % WIDTH + at, load(rows, source - source % WIDTH + at))
        else:
            rows[np.uint64(target + at)] = rows[np.uint64(source + at)]


@inline
def _slopes(rows: Array, u: Array, slots: Array, nz: int, i: int, j: int, weights: Vector) -> None:
    """On each face between the row's voxels: u's differences along x and y, and its sum."""
    nx, ny, blocks = slots.shape
    up, right = (i + 1 if i + 1 < nx else 0), (j + 1 if j + 1 < ny else 0)
    for block in range(blocks):
        n00, n01 = NODAL * slot_of(slots, i, j, block), NODAL * slot_of(slots, i, right, block)
        if not n00:
            continue
        n10, n11 = NODAL * slot_of(slots, up, j, block), NODAL * slot_of(slots, up, right, block)
        for c in range(0, NODAL, WIDTH):
            prefetch(u, n11 + c + _AHEAD * NODAL)
            u00, u01, u10, u11 = load(u, n00 + c), load(u, n01 + c), load(u, n10 + c), load(u, n11 + c)
            out = (block + 1) * _RECORD + _SLOPES + 3 * c
            store(rows, out, ((u11 - u00) + (u10 - u01)) * weights[0])
            store(rows, out + WIDTH, ((u11 - u00) - (u10 - u01)) * weights[1])
            store(rows, out + 2 * WIDTH, (u00 + u11) + (u01 + u10))
    _copy_voxel(rows, 0, nz, _SLOPES, 9)


@inline
def _clear(rows: Array) -> None:
    """Skipped blocks leave scratch memory as it is, so it must not hold an earlier sweep's numbers."""
    for at in range(0, len(rows), WIDTH):
        store(rows, at, zeros_for(rows))


@inline
def _ends(rows: Array, at: int) -> tuple[Lanes, Lanes]:
    low = load(rows, at)
    return low, following(low, load(rows, at + _RECORD))


@inline
def _gradient(rows: Array, at: int, weight: float) -> tuple[Lanes, Lanes, Lanes]:
    x, y, total = _ends(rows, at), _ends(rows, at + WIDTH), _ends(rows, at + 2 * WIDTH)
    return x[1] + x[0], y[1] + y[0], (total[1] - total[0]) * weight


@inline
def _strain(rows: Array, record: int, weights: Vector, mean: Array) -> Tensor:
    xx, xy, xz = _gradient(rows, record + _SLOPES, weights[2])
    yx, yy, yz = _gradient(rows, record + _SLOPES + 3 * WIDTH, weights[2])
    zx, zy, zz = _gradient(rows, record + _SLOPES + 6 * WIDTH, weights[2])
    return xx + mean[0], yy + mean[1], zz + mean[2], yz + zy + mean[3], xz + zx + mean[4], xy + yx + mean[5]


@inline
def _with_material(found: Constants, mask: Lanes, materials: Array, index: int) -> Constants:
    row = materials[np.uint64(index)]
    return (
        where(mask, row[0], found[0]),
        where(mask, row[1], found[1]),
        where(mask, row[2], found[2]),
        where(mask, row[3], found[3]),
    )


@inline
def _rows_by_phase(phase: Array, at: int, materials: Array) -> Constants:
    """Each lane's row of `materials`. Of many phases, only those present in the block are tried."""
    zero, phases = zeros_for(materials), load(phase, at)
    found = (zero, zero, zero, zero)
    if len(materials) <= _FEW_PHASES:
        for index in range(len(materials)):
            found = _with_material(found, phases == index, materials, index)
        return found
    pending = (1 << WIDTH) - 1
    while pending:
        index = phase[at + trailing_zeros(pending)]
        found = _with_material(found, phases == index, materials, index)
        pending &= ~bits(phases == index)
    return found


@inline
def _constants(phase: Array | None, at: int, materials: Array, part: int) -> Constants:
    """The row of `materials` that each lane's phase names or, without phases, that of the part."""
    if phase is not None:
        return _rows_by_phase(phase, at, materials)
    zero, row = zeros_for(materials), materials[np.uint64(part)]
    return zero + row[0], zero + row[1], zero + row[2], zero + row[3]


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
    returned = (
        s[0] - cut * xx,
        s[1] - cut * yy,
        s[2] - cut * zz,
        s[3] - cut * s[3],
        s[4] - cut * s[4],
        s[5] - cut * s[5],
    )
    return returned, share * mises


@inline
def _plus(a: Tensor, b: Tensor) -> Tensor:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inline
def _tensor_at(array: Array, at: int) -> Tensor:
    normal = load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)
    return (
        normal[0],
        normal[1],
        normal[2],
        load(array, at + 3 * WIDTH),
        load(array, at + 4 * WIDTH),
        load(array, at + 5 * WIDTH),
    )


@inline
def _store_tensor(array: Array, at: int, tensor: Tensor) -> None:
    for q in range(6):
        store(array, at + q * WIDTH, tensor[q])


@inline
def _part_stress(
    e: Tensor,
    share: Lanes,
    phase: Array | None,
    materials: Array,
    state: Array | None,
    slot: int,
    part: int,
    commit: bool,
) -> Tensor:
    """The stress that a part adds to a block. A share of a material is that material with all stresses scaled."""
    lame, shear, strength, hardening = _constants(phase, slot * WIDTH, materials[0], part)
    shear, strength, hardening = share * shear, share * strength, share * hardening
    s = _hooke(e, share * lame, shear)
    if state is not None:
        at = (slot * state.shape[1] + part) * 7 * WIDTH
        for q in range(7):
            prefetch(state, at + (7 * _AHEAD * state.shape[1] + q) * WIDTH)
        s, plastic = _plus(s, _tensor_at(state, at)), load(state, at + 6 * WIDTH)
        for piece in range(1, len(materials)):
            _, kink, intercept, slope = _constants(phase, slot * WIDTH, materials[piece], part)
            intercept, slope = share * intercept, share * slope
            at_kink = sqrt(_deviator(s)[3]) - 3.0 * shear * (kink - plastic)
            short = (plastic < kink) & (at_kink < intercept + slope * kink)
            strength, hardening = where(short, strength, intercept), where(short, hardening, slope)
        s, flow = _radial_return(s, shear, strength + hardening * plastic, hardening)
        if commit:
            _store_tensor(state, at, s)
            store(state, at + 6 * WIDTH, plastic + flow)
    return s


@inline
def _stresses(
    rows: Array,
    u: Array,
    mean: Array,
    weights: Vector,
    phase: Array | None,
    shares: Array | None,
    materials: Array,
    state: Array | None,
    slots: Array,
    nz: int,
    i: int,
    j: int,
    commit: bool,
) -> tuple[Tensor, Lanes]:
    """The stresses of row (i, j), into scratch memory. Returns their sum and that of the work."""
    _slopes(rows, u, slots, nz, i, j, weights)
    work = zero = zeros_for(u)
    total = (zero, zero, zero, zero, zero, zero)
    for block in range(slots.shape[2]):
        record, slot = (block + 1) * _RECORD, slot_of(slots, i, j, block)
        s = (zero, zero, zero, zero, zero, zero)
        if slot:
            e = _strain(rows, record, weights, mean)
            if phase is not None:
                inside = where(first_lanes(nz - block * WIDTH), 1.0, zero)
                s = _part_stress(e, inside, phase, materials, state, slot, 0, commit)
            if shares is not None:
                for part in range(shares.shape[1]):
                    share = load(shares, (slot * shares.shape[1] + part) * WIDTH)
                    if bits(share > 0.0):
                        s = _plus(s, _part_stress(e, share, phase, materials, state, slot, part, commit))
            total = _plus(total, s)
            work += s[0] * e[0] + s[1] * e[1] + s[2] * e[2] + s[3] * e[3] + s[4] * e[4] + s[5] * e[5]
        _store_tensor(rows, record + _STRESS, s)
    _copy_voxel(rows, nz - 1, -1, _STRESS, 6)
    return total, work


@inline
def _around(rows: Array, at: int) -> tuple[Lanes, Lanes]:
    """A stress in the voxels below and above each node."""
    above = load(rows, at)
    return preceding(load(rows, at - _RECORD), above), above


@inline
def _gathered(rows: Array, next_row: int, next_plane: int, x: Pair, y: Pair, z: Pair, weights: Vector) -> Lanes:
    """One component of the nodes' force. What the row owes to the next row and plane waits in scratch."""
    along_x, along_y, along_z = ((x[0] + x[1]) * weights[0], (y[0] + y[1]) * weights[1], (z[0] - z[1]) * weights[2])
    across = along_x + load(rows, next_row)
    level = along_z - along_y + load(rows, next_row + WIDTH)
    store(rows, next_row, along_x)
    store(rows, next_row + WIDTH, along_z + along_y)
    force = level - across + load(rows, next_plane)
    store(rows, next_plane, level + across)
    return force


@inline
def _divergence(rows: Array, record: int, next_plane: int, weights: Vector) -> tuple[Lanes, Lanes, Lanes]:
    at, next_row = record + _STRESS, record + _WAITING
    xx, yy, zz = _around(rows, at), _around(rows, at + WIDTH), _around(rows, at + 2 * WIDTH)
    yz, xz, xy = _around(rows, at + 3 * WIDTH), _around(rows, at + 4 * WIDTH), _around(rows, at + 5 * WIDTH)
    return (
        _gathered(rows, next_row, next_plane, xx, xy, xz, weights),
        _gathered(rows, next_row + 2 * WIDTH, next_plane + WIDTH, xy, yy, yz, weights),
        _gathered(rows, next_row + 4 * WIDTH, next_plane + 2 * WIDTH, xz, yz, zz, weights),
    )


@kernel
def nodal_forces(
    start: int,
    stop: int,
    rows: Array,
    u: Array,
    mean: Array,
    weights: Vector,
    phase: Array | None,
    shares: Array | None,
    materials: Array,
    state: Array | None,
    slots: Array,
    nz: int,
    sums: Array,
    forces: Array,
    first: Array,
    second: Array,
) -> None:
    """forces = Dᵀσ(mean + Du), where `weights` is 1/(4h); also its products with `first` and `second`."""
    (nx, ny, blocks), pitch, zero = slots.shape, forces.shape[2], zeros_for(u)
    _clear(rows)
    # The plane before the slab, and the row before each plane, only fill the waiting forces.
    for i in range(start - 1, stop):
        for j in range(-1, ny):
            counted = i >= start and j >= 0
            x, y = (i if i >= 0 else nx - 1), (j if j >= 0 else ny - 1)
            total, work = _stresses(rows, u, mean, weights, phase, shares, materials, state, slots, nz, x, y, False)
            with_first = with_second = zero
            for block in range(blocks):
                slot, force = slot_of(slots, x, y, block), (zero, zero, zero)
                if slot:  # Elsewhere no force waits, and none is left waiting.
                    next_plane = (blocks + 2) * _RECORD + NODAL * ((j + 1) * blocks + block)
                    force = _divergence(rows, (block + 1) * _RECORD, next_plane, weights)
                if not counted:
                    continue
                for c in range(3):
                    at, kept = ((c * nx + i) * pitch + j) * nz + block * WIDTH, slot * NODAL + c * WIDTH
                    prefetch(forces, at + _AHEAD * WIDTH)
                    store_some(forces, at, nz - block * WIDTH, force[c])
                    if slot:
                        prefetch(first, kept + _AHEAD * NODAL)
                        prefetch(second, kept + _AHEAD * NODAL)
                        with_first += force[c] * load(first, kept)
                        with_second += force[c] * load(second, kept)
            if counted:
                for q in range(6):
                    accumulate(sums, i * SUMS + q, total[q])
                accumulate(sums, i * SUMS + 6, work)
                accumulate(sums, i * SUMS + 7, with_first)
                accumulate(sums, i * SUMS + 8, with_second)


@kernel
def commit_state(
    start: int,
    stop: int,
    rows: Array,
    u: Array,
    mean: Array,
    weights: Vector,
    phase: Array | None,
    shares: Array | None,
    materials: Array,
    state: Array,
    slots: Array,
    nz: int,
) -> None:
    """Moves the state to the end of the increment."""
    _clear(rows)
    for i in range(start, stop):
        for j in range(slots.shape[1]):
            _stresses(rows, u, mean, weights, phase, shares, materials, state, slots, nz, i, j, True)
