"""Creating arrays, or finding those of an earlier run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

_COMPRESSOR = ZstdCodec(level=3, checksum=True)
_GROWING = {"sample": 2**16, "iteration": 2**10, "scan": 2**5}
"""The chunks along dimensions that may grow."""


def declare(group: zarr.Group, name: str, dims: tuple[str, ...], shape: tuple[int, ...], **details: Any) -> Any:
    """Creates an array, or finds the one that an earlier run made and brings it to this shape."""
    try:
        array: Any = group[name]
    except (KeyError, ValueError) as error:  # The second if its metadata is cut short.
        details |= {"overwrite": isinstance(error, ValueError), "compressors": _COMPRESSOR}
        return group.create_array(name, shape=shape, dimension_names=dims, **details)
    if array.shape != shape:
        array.resize(shape)
    return array


def declare_like(group: zarr.Group, name: str, dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any]) -> Any:
    """An array for these values, which are to be written whole."""
    values = np.asarray(values)
    chunks = tuple(_GROWING.get(dim, size) for dim, size in zip(dims, values.shape, strict=True))
    dtype = str if values.dtype.kind in "UO" else values.dtype
    return declare(group, name, dims, values.shape, dtype=dtype, chunks=chunks, attributes=dict(attrs))
