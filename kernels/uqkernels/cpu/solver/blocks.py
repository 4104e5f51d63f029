"""Keeping fields only where there is solid.

Rows along z are cut into blocks of WIDTH. A block whose nodes touch no solid has no force, and its displacement
strains nothing, so it needs neither memory nor work. `slots[x, y, block]` numbers the other blocks from 1. All the
empty ones share slot 0, which stays zero.
"""

from typing import Any

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.butterflies import padded
from uqkernels.cpu.jit import inline
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.threads import aligned_zeros

NODAL = 3 * WIDTH
"""The numbers in one slot of a nodal field."""


def _in_blocks(field: Array) -> Array:
    """[…, z] as […, block, lane]."""
    if spare := padded(field.shape[-1]) - field.shape[-1]:
        field = np.pad(field, [(0, 0)] * (field.ndim - 1) + [(0, spare)])
    return np.ascontiguousarray(field).reshape(*field.shape[:-1], -1, WIDTH)


def number_blocks(solid: Array) -> Array:
    """The slots, for the voxels [x, y, z] that have any stiffness."""
    touched = _in_blocks(solid | np.roll(solid, 1, 2)).view(np.uint64).any(axis=-1)
    for axis in (0, 1):
        touched = touched | np.roll(touched, 1, axis)
    return np.where(touched, touched.cumsum(dtype=np.int32).reshape(touched.shape), np.int32(0))


def packed(fields: Array, slots: Array, dtype: Any) -> Array:
    """[quantity, x, y, z] as [slot, quantity, lane]."""
    kept = np.flatnonzero(slots)
    found = aligned_zeros((len(kept) + 1, len(fields), WIDTH), dtype)
    for quantity, field in enumerate(fields):
        found[1:, quantity] = _in_blocks(field).reshape(-1, WIDTH).take(kept, axis=0)
    return found


def unpacked(kept: Array, slots: Array) -> Array:
    """[slot, …, lane] as […, x, y, z], with z padded to whole blocks."""
    return np.moveaxis(kept, 0, -2).take(slots, axis=-2).reshape(*kept.shape[1:-1], *slots.shape[:2], -1)


@inline
def slot_of(slots: Array, i: int, j: int, block: int) -> int:
    return slots[np.uint64(i), np.uint64(j), np.uint64(block)]  # type: ignore[no-any-return]
