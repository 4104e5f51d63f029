"""Voigt notation: xx, yy, zz, yz, xz, xy, with engineering shear strain."""

from collections.abc import Sequence

import numpy as np

from uqkernels.arrays import Array

COMPONENTS = ("xx", "yy", "zz", "yz", "xz", "xy")
OUT_OF_PLANE = [2, 3, 4]
TWICE_SHEAR = np.array([1.0, 1, 1, 2, 2, 2])


def kernel_order(ndim: int) -> list[int]:
    """`tensor[kernel_order]` is the tensor on the kernels' axes, which are z, x, y for a 2D grid."""
    return [0, 1, 2, 3, 4, 5] if ndim == 3 else [2, 0, 1, 5, 3, 4]


def dyad(direction: Sequence[float] | Array) -> Array:
    """n⊗n as a stress, for the unit vector n along `direction`. Its product with a strain is n·ε·n."""
    x, y, z = np.asarray(direction, float) / np.linalg.norm(direction)
    return np.array([x * x, y * y, z * z, y * z, x * z, x * y])


def isotropic_stiffness(lame: float, shear: float) -> Array:
    stiffness = np.diag(2 * shear / TWICE_SHEAR)
    stiffness[:3, :3] += lame
    return stiffness
