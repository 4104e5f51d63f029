"""The stress update of `uqkernels.law`, for WIDTH material points at once.

`materials` is the law's table. A lane's material is `phase[at + lane]` or, if `phase` is None, `part`. A `share` of a
material is that material with all stresses scaled.
"""

from typing import TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import bits, fabs, load, load_some, sqrt, store_some, where, zeros_for
from uqkernels.law import BACK_STRESS, PLASTIC_STRAIN

Tensor: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
Row: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

_FEW_PHASES = 4


@inline
def _with_material(found: Row, mask: Lanes, materials: Array, index: int) -> Row:
    row = materials[np.uint64(index)]
    return (
        where(mask, row[0], found[0]),
        where(mask, row[1], found[1]),
        where(mask, row[2], found[2]),
        where(mask, row[3], found[3]),
    )


@inline
def _rows_by_phase(phase: Array, at: int, materials: Array) -> Row:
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
def _constants(phase: Array | None, at: int, materials: Array, part: int) -> Row:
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
def _deviator(s: Tensor) -> Tensor:
    mean = (s[0] + s[1] + s[2]) * (1 / 3)
    return s[0] - mean, s[1] - mean, s[2] - mean, s[3], s[4], s[5]


@inline
def _mises_squared(d: Tensor) -> Lanes:
    return 1.5 * (d[0] * d[0] + d[1] * d[1] + d[2] * d[2]) + 3.0 * (d[3] * d[3] + d[4] * d[4] + d[5] * d[5])


@inline
def plus(a: Tensor, b: Tensor) -> Tensor:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inline
def _plus_scaled(a: Tensor, by: Lanes, b: Tensor) -> Tensor:
    return a[0] + by * b[0], a[1] + by * b[1], a[2] + by * b[2], a[3] + by * b[3], a[4] + by * b[4], a[5] + by * b[5]


@inline
def load_tensor(array: Array, at: int, stride: int, count: int) -> Tensor:
    return (
        load_some(array, at, count),
        load_some(array, at + stride, count),
        load_some(array, at + 2 * stride, count),
        load_some(array, at + 3 * stride, count),
        load_some(array, at + 4 * stride, count),
        load_some(array, at + 5 * stride, count),
    )


@inline
def store_tensor(array: Array, at: int, stride: int, count: int, tensor: Tensor) -> None:
    for q in range(6):
        store_some(array, at + q * stride, count, tensor[q])


@inline
def elastic_stress(e: Tensor, share: Lanes, phase: Array | None, at: int, materials: Array, part: int) -> Tensor:
    lame, shear, _, _ = _constants(phase, at, materials[0], part)
    return _hooke(e, share * lame, share * shear)


@inline
def update_stress(
    e: Tensor,
    share: Lanes,
    phase: Array | None,
    at: int,
    materials: Array,
    part: int,
    state: Array,
    state_size: int,
    first: int,
    stride: int,
    count: int,
    commit: bool,
) -> Tensor:
    """The stress after the strain increment `e`, by radial return. If `commit`, the state moves on.

    Quantity q of the state of the `count` points starts at `state[first + q * stride]`.
    """
    lame, shear, strength, hardening = _constants(phase, at, materials[0], part)
    shear, strength, hardening = share * shear, share * strength, share * hardening
    s = plus(_hooke(e, share * lame, shear), load_tensor(state, first, stride, count))
    plastic, relative = load_some(state, first + PLASTIC_STRAIN * stride, count), _deviator(s)
    kinematic = zeros_for(materials)
    if state_size > BACK_STRESS:
        kinematic = share * _constants(phase, at, materials[0, :, 1:], part)[3]
        back = load_tensor(state, first + BACK_STRESS * stride, stride, count)
        relative = _plus_scaled(relative, zeros_for(materials) - 1.0, back)
    # For each unit of plastic strain, the relative stress falls by the relief.
    square, relief = _mises_squared(relative), 3.0 * shear + kinematic
    for piece in range(1, len(materials)):
        _, kink, intercept, slope = _constants(phase, at, materials[piece], part)
        intercept, slope = share * intercept, share * slope
        short = (plastic < kink) & (sqrt(square) - relief * (kink - plastic) < intercept + slope * kink)
        if bits(short) == (1 << WIDTH) - 1:
            break
        strength, hardening = where(short, strength, intercept), where(short, hardening, slope)

    radius = strength + hardening * plastic
    yielding = square > radius * fabs(radius)
    if bits(yielding):
        mises = sqrt(square)
        flow_per_stress = where(yielding, (mises - radius) / (mises * (relief + hardening)), 0.0)
        s = _plus_scaled(s, -3.0 * shear * flow_per_stress, relative)
        if commit:
            store_some(state, first + PLASTIC_STRAIN * stride, count, plastic + flow_per_stress * mises)
        if commit and state_size > BACK_STRESS:
            place = first + BACK_STRESS * stride
            back = _plus_scaled(load_tensor(state, place, stride, count), kinematic * flow_per_stress, relative)
            store_tensor(state, place, stride, count, back)
    if commit:
        store_tensor(state, first, stride, count, s)
    return s


@kernel
def point_stress(
    start: int,
    stop: int,
    _rows: Array,
    _sums: Array,
    shape: Shape,
    stress: Array,
    strain: Array,
    phase: Array,
    materials: Array,
    _phases: int,
    pieces: int,
    state: Array,
    state_size: int,
    commit: int,
) -> None:
    """The law at each voxel of fields [quantity, x, y, z]. With no `pieces` it is linear, and the state is unread."""
    plane, whole = shape[1] * shape[2], zeros_for(strain) + 1.0
    size = shape[0] * plane
    for i in range(start, stop):
        for at in range(i * plane, (i + 1) * plane, WIDTH):
            count = (i + 1) * plane - at
            e = load_tensor(strain, at, size, count)
            if pieces:
                s = update_stress(e, whole, phase, at, materials, 0, state, state_size, at, size, count, commit > 0)
            else:
                s = elastic_stress(e, whole, phase, at, materials, 0)
            store_tensor(stress, at, size, count, s)
