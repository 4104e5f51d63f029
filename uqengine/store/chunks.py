"""Reading arrays that may be damaged."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from zarr.codecs import BytesCodec, VLenUTF8Codec, ZstdCodec
from zarr.storage import LocalStore

from uqengine.files import retried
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


def _is_one_plain_file(array: Any, region: Region) -> bool:
    """Whether the region is one whole chunk of a local array, with the codecs that `arrays.declare` gives it."""
    return (
        isinstance(array.store, LocalStore)
        and tuple(map(type, array.metadata.codecs)) in ((BytesCodec, ZstdCodec), (VLenUTF8Codec, ZstdCodec))
        and all(
            part.start % step == 0 and part.stop == min(part.start + step, size)
            for part, step, size in zip(region, array.chunks, array.shape, strict=True)
        )
    )


def _read_file(array: Any, region: Region) -> Array:
    """A store has hundreds of tiny arrays, and Zarr's asynchronous pipeline takes ten times as long for each."""
    key = array.metadata.encode_chunk_key(tuple(part.start // n for part, n in zip(region, array.chunks, strict=True)))
    shape, codec = tuple(part.stop - part.start for part in region), array.metadata.codecs[0]
    try:
        data = Zstd().decode(retried((array.store.root / array.path / key).read_bytes))
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return blank(array, shape)
    if isinstance(codec, VLenUTF8Codec):
        chunk = VLenUTF8().decode(data)
    else:
        chunk = np.frombuffer(
            data, array.dtype.newbyteorder(codec.to_dict().get("configuration", {}).get("endian", "="))
        )
    return np.array(chunk.reshape(array.chunks)[tuple(map(slice, shape))], array.dtype)


def decoded(array: Any, region: Region) -> Array | None:
    """The values in this region, or None if a chunk is corrupt or truncated."""
    try:
        return _read_file(array, region) if _is_one_plain_file(array, region) else np.asarray(array[region])
    except (RuntimeError, ValueError):
        return None


def read_or_blank(array: Any, region: Region) -> Array:
    """A chunk that does not decode reads like a missing one."""
    values = decoded(array, region)
    return blank(array, tuple(part.stop - part.start for part in region)) if values is None else values
