"""The checksums of format 2. Stores hold them, so they never change.

They let a reader tell a result from a chunk that is missing, which reads as the fill value, or that is an old copy.
"""

import zlib
from typing import Any

import numpy as np

from uqkernels.arrays import Array

FOLDER = "_checksums"
"""In each group of results: one array for each status, and one for each field. Readers are not told of it."""

WHOLE = "checksums"
"""The root's attribute for the arrays that are written whole: by path, the shape and the checksum."""


def is_fill(values: Array, fill: Any) -> Array:
    return np.asarray(np.isnan(values) if values.dtype.kind == "f" else values == fill)


def _numbers(values: Array) -> Array:
    """64 bits for each value, the same for every NaN."""
    if values.dtype.kind in "OTU":
        codes = [zlib.crc32(text.encode()) for text in values.ravel().tolist()]
        return np.array(codes, np.uint64).reshape(values.shape)
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), np.nan, values).astype(np.float64).view(np.uint64)
    return values.astype(np.uint64)


def _scrambled(numbers: Array) -> Array:
    """The finaliser of SplitMix64."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(numbers ^ (numbers >> np.uint64(31)))


def row_terms(name: str, values: Array, fill: Any, row_axes: int) -> Array:
    """What one variable adds, modulo 2⁶⁴, to the checksum of each row. The first `row_axes` axes count the rows.

    A fill value adds nothing, so a variable that a later version brings leaves older rows as they are.
    """
    values = values.reshape(*values.shape[:row_axes], -1)
    salts = _scrambled(np.arange(values.shape[-1], dtype=np.uint64) + np.uint64(zlib.crc32(name.encode()) << 32))
    terms = _scrambled(_numbers(values) ^ salts)
    terms[is_fill(values, fill)] = 0
    return np.asarray(terms.sum(axis=-1, dtype=np.uint64))


def checksum(values: Array) -> int:
    """Of a whole array. It is never 0, which stands for none."""
    if values.dtype.kind in "OTU":
        values = _numbers(values)
    elif values.dtype.kind == "f" and (gaps := np.isnan(values)).any():
        values = np.where(gaps, np.nan, values)
    return 2**32 + zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)


def image_checksums(images: Array, space_axes: int) -> Array:
    """One for each image, which is the last axes."""
    sums = np.zeros(images.shape[:-space_axes], np.uint64)
    for index in np.ndindex(sums.shape):
        sums[index] = checksum(images[index])
    return sums
