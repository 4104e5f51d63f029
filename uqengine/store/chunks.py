"""Reading arrays that may be damaged."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from uqkernels.arrays import Array

Region = tuple[slice, ...]


def dims_of(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def space_axes(array: Any) -> int:
    """Two or three for a field, and none for anything else."""
    dims = dims_of(array)
    return len(dims) - dims.index("x") if "x" in dims[1:] else 0


def regions(array: Any) -> Iterator[Region]:
    """Of each chunk."""
    edges = [
        [slice(at, min(at + step, size)) for at in range(0, size, step)]
        for size, step in zip(array.shape, array.chunks, strict=True)
    ]
    return itertools.product(*edges)


def blank(array: Any, shape: tuple[int, ...]) -> Array:
    return np.full(shape, array.fill_value, array.dtype)


def decoded(array: Any, region: Region) -> Array | None:
    """None if a chunk is corrupt or cut short."""
    try:
        return np.asarray(array[region])
    except (RuntimeError, ValueError):
        return None


def read_or_blank(array: Any, region: Region) -> Array:
    """A chunk that does not decode reads like a missing one."""
    values = decoded(array, region)
    return blank(array, tuple(part.stop - part.start for part in region)) if values is None else values
