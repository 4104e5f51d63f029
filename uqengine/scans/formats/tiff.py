"""TIFF stacks: plain, ImageJ, OME and BigTIFF.

The stored numbers are used as they are. MinIsWhite tags and palettes only say how to display them.
"""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from uqengine.errors import InputError
from uqengine.scans.volume import Request, Volume, Window, binary, by_planes, choose, grey, truncated
from uqkernels.arrays import Array

_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_MICRONS = ("micron", "microns", "um", "μm", "\\u00B5m")

# Damage is reported as an error here; tifffile's own log lines would only repeat it.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def _check_whole(tiff: Any) -> None:
    """tifffile quietly returns the pages before a cut."""
    handle, pages = tiff.filehandle, len(tiff.pages)
    if not pages:
        raise truncated("it has no page")
    handle.seek(tiff.pages.next_page_offset)
    pointer = handle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise truncated(f"it ends after page {pages}")
    last = tiff.pages[pages - 1]
    if any(start + size > handle.size for start, size in zip(last.dataoffsets, last.databytecounts, strict=False)):
        raise truncated(f"it ends within page {pages}")
    declared = (tiff.imagej_metadata or {}).get("images", 0)
    if declared * math.prod(last.shape) > sum(series.size for series in tiff.series):
        raise truncated(f"it should hold {declared} images")


def page_values(page: Any) -> Array:
    pixels, axes = page.asarray(), page.keyframe.axes
    return grey(np.moveaxis(pixels, axes.index("S"), -1)) if "S" in axes else np.asarray(pixels)


def _in_unit_of_x(sizes: Sequence[Any], units: Sequence[str]) -> tuple[tuple[float | None, ...], str]:
    metres = [_METRES.get(_spelled(unit), 1.0) for unit in units]
    converted = (size and float(size) * factor / metres[-1] for size, factor in zip(sizes, metres, strict=True))
    return tuple(converted), _spelled(units[-1])


def voxel_size(tiff: Any, image: int = 0) -> tuple[tuple[float | None, ...] | None, str]:
    """Along z, y and x, and its unit."""
    if tiff.is_ome:
        pixels = list(ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}Pixels"))[image].attrib
        units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"]
        return _in_unit_of_x([pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"], units)
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    x, y = (1 / dots if dots else None for dots in page.resolution)
    if imagej:
        unit = imagej.get("unit", "")
        # ImageJ leaves out a depth of 1. So do programs that never set it, which a wild proportion betrays.
        is_one = _spelled(unit) and imagej.get("images", 1) > 1 and ("zunit" in imagej or 0.1 <= (x or 0) <= 1)
        depth = imagej.get("spacing", 1.0 if is_one else None)
        return _in_unit_of_x((depth, y, x), (imagej.get("zunit", unit), imagej.get("yunit", unit), unit))
    # Dots per inch are a printer's setting, not a measurement.
    return ((None, y, x), "cm") if page.resolutionunit == tifffile.RESUNIT.CENTIMETER else (None, "")


def _spelled(unit: str) -> str:
    return "µm" if unit in _MICRONS else "" if unit in ("pixel", "pixels") else unit


def _one_plane_each(tiff: Any) -> bool:
    return len(tiff.series) > 1 and all(
        len(series.pages) == 1 and series.size == series.keyframe.size for series in tiff.series
    )


def _stack(pages: Any) -> tuple[tuple[int, ...], Callable[[Window], Array]]:
    first = pages[0].keyframe

    def plane(index: int) -> Array:
        if pages[index] is None:
            raise truncated(f"page {index + 1} is missing")
        values = page_values(pages[index])
        if values.shape != (first.imagelength, first.imagewidth):
            raise InputError(f"page {index + 1} has the size {values.shape[::-1]}, unlike the first")
        return values

    return (len(pages), first.imagelength, first.imagewidth), by_planes(plane)


def open_tiff(request: Request) -> Volume:
    tiff: Any = request.resources.enter_context(tifffile.TiffFile(request.path))
    _check_whole(tiff)
    notes = ["the MinIsWhite tag was ignored: high values count as bright"] if tiff.pages.first.photometric == 0 else []
    if _one_plane_each(tiff) and request.dataset is None:
        return Volume(*_stack([series.pages[0] for series in tiff.series]), "zyx", *voxel_size(tiff), notes)

    number = choose({str(n): n for n in range(len(tiff.series))}, request.dataset)
    series = tiff.series[number]
    page = series.keyframe
    stacked = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS" and n > 1]
    if len(stacked) > 1:
        raise InputError(f"it has the axes {series.axes} of sizes {series.shape}; save one channel and time as a stack")
    shape: tuple[int, ...] = (series.size // (page.size // page.imagedepth), page.imagelength, page.imagewidth)
    if series.kind == "shaped" and series.ndim == 3 and page.samplesperpixel == 1:
        shape = tuple(series.shape)  # tifffile stores a last axis of one voxel in another way.
    if series.dataoffset is not None and page.samplesperpixel == 1:
        stream = request.resources.enter_context(request.path.open("rb"))
        read = binary(stream, series.dataoffset, shape, series.dtype.newbyteorder(tiff.byteorder), tiff.filehandle.size)
    elif page.imagedepth > 1 or shape[1:] != (page.imagelength, page.imagewidth):
        read = series.asarray().reshape(shape).__getitem__
    else:
        shape, read = _stack(series.pages)
    return Volume(shape, read, "zyx", *voxel_size(tiff, number if tiff.is_ome else 0), notes)
