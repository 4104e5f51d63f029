"""Whole cells that do not fill a box, as those of a cylinder do not.

An aligned scan is the box around them. Its other places hold copies of the nearest whole cell, so that it remains an
image of the lattice, and its attribute `copies` lists those places. Whatever counts or draws cells leaves them out.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.ndimage

from uqkernels.arrays import Array

COPIES = "copies"


def whole_places(attrs: Mapping[str, Any], cells: Sequence[int] | Array) -> Array:
    """True for each of a scan's cells that is no copy. One cell that was cut from a block has none."""
    whole = np.ones(tuple(cells), bool)
    for place in () if "cell" in attrs else attrs.get(COPIES, ()):
        whole[tuple(place)] = False
    return whole


def fill_with_copies(block: Array, whole: Array) -> None:
    size = np.floor_divide(block.shape, whole.shape)
    nearest = scipy.ndimage.distance_transform_edt(~whole, return_distances=False, return_indices=True)
    for place in np.argwhere(~whole):
        source = nearest[(slice(None), *place)]
        block[tuple(map(slice, place * size, (place + 1) * size))] = block[
            tuple(map(slice, source * size, (source + 1) * size))
        ]
