"""Amira's and Avizo's uniform lattices: binary, text, zipped or run-length coded."""

import math
import re
import zlib
from typing import IO, NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqengine.resources import require_memory
from uqengine.scans.io.formats.declared import spelled
from uqengine.scans.io.volume import Request, Volume, binary, choose, truncated

_TYPES = {
    "byte": "u1",
    "sbyte": "i1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_FIELD = re.compile(r"Lattice\s*\{\s*(\w+)(?:\[(\d+)\])?\s+(\w+)\s*\}[^@\n]*@(\d+)(?:\s*\((\w+)\s*,\s*(\d+)\))?")
_MARK = re.compile(rb"@(\d+)\s*")


class _Field(NamedTuple):
    kind: str
    components: str
    name: str
    number: str
    coding: str
    coded_bytes: str


def _up_to_a_mark(stream: IO[bytes]) -> tuple[bytes, str]:
    """The text before the next line such as "@1", and its number, which is empty at the end of the file."""
    lines: list[bytes] = []
    for line in iter(stream.readline, b""):
        if mark := _MARK.fullmatch(line):
            return b"".join(lines), mark[1].decode()
        lines.append(line)
    return b"".join(lines), ""


def _run_lengths(data: bytes) -> bytes:
    """A count above 127 is followed by its excess in plain bytes, and any other by one byte to repeat."""
    decoded, at = bytearray(), 0
    while at < len(data):
        count, is_plain = data[at] % 128, data[at] > 127
        decoded += data[at + 1 : at + 1 + count] if is_plain else data[at + 1 : at + 2] * count
        at += 1 + (count if is_plain else 1)
    return bytes(decoded)


def _spacing(header: str, sizes: list[int]) -> tuple[float | None, ...] | None:
    """The bounding box joins the centres of the outer voxels."""
    if not (box := re.search(r"BoundingBox\s+([-+.\deE\s]+)", header)):
        return None
    ends = np.array(box[1].split()[: 2 * len(sizes)], float).reshape(-1, 2)
    return tuple(
        (high - low) / (n - 1) if n > 1 else None for (low, high), n in zip(ends.tolist(), sizes, strict=True)
    )[::-1]


def open_amira(request: Request) -> Volume:
    stream = request.resources.enter_context(request.path.open("rb"))
    if not re.match(r"#\s*(AmiraMesh|Avizo)", first := stream.readline(200).decode("latin-1")):
        raise InputError("the file is damaged, or not an Amira mesh")
    text, number = _up_to_a_mark(stream)
    header = text.decode("latin-1").replace("Âµ", "µ")
    lattice = re.search(r"define\s+Lattice((?:[ \t]+\d+){2,3})", header)
    if not number:
        raise truncated("it ends before its data")
    if not lattice or re.search(r'CoordType\s+"(?!uniform)', header):
        raise InputError("it is not on a uniform lattice; resample it to one in Amira")
    fields = {found[3]: _Field(*found) for found in _FIELD.findall(header)}
    field = choose({each.name: each for each in fields.values()}, request.dataset)
    if int(field.components or 1) > 1 or field.kind not in _TYPES:
        raise InputError(f"its {field.name} are not one number per voxel; save it as greyscale")
    sizes, is_text = list(map(int, lattice[1].split())), "ASCII" in first
    shape, voxels = tuple(sizes[::-1]), math.prod(sizes)
    while number != field.number:
        if not number:
            raise truncated(f"it ends before its {field.name}")
        if (other := fields.get(number)) and not is_text:
            plain = voxels * int(other.components or 1) * np.dtype(_TYPES[other.kind]).itemsize
            stream.seek(int(other.coded_bytes or plain), 1)
        number = _up_to_a_mark(stream)[1]

    dtype = np.dtype(("<" if "LITTLE" in first else ">") + _TYPES[field.kind])
    unit = re.search(r'Coordinates\s+"([^"]*)"', header)
    stated = _spacing(header, sizes), spelled(unit[1]) if unit else ""
    if not is_text and not field.coding:
        return Volume(shape, binary(stream, stream.tell(), shape, dtype, request.path.stat().st_size), "zyx", *stated)
    require_memory(
        voxels * (60 if is_text else 2 * dtype.itemsize),
        "such an Amira file is read whole, which",
        "save it as plain binary",
    )
    if is_text:
        values = np.array(_up_to_a_mark(stream)[0].split(), float)
    elif field.coding in ("HxZip", "HxByteRLE"):
        data = stream.read(int(field.coded_bytes))
        data = zlib.decompress(data) if field.coding == "HxZip" else _run_lengths(data)
        values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
    else:
        raise InputError(f"its compression {field.coding} is unknown; save it as plain binary")
    if values.size < voxels:
        raise truncated()
    return Volume(shape, values[:voxels].reshape(shape).__getitem__, "zyx", *stated)
