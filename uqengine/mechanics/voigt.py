"""Voigt notation: xx, yy, zz, yz, xz, xy, with engineering shear strain."""

from collections.abc import Sequence

import numpy as np

from uqkernels.arrays import Array

COMPONENTS = ("xx", "yy", "zz", "yz", "xz", "xy")
OUT_OF_PLANE = [2, 3, 4]
TWICE_SHEAR = np.array([1.0, 1, 1, 2, 2, 2])
REVERSED_BY_MIRROR = np.array([[name.count(axis) == 1 for name in COMPONENTS] for axis in "xyz"])
"""[axis, component]: whether a mirror across that axis changes the component's sign."""


def kernel_order(ndim: int) -> list[int]:
    """`tensor[kernel_order]` is the tensor on the kernels' axes, which are z, x, y for a 2D grid."""
    return [0, 1, 2, 3, 4, 5] if ndim == 3 else [2, 0, 1, 5, 3, 4]


def symmetric_product(a: Array, b: Array) -> Array:
    """(a⊗b + b⊗a)/2 as a stress. Its product with a strain is a·ε·b."""
    first, second = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    return np.asarray((a[first] * b[second] + a[second] * b[first]) / 2)


def dyad(direction: Sequence[float] | Array) -> Array:
    """n⊗n as a stress, for the unit vector n along `direction`. Its product with a strain is n·ε·n."""
    unit = np.asarray(direction, float) / np.linalg.norm(direction)
    return symmetric_product(unit, unit)
