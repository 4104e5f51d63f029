"""DICOM series, ordered by their slices' positions."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.volume import Volume, by_planes, choose, grey, optional, truncated
from uqkernels.arrays import Array


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return path.name.upper() != "DICOMDIR" and (file.read(132)[128:] == b"DICM" or path.suffix.lower() == ".dcm")


def _pixels(path: Path, header: Any, frame: int | None = None) -> Array:
    try:
        values = optional("pydicom.pixels").pixel_array(path, index=frame)
    except (ValueError, AttributeError, EOFError) as error:
        raise InputError(f"slice {path.name} is truncated or damaged ({error})") from error
    values = grey(values) if header.get("SamplesPerPixel", 1) > 1 else values
    slope, intercept = float(header.get("RescaleSlope") or 1), float(header.get("RescaleIntercept") or 0)
    return np.asarray(values if (slope, intercept) == (1, 0) else values * np.float32(slope) + np.float32(intercept))


def _heights(headers: dict[Path, Any]) -> tuple[dict[Path, float], bool]:
    """Each slice's place in the stack, and whether that is a true position."""
    first = next(iter(headers.values()))
    normal = np.cross(*np.reshape(np.array(first.get("ImageOrientationPatient", (1, 0, 0, 0, 1, 0)), float), (2, 3)))
    if all("ImagePositionPatient" in header for header in headers.values()):
        return {
            path: float(normal @ np.array(header.ImagePositionPatient, float)) for path, header in headers.items()
        }, True
    for key in ("SliceLocation", "InstanceNumber"):
        if all(header.get(key) is not None for header in headers.values()):
            return {path: float(header.get(key)) for path, header in headers.items()}, key == "SliceLocation"
    raise InputError("the slices have no positions or numbers to order them by")


def open_series(paths: list[Path], dataset: str | None) -> Volume:
    pydicom = optional("pydicom")
    series: dict[str, dict[Path, Any]] = defaultdict(dict)
    for path in paths:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if "Rows" in header:
            series[str(header.get("SeriesInstanceUID", "1"))][path] = header
        elif "SOPClassUID" not in header or "Image" in header.SOPClassUID.name:
            raise truncated(f"slice {path.name} ends before its pixels")
    if len(series) == len(paths):  # Some writers give every slice a series of its own.
        series = {"1": {path: header for found in series.values() for path, header in found.items()}}
    headers = choose(series, dataset)
    path, first = next(iter(headers.items()))
    measures = first.get("SharedFunctionalGroupsSequence", [{}])[0].get("PixelMeasuresSequence", [first])[0]
    in_plane = tuple(map(float, measures.get("PixelSpacing") or ())) or (None, None)
    pitch = float(measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 0) or None
    size = (first.Rows, first.Columns)
    if len(headers) == 1:
        frames = int(first.get("NumberOfFrames") or 1)
        return Volume((frames, *size), by_planes(lambda k: _pixels(path, first, k)), "zyx", (pitch, *in_plane), "mm")

    heights, measured = _heights(headers)
    ordered = sorted(heights, key=heights.__getitem__)
    gaps = np.diff([heights[path] for path in ordered])
    usual = np.quantile(gaps, 0.5, method="lower")
    for before, after, gap in zip(ordered, ordered[1:], gaps, strict=False):
        if gap == 0 or abs(gap - usual) > 0.4 * usual:
            fault = "the same position is held by" if gap < usual else "a slice is missing: there is a gap between"
            raise InputError(f"{fault} {before.name} and {after.name}")
    for path, header in headers.items():
        if (header.Rows, header.Columns) != size:
            raise InputError(f"slice {path.name} has the size {(header.Columns, header.Rows)}, unlike the first")
    spacing = (float(gaps.mean()) if measured else pitch, *in_plane)
    return Volume(
        (len(ordered), *size),
        by_planes(lambda k: _pixels(ordered[k], headers[ordered[k]])),
        "zyx",
        spacing,
        "mm",
    )
