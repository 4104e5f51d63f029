"""TIFF stacks: plain, ImageJ, OME and BigTIFF.

The stored numbers are used as they are. MinIsWhite tags and palettes only say how to display them.
"""

import logging
import math
import struct
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from uqengine.errors import InputError
from uqengine.scans.io.formats.declared import (
    in_unit_of_last,
    inverting_note,
    spelled,
    split_channel,
    with_axes,
)
from uqengine.scans.io.volume import Request, Volume, Window, binary, by_planes, choose, grey, truncated
from uqengine.scans.legacy import once_read_as
from uqkernels.arrays import Array

_MOST_CHANNELS = 4
"""Programs that are not told the axes call a stack's slices channels or times, so more than this are slices."""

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


def inversion_notes(page: Any) -> list[str]:
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        return [inverting_note("MinIsWhite tag")]
    palette = page.colormap
    is_inverted = palette is not None and np.all(palette == palette[0]) and palette[0, 0] > palette[0, -1]
    return [inverting_note("inverting palette")] if is_inverted else []


def voxel_size(tiff: Any, image: int = 0, guess_depth: bool = False) -> tuple[tuple[float | None, ...] | None, str]:
    """Along z, y and x, and its unit."""
    if tiff.is_ome:
        pixels = list(ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}Pixels"))[image].attrib
        units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"]
        return in_unit_of_last([pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"], units)
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    x, y = (1 / dots if dots else None for dots in page.resolution)
    if imagej:
        unit = imagej.get("unit", "")
        # ImageJ leaves out a depth of 1, but so do programs that never set it. Only a unit for z tells them apart.
        is_stated = "zunit" in imagej or (guess_depth and 0.1 <= (x or 0) <= 1)
        is_one = spelled(unit) and imagej.get("images", 1) > 1 and is_stated
        depth = imagej.get("spacing", 1.0 if is_one else None)
        return in_unit_of_last((depth, y, x), (imagej.get("zunit", unit), imagej.get("yunit", unit), unit))
    # Dots per inch are a printer's setting, not a measurement.
    return ((None, y, x), "cm") if page.resolutionunit == tifffile.RESUNIT.CENTIMETER else (None, "")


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


def _letters(series: Any, shape: tuple[int, ...]) -> str:
    """One for each axis. Of those that the file leaves unnamed, the last are x, y and z."""
    letters = [axis.lower() for axis in series.axes if axis != "S" or series.keyframe.samplesperpixel == 1]
    long = [n for n, size in enumerate(shape) if size > 1 and letters[n] not in "xyz"]
    has_depth = any(size > 1 for letter, size in zip(letters, shape, strict=True) if letter == "z")
    if len(long) == 1 and not has_depth and shape[long[0]] > _MOST_CHANNELS:
        letters = ["q" if n == long[0] or letter == "z" else letter for n, letter in enumerate(letters)]
    unnamed = sorted(
        (n for n, letter in enumerate(letters) if letter not in "xyzct"), key=lambda n: (shape[n] == 1, -n)
    )
    for n, letter in zip(unnamed, [letter for letter in "xyz" if letter not in letters], strict=False):
        letters[n] = letter
    return "".join(letters)


def _unfolded(stack: Volume, shape: tuple[int, ...]) -> Volume:
    """The stack with the series' own axes, all but two of which run through its pages."""
    if len(shape) == 3 or shape[-2:] != stack.shape[1:]:
        return stack
    pages = np.arange(stack.shape[0]).reshape(shape[:-2])

    def read(window: Window) -> Array:
        chosen = pages[window[:-2]]
        planes = np.concatenate([stack.read((slice(n, n + 1), *window[-2:])) for n in chosen.ravel().tolist()])
        return planes.reshape(*chosen.shape, *planes.shape[1:])

    return replace(stack, shape=shape, read=read)


def _as_declared(stack: Volume, series: Any, request: Request, channel: str | None) -> Volume:
    is_colour = series.keyframe.samplesperpixel > 1
    shape = tuple(n for axis, n in zip(series.axes, series.shape, strict=True) if axis != "S" or not is_colour)
    whole, letters = _unfolded(stack, shape), _letters(series, shape)
    if whole.shape != shape and sum(n > 1 for n in shape) > 3:
        raise InputError(f"it has the axes {series.axes} of sizes {series.shape}; save one channel and time as a stack")
    if whole.shape != shape or (len(shape) == 2 and letters == "yx"):
        return stack
    if sizes := stack.spacing:  # The resolution is the pages', whatever their axes are called.
        whole = replace(whole, spacing=(*[sizes[0]] * (len(shape) - 2), *sizes[1:]))
    volume = with_axes(whole, letters, request, channel)
    if "z" in letters and (named := series.axes.replace("S", "")[letters.index("z") :][:1]) in ("C", "T"):
        volume.notes.append(f"its {'channels' if named == 'C' else 'times'} are so many that they are taken as slices")
    return volume


def open_tiff(request: Request) -> Volume:
    tiff: Any = request.resources.enter_context(tifffile.TiffFile(request.path))
    _check_whole(tiff)
    notes = inversion_notes(tiff.pages.first)
    if _one_plane_each(tiff) and request.dataset is None:
        return Volume(*_stack([series.pages[0] for series in tiff.series]), "zyx", *voxel_size(tiff), notes)

    wanted, channel = split_channel(request.dataset)
    number = choose({str(n): n for n in range(len(tiff.series))}, wanted)
    series = tiff.series[number]
    page = series.keyframe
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
    image = number if tiff.is_ome else 0
    stack = Volume(shape, read, "zyx", *voxel_size(tiff, image), notes)
    former = replace(stack, spacing=voxel_size(tiff, image, guess_depth=True)[0])
    return once_read_as(_as_declared(stack, series, request, channel), former)
