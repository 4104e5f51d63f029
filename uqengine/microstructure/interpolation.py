"""Sampling a periodic field on another grid."""

import numpy as np
import scipy.ndimage

from uqkernels.arrays import Array


def interpolated(field: Array, cells: Array, shape: tuple[int, ...]) -> Array:
    """The values at a box's voxel centres, from a smooth field over one of its cells."""
    ratio = cells * field.shape / np.array(shape)
    return np.asarray(
        scipy.ndimage.affine_transform(field, np.diag(ratio), (ratio - 1) / 2, shape, order=1, mode="grid-wrap")
    )
