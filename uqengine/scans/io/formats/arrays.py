"""Raw bytes, and NumPy's files. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.io.volume import Request, Volume, binary, choose, is_image, truncated


def open_raw(request: Request) -> Volume:
    size = request.path.stat().st_size
    if request.shape is None:
        raise InputError(f"raw data ({size:,} bytes) needs shape=(nx, ny, nz), and dtype= unless it is uint8")
    try:
        dtype = np.dtype(request.dtype or "uint8")
    except TypeError:
        raise InputError(f"dtype {request.dtype!r} is unknown; try 'uint8', 'uint16', '>u2' or 'float32'") from None
    if dtype.kind not in "biuf":
        raise InputError(f"dtype {request.dtype!r} is not a type of real numbers")
    needed = request.header + math.prod(request.shape) * dtype.itemsize
    if size != needed:
        cause = "it is truncated, or shape or dtype is wrong" if size < needed else "check shape, dtype and header"
        raise InputError(f"it has {size:,} bytes, but {request.shape} values of {dtype.name} need {needed:,}; {cause}")
    stream, shape = request.resources.enter_context(request.path.open("rb")), request.shape[::-1]
    return Volume(shape, binary(stream, request.header, shape, dtype, size), "zyx")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    major, _ = np.lib.format.read_magic(stream)
    return (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(stream)


def _array(stream: IO[bytes], size: int) -> Volume:
    shape, fortran, dtype = _header(stream)
    if dtype.kind not in "biuf":
        raise InputError(
            "it holds Python objects, which are never unpickled"
            if dtype.hasobject
            else f"it holds {dtype}, not numbers"
        )
    shape = shape[::-1] if fortran else shape
    return Volume(shape, binary(stream, stream.tell(), shape, dtype, size), "xyz", reversed=fortran)


def open_npy(request: Request) -> Volume:
    return _array(request.resources.enter_context(request.path.open("rb")), request.path.stat().st_size)


def open_npz(request: Request) -> Volume:
    if not zipfile.is_zipfile(request.path):
        raise truncated("the end of the .npz archive is missing")
    archive = request.resources.enter_context(zipfile.ZipFile(request.path))
    images = {}
    for member in archive.infolist():
        with archive.open(member) as stream:
            shape, _, dtype = _header(stream)
        if is_image(shape, dtype):
            images[member.filename.removesuffix(".npy")] = member
    member = choose(images, request.dataset)
    return _array(request.resources.enter_context(archive.open(member)), member.file_size)
