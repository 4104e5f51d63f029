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


def _of_frame(header: Any, frame: int, group: str) -> Any:
    """Where a frame's entries stand: among its own, among those that the frames share, or at the top."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    found = (groups.get(group) for groups in (*own, *header.get("SharedFunctionalGroupsSequence", [])))
    return next((entries[0] for entries in found if entries), header)


def _pixels(path: Path, header: Any, frame: int) -> Array:
    try:
        values = optional("pydicom.pixels").pixel_array(path, index=frame)
    except (ValueError, AttributeError, EOFError) as error:
        raise InputError(f"slice {path.name} is truncated or damaged ({error})") from error
    values = grey(values) if header.get("SamplesPerPixel", 1) > 1 else values
    scaling = _of_frame(header, frame, "PixelValueTransformationSequence")
    slope, intercept = float(scaling.get("RescaleSlope") or 1), float(scaling.get("RescaleIntercept") or 0)
    return np.asarray(values if (slope, intercept) == (1, 0) else values * np.float32(slope) + np.float32(intercept))


def _heights(slices: list[tuple[Path, Any, int]]) -> tuple[list[float], bool]:
    """Each slice's place in the stack, and whether that is a true position."""
    turned = _of_frame(*slices[0][1:], "PlaneOrientationSequence").get("ImageOrientationPatient", (1, 0, 0, 0, 1, 0))
    normal = np.cross(*np.reshape(np.array(turned, float), (2, 3)))
    points = [
        _of_frame(header, frame, "PlanePositionSequence").get("ImagePositionPatient") for _, header, frame in slices
    ]
    if len({path for path, _, _ in slices}) == 1 and len(set(map(str, points))) == 1:
        return list(range(len(slices))), False
    if all(points):
        return (np.array(points, float) @ normal).tolist(), True
    for key in ("SliceLocation", "InstanceNumber"):
        if all(header.get(key) is not None for _, header, _ in slices):
            return [float(header.get(key)) for _, header, _ in slices], key == "SliceLocation"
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
    slices = [
        (path, header, k) for path, header in headers.items() for k in range(int(header.get("NumberOfFrames") or 1))
    ]
    heights, measured = _heights(slices)
    slices, gaps = [slices[k] for k in np.argsort(heights)], np.diff(sorted(heights))
    for before, after, gap in zip(slices, slices[1:], gaps, strict=False):
        usual = np.quantile(gaps, 0.5, method="lower")
        if gap == 0 or abs(gap - usual) > 0.4 * usual:
            fault = "the same position is held by" if gap < usual else "a slice is missing: there is a gap between"
            raise InputError(f"{fault} {before[0].name} and {after[0].name}")
    first = slices[0][1]
    for path, header in headers.items():
        if (header.Rows, header.Columns) != (first.Rows, first.Columns):
            raise InputError(f"slice {path.name} has the size {(header.Columns, header.Rows)}, unlike the first")

    measures = _of_frame(first, 0, "PixelMeasuresSequence")
    in_plane = tuple(map(float, measures.get("PixelSpacing") or ())) or (None, None)
    pitch = gaps.mean() if measured else measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
    shape = (len(slices), first.Rows, first.Columns)
    return Volume(shape, by_planes(lambda k: _pixels(*slices[k])), "zyx", (pitch and float(pitch), *in_plane), "mm")
