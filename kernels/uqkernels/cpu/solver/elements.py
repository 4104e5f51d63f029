"""One-point hexahedra: strain, return mapping and nodal forces, fused, one row of voxels at a time.

Voxel (i, j, k) has the nodes (i…i+1, j…j+1, k…k+1). Fields are kept in the blocks that `slots` numbers: see
`blocks`. Nodal fields are [slot, component, lane], `phase` is [slot, lane], `shares` is [slot, part, lane], and the
state is [slot, part, quantity, lane]. Only the forces fill the box, as [component, x, y, z], perhaps with a spare row
in y. One of `phase` and `shares` is None. Without a state the material is linear. `materials` is the law's table.
"""

from typing import TypeAlias

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.butterflies import padded
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.law import Tensor, elastic_stress, plus, store_tensor, update_stress
from uqkernels.cpu.simd import (
    accumulate,
    bits,
    first_lanes,
    following,
    load,
    preceding,
    prefetch,
    store,
    store_some,
    where,
    zeros_for,
)
from uqkernels.cpu.solver.blocks import NODAL, slot_of
from uqkernels.law import BACK_STRESS

Pair: TypeAlias = tuple[Lanes, Lanes]
Vector: TypeAlias = tuple[float, float, float]

SUMS = 9
"""Per plane: six stresses, the work σ:Δε, and the forces' products with two nodal fields."""

# Scratch memory has a record for each block, and one before and after them for the periodic neighbours.
# The forces that wait for the next plane follow.
_SLOPES, _STRESS, _WAITING, _RECORD = 0, 9 * WIDTH, 15 * WIDTH, 21 * WIDTH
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
    """The stress that a part adds to a block."""
    if state is None:
        return elastic_stress(e, share, phase, slot * WIDTH, materials, part)
    size = state.shape[2]
    at = (slot * state.shape[1] + part) * size * WIDTH
    for q in range(BACK_STRESS):
        prefetch(state, at + (size * _AHEAD * state.shape[1] + q) * WIDTH)
    return update_stress(e, share, phase, slot * WIDTH, materials, part, state, size, at, WIDTH, WIDTH, commit)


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
                        s = plus(s, _part_stress(e, share, phase, materials, state, slot, part, commit))
            total = plus(total, s)
            work += s[0] * e[0] + s[1] * e[1] + s[2] * e[2] + s[3] * e[3] + s[4] * e[4] + s[5] * e[5]
        store_tensor(rows, record + _STRESS, WIDTH, WIDTH, s)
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
