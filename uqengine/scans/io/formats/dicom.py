"""DICOM series, ordered by their slices' positions."""

import io
import struct
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from uqengine.errors import InputError
from uqengine.scans.io.formats.declared import inverting_note
from uqengine.scans.io.volume import Volume, by_planes, choose, grey, optional, truncated
from uqkernels.arrays import Array

Slice = tuple[Path, Any, int]
"""A file, its header, and a frame in it."""


def _starts_with_elements(start: bytes) -> bool:
    """Whether it opens as a data set does: with two elements of the first groups, in rising order."""
    order = ">" if start[:2] == b"\0\x08" else "<"
    at, tags = 0, []
    while len(tags) < 2 and at + 12 <= len(start):
        group, element, length = struct.unpack_from(f"{order}HHI", start, at)
        kind = start[at + 4 : at + 6]
        if kind in (b"OB", b"UN"):
            length = 4 + struct.unpack_from(f"{order}I", start, at + 8)[0]
        elif kind.isalpha() and kind.isupper():
            length = struct.unpack_from(f"{order}H", start, at + 6)[0]
        tags.append((group, element))
        at += 8 + length
    return len(tags) == 2 and tags[0] < tags[1] and tags[0][0] in (0, 2, 8) and tags[1][0] in (0, 2, 8)


def is_dicom(path: Path, may_lack_preamble: bool) -> bool:
    if path.name.upper() == "DICOMDIR":
        return False
    with path.open("rb") as file:
        start = file.read(512)
    if start[128:132] == b"DICM" or path.suffix.lower() == ".dcm":
        return True
    return may_lack_preamble and _starts_with_elements(start.removeprefix(b"DICM"))


def _dataset(path: Path, with_pixels: bool) -> Any:
    """Older files have no preamble, and may not state their transfer syntax, which then is the one they parse in."""
    pydicom = optional("pydicom")
    with path.open("rb") as file:
        has_only_prefix = file.read(4) == b"DICM" and file.read(128)[124:] != b"DICM"
        file.seek(0)
        source = io.BytesIO(bytes(128) + file.read()) if has_only_prefix else file
        found = pydicom.dcmread(source, stop_before_pixels=not with_pixels, force=True)
    if has_only_prefix:
        found.preamble = None
    if "TransferSyntaxUID" not in found.file_meta:
        is_implicit, is_little_endian = found.original_encoding
        explicit = pydicom.uid.ExplicitVRLittleEndian if is_little_endian else pydicom.uid.ExplicitVRBigEndian
        found.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian if is_implicit else explicit
        found.preamble = None
    return found


def _of_frame(header: Any, frame: int, group: str) -> Any:
    """Where a frame's entries stand: among its own, among those that the frames share, or at the top."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    found = (groups.get(group) for groups in (*own, *header.get("SharedFunctionalGroupsSequence", [])))
    return next((entries[0] for entries in found if entries), header)


def _decoder(syntax: Any) -> Callable[[bytes], Array] | None:
    """For the compressions that pydicom needs a further package for."""
    uid = optional("pydicom.uid")
    if syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit):
        return imagecodecs.jpeg_decode
    if syntax in uid.JPEGLSTransferSyntaxes:
        return imagecodecs.jpegls_decode
    return imagecodecs.jpeg2k_decode if syntax in (uid.HTJ2K, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL) else None


def _stored(path: Path, header: Any, frame: int, whole: Callable[[Path], Any]) -> Array:
    pixels, syntax = optional("pydicom.pixels"), header.file_meta.TransferSyntaxUID
    if decode := _decoder(syntax):
        frames = int(header.get("NumberOfFrames") or 1)
        values = decode(optional("pydicom.encaps").get_frame(whole(path).PixelData, frame, number_of_frames=frames))
        # These codecs know no sign, so it is carried up from the highest stored bit.
        values = values.astype(f"{'i' if header.PixelRepresentation else 'u'}{header.BitsAllocated // 8}")
        spare = header.BitsAllocated - header.BitsStored
        return np.asarray((values << spare) >> spare)
    try:
        is_known = pixels.get_decoder(syntax).is_available
    except NotImplementedError:
        is_known = False
    if not is_known:
        raise InputError(f"its compression, {syntax.name}, cannot be read; export the series uncompressed")
    is_read_whole = syntax.is_deflated or header.preamble is None
    return np.asarray(pixels.pixel_array(whole(path) if is_read_whole else path, index=frame))


def _rescaled(values: Array, header: Any, frame: int) -> Array:
    scaling = _of_frame(header, frame, "PixelValueTransformationSequence")
    slope, intercept = float(scaling.get("RescaleSlope") or 1), float(scaling.get("RescaleIntercept") or 0)
    return np.asarray(values if (slope, intercept) == (1, 0) else values * np.float32(slope) + np.float32(intercept))


def _pixels(path: Path, header: Any, frame: int, whole: Callable[[Path], Any]) -> Array:
    try:
        values = _stored(path, header, frame, whole)
    except InputError:
        raise
    except (ValueError, AttributeError, EOFError, RuntimeError) as error:
        raise InputError(f"slice {path.name} is truncated or damaged ({error})") from error
    return _rescaled(grey(values) if header.get("SamplesPerPixel", 1) > 1 else values, header, frame)


def _padding(slices: list[Slice]) -> tuple[tuple[float, float], ...]:
    ranges = set()
    for _, header, frame in slices:
        if isinstance(value := header.get("PixelPaddingValue"), int):
            ends = np.array([value, header.get("PixelPaddingRangeLimit", value)])
            # Writers mix up the signed and the unsigned form of this entry.
            low, high = sorted(_rescaled(ends.astype("i2" if header.PixelRepresentation else "u2"), header, frame))
            ranges.add((float(low), float(high)))
    return tuple(ranges)


def _orientation(one: Slice) -> Array:
    turned = _of_frame(*one[1:], "PlaneOrientationSequence").get("ImageOrientationPatient")
    return np.array(turned or (1, 0, 0, 0, 1, 0), float).reshape(2, 3)


def _position(one: Slice) -> Any:
    return _of_frame(*one[1:], "PlanePositionSequence").get("ImagePositionPatient")


def _distortion(slices: list[Slice], heights: Array, pixel: float | None) -> str:
    """Of slices in their order. Positions are rounded, so a part of a voxel is no fault."""
    plane, gap = _orientation(slices[0]), np.ptp(heights) / (len(slices) - 1)
    if any(np.abs(_orientation(one) - plane).max() > 0.01 for one in slices):
        return "its slices are not parallel"
    tilt = abs(float(slices[0][1].get("GantryDetectorTilt") or 0))
    if all(points := list(map(_position, slices))) and len(set(map(str, points))) > 1:
        aside = np.linalg.norm((np.array(points, float) - np.array(points[0], float)) @ plane.T, axis=1).max()
        tilt = np.degrees(np.arctan2(aside, np.ptp(heights))) if aside > 0.5 * (pixel or gap) else 0
    if tilt:
        return f"its slices are sheared, as by a gantry tilt of {tilt:.2g}°"
    if np.abs(heights - np.linspace(heights[0], heights[-1], len(heights))).max() > 0.4 * gap:
        return (
            f"the gaps between its slices are uneven, from {np.diff(heights).min():.4g} to {np.diff(heights).max():.4g}"
        )
    return ""


def _heights(slices: list[Slice]) -> tuple[list[float], bool]:
    """Each slice's place in the stack, and whether that is a true position."""
    normal, points = np.cross(*_orientation(slices[0])), list(map(_position, slices))
    if len({path for path, _, _ in slices}) == 1 and len(set(map(str, points))) == 1:
        return list(range(len(slices))), False
    if all(points):
        return (np.array(points, float) @ normal).tolist(), True
    for key in ("SliceLocation", "InstanceNumber"):
        if all(header.get(key) is not None for _, header, _ in slices):
            return [float(header.get(key)) for _, header, _ in slices], key == "SliceLocation"
    raise InputError("the slices have no positions or numbers to order them by")


def open_series(paths: list[Path], dataset: str | None) -> Volume:
    series: dict[str, dict[Path, Any]] = defaultdict(dict)
    for path in paths:
        header = _dataset(path, with_pixels=False)
        if "Rows" in header:
            series[str(header.get("SeriesInstanceUID", "1"))][path] = header
        elif "SOPClassUID" not in header or "Image" in header.SOPClassUID.name:
            raise truncated(f"slice {path.name} ends before its pixels")
    if len(series) == len(paths):  # Some writers give every slice a series of its own.
        series = {"1": {path: header for found in series.values() for path, header in found.items()}}
    headers = choose(series, dataset)
    slices = [
        (path, header, k) for path, header in headers.items() for k in range(int(header.get("NumberOfFrames") or 1))
    ]
    heights, measured = _heights(slices)
    slices, gaps = [slices[k] for k in np.argsort(heights)], np.diff(sorted(heights))
    for before, after, gap in zip(slices, slices[1:], gaps, strict=False):
        usual = np.quantile(gaps, 0.5, method="lower")
        if gap == 0 or abs(gap - usual) > 0.4 * usual:
            fault = "the gaps are uneven, or a slice is missing:"
            fault = f"{fault} there are {gap:.4g}, not {usual:.4g}, between" if gap else "the same position is held by"
            raise InputError(f"{fault} {before[0].name} and {after[0].name}")
    first = slices[0][1]
    for path, header in headers.items():
        if (header.Rows, header.Columns) != (first.Rows, first.Columns):
            raise InputError(f"slice {path.name} has the size {(header.Columns, header.Rows)}, unlike the first")

    measures = _of_frame(first, 0, "PixelMeasuresSequence")
    in_plane = tuple(map(float, measures.get("PixelSpacing") or ())) or (None, None)
    pitch = gaps.mean() if measured else measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    whole = lru_cache(1)(lambda path: _dataset(path, with_pixels=True))
    return Volume(
        (len(slices), first.Rows, first.Columns),
        by_planes(lambda k: _pixels(*slices[k], whole)),
        "zyx",
        (pitch and float(pitch), *in_plane),
        "mm",
        notes=[inverting_note("MONOCHROME1 tag")] if first.get("PhotometricInterpretation") == "MONOCHROME1" else [],
        padding=_padding(slices),
        distortion=_distortion(slices, np.sort(heights), in_plane[0]) if len(slices) > 1 else "",
    )
