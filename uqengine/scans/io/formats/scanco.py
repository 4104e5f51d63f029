"""Scanco's .isq and .aim. The values are the stored ones, with no calibration to density."""

import math
import struct

import numpy as np

from uqengine.errors import InputError
from uqengine.resources import require_memory
from uqengine.scans.io.volume import Request, Volume, binary, truncated
from uqengine.scans.legacy import Conventions
from uqkernels.arrays import Array

_BLOCK = 512
_WIDE = b"AIMDATA_V030   \0"
_TYPES = {0x010001: "i1", 0x0D0001: "u1", 0x160001: "u1", 0x020002: "<i2", 0x170002: "<u2", 0x030004: "<i4"}
_VAX_FLOATS, _CUBES, _RUNS, _TWO_VALUED_RUNS = 0x1A0004, 0x060001, 0x080002, 0x150001


def open_isq(request: Request) -> Volume:
    stream = request.resources.enter_context(request.path.open("rb"))
    header = stream.read(_BLOCK)
    if not header.startswith(b"CTDATA-HEADER_V1"):
        raise InputError("the file is damaged, or not Scanco's ISQ")
    if struct.unpack_from("<i", header, 16)[0] != 3:
        raise InputError("it holds radiographs or raw projections, and no reconstructed volume")
    shape, lengths = (struct.unpack_from("<3i", header, at)[::-1] for at in (44, 56))
    start = _BLOCK * (struct.unpack_from("<i", header, 508)[0] + 1)
    read = binary(stream, start, shape, "<i2", request.path.stat().st_size)
    return Volume(shape, read, "zyx", tuple(np.divide(lengths, shape).tolist()), "µm")


def _from_vax(words: Array) -> Array:
    """Beside IEEE's, these floats have their halves swapped and an exponent that is two too large."""
    return np.asarray(((words << 16) | (words >> 16)).view(np.float32) / 4)


def _unpacked(kind: int, data: Array, shape: tuple[int, ...], size_bytes: int, conventions: Conventions) -> Array:
    if kind == _CUBES:  # A byte holds 2 × 2 × 2 voxels, and the last one their value.
        halves = [(n + 1) // 2 for n in shape]
        if data.size <= math.prod(halves):
            raise truncated()
        bits = np.unpackbits(data[: math.prod(halves)], bitorder="little").reshape(*halves, 2, 2, 2)
        whole = bits.transpose(0, 3, 1, 4, 2, 5).reshape([2 * n for n in halves])
        return np.asarray(whole[tuple(map(slice, shape))] * (data[math.prod(halves)] or np.uint8(127)))
    runs = data[size_bytes : int.from_bytes(data[:size_bytes].tobytes(), "little")]
    if kind == _RUNS:
        pairs = runs[:-1:2], runs[1::2]  # Each is a value and a length.
        values = np.repeat(*(pairs[::-1] if conventions.swaps_aim_runs else pairs))
    else:  # The two values take turns, but a length of 255 means 254 and no turn.
        lengths = runs[2:]
        turns = np.cumsum(lengths != 255) - (lengths != 255)
        values = np.repeat(runs[:2][turns % 2], lengths.clip(max=254))
    if values.size < math.prod(shape):
        raise truncated()
    if values.size > math.prod(shape) and kind == _RUNS and not conventions.swaps_aim_runs:
        raise InputError(f"the file is damaged: its runs hold {values.size:,} voxels, not {math.prod(shape):,}")
    return values[: math.prod(shape)].reshape(shape)


def open_aim(request: Request) -> Volume:
    stream, size = request.resources.enter_context(request.path.open("rb")), request.path.stat().st_size
    header = stream.read(_BLOCK)
    is_wide = header.startswith(_WIDE)
    first, whole = (len(_WIDE), "q") if is_wide else (0, "i")
    parts = struct.unpack_from(f"<3{whole}", header, first)
    if parts[0] != 5 * struct.calcsize(whole):
        raise InputError("the file is damaged, or not Scanco's AIM of version 2 or 3")
    at, start = first + parts[0] + (12 if is_wide else 20), first + sum(parts)
    kind, *numbers = struct.unpack_from(f"<i21{whole}3{'q' if is_wide else 'I'}", header, at)
    shape, sizes = tuple(numbers[3:6][::-1]), np.array(numbers[21:][::-1])
    spacing = tuple((sizes * 1e-6 if is_wide else _from_vax(sizes.astype(np.uint32))).tolist())
    if kind in _TYPES:
        return Volume(shape, binary(stream, start, shape, _TYPES[kind], size), "zyx", spacing, "mm")
    if kind == _VAX_FLOATS and not is_wide:
        words = binary(stream, start, shape, "<u4", size)
        return Volume(shape, lambda window: _from_vax(words(window)), "zyx", spacing, "mm")
    if kind not in (_CUBES, _RUNS, _TWO_VALUED_RUNS):
        raise InputError(f"its type of data, {kind:#x}, cannot be read here; convert it to short or char in IPL")
    require_memory(2 * math.prod(shape) + 20 * size, "a compressed AIM is read whole, which", "save it uncompressed")
    stream.seek(start)
    # Runs leave out the image's offset, which is a margin of zeros on every side.
    margins = [0] * 3 if kind == _CUBES or request.conventions.swaps_aim_runs else numbers[6:9][::-1]
    inner = tuple(n - 2 * margin for n, margin in zip(shape, margins, strict=True))
    if min(inner) < 1 or min(margins) < 0:
        raise InputError("the file is damaged: its offset does not fit its size")
    values = _unpacked(kind, np.frombuffer(stream.read(), np.uint8), inner, struct.calcsize(whole), request.conventions)
    values = np.pad(values, [(margin, margin) for margin in margins])
    return Volume(shape, values.__getitem__, "zyx", spacing, "mm")
