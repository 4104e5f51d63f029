"""Zeiss's .uint16_scv and .uint8_scv: a raw volume, x fastest, behind a binary header."""

import struct

from uqengine.errors import InputError
from uqengine.scans.io.volume import Request, Volume, binary, truncated

_HEADER = struct.Struct("<6i3d")
"""Its length, whether z is mirrored, the bits of a voxel, the voxels along x, y and z, and their size in mm."""


def open_scv(request: Request) -> Volume:
    stream, size = request.resources.enter_context(request.path.open("rb")), request.path.stat().st_size
    if size < _HEADER.size:
        raise truncated("it ends within its header")
    start, is_mirrored, bits, *numbers = _HEADER.unpack(stream.read(_HEADER.size))
    shape, spacing = tuple(numbers[:3][::-1]), tuple(numbers[3:][::-1])
    bits = bits or (8 if request.path.suffix.lower() == ".uint8_scv" else 16)
    if start < _HEADER.size or bits not in (8, 16) or min(shape) < 1:
        raise InputError("its header is not that of a Zeiss volume; describe the data with shape=, dtype= and header=")
    notes = ["the header marks z as mirrored; the slices are read in their stored order"] if is_mirrored else []
    return Volume(shape, binary(stream, start, shape, f"<u{bits // 8}", size), "zyx", spacing, "mm", notes)


def refuse_txm(_: Request) -> Volume:
    raise InputError(
        "Zeiss's .txm and .txrm are not read; export the reconstructed volume as TIFF slices or DICOM, "
        "from XMController or Dragonfly, and give the voxel size with spacing="
    )
