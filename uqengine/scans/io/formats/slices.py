"""Stacks of numbered TIFF, PNG, BMP or JPEG slices."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np
import tifffile
from PIL import Image

from uqengine.errors import InputError
from uqengine.scans.io.formats import bruker, tiff
from uqengine.scans.io.formats.declared import inverting_note
from uqengine.scans.io.volume import Request, Volume, by_planes, choose, grey
from uqkernels.arrays import Array

SUFFIXES = (".tif", ".tiff", ".png", ".bmp")
JPEG = (".jpg", ".jpeg")
_DIGITS = re.compile(r"(\d+)")
_INVERTED = (
    "its palette is inverted, so the high values that count as bright here look dark in a viewer; check the solid "
    'fraction, and pass solid="dark" only if the solid is what looks white'
)


def zip_member(archive: zipfile.ZipFile, name: str) -> Callable[[], bytes]:
    return lambda: archive.read(name)


def _is_tiff(name: str) -> bool:
    return name.lower().endswith((".tif", ".tiff"))


def is_jpeg(name: str) -> bool:
    return name.lower().endswith(JPEG)


def _has_inverted_ramp(image: Image.Image) -> bool:
    """Such a palette only changes how the stored values are shown. A short one is a list of the greys in use."""
    palette = np.reshape(image.getpalette() or [], (-1, 3)).astype(int)
    is_grey = image.mode == "P" and len(palette) == 256 and np.all(palette == palette[:, :1])
    return bool(is_grey and np.all(np.diff(palette[:, 0]) <= 0) and len(np.unique(palette)) > 128)


def _ambiguity(name: str, data: bytes) -> str:
    if _is_tiff(name):
        return ""
    with Image.open(io.BytesIO(data)) as image:
        return _INVERTED if _has_inverted_ramp(image) else ""


def _notes_on(name: str, data: bytes) -> list[str]:
    """How a slice that decodes is meant to be shown."""
    if _is_tiff(name):
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            return tiff.inversion_notes(file.pages.first)
    if _ambiguity(name, data):
        return [inverting_note("inverting palette")]
    return ["JPEG compression loses detail, so use the scanner's TIFF files if you have them"] if is_jpeg(name) else []


def _decode(name: str, data: bytes, request: Request) -> Array:
    try:
        if _is_tiff(name):
            with tifffile.TiffFile(io.BytesIO(data)) as file:
                if len(file.pages) > 1 and file.series[0].size > file.pages.first.size:
                    raise InputError("is a stack of its own; name that file instead of its folder")
                return tiff.page_values(file.pages.first)
        with Image.open(io.BytesIO(data)) as image:
            if _has_inverted_ramp(image) and not request.conventions.applies_inverted_palettes:
                return np.asarray(image)
            if image.mode == "P":  # Grey palettes may be in any order; coloured ones mark labels.
                palette, indices = np.reshape(image.getpalette() or [], (-1, 3)).astype(np.uint8), np.asarray(image)
                return palette[indices, 0] if np.all(palette == palette[:, :1]) else indices
            pixels = np.asarray(image.convert("L") if image.mode == "1" else image)
        return grey(pixels) if pixels.ndim == 3 else pixels
    except InputError as error:
        raise InputError(f"slice {name}: {error}") from None
    except Exception as error:
        raise InputError(f"slice {name} is truncated or damaged ({error})") from error


def _sequences(names: list[str]) -> dict[str, list[tuple[int, str]]]:
    """Files that differ only in one number, under a name with # in its place."""
    families = defaultdict(list)
    for name in names:
        parts = _DIGITS.split(name.lower().removesuffix("f") if name.lower().endswith(".tiff") else name.lower())
        families[tuple(parts[::2])].append((parts, name))
    sequences = defaultdict(list)
    for family in families.values():
        variety = {at: len({parts[at] for parts, _ in family}) for at in range(1, len(family[0][0]), 2)}
        if not variety:
            continue
        counter = max(variety, key=lambda at: (variety[at], -at if variety[at] == len(family) else at))
        for parts, name in family:
            shown = ["#" if at == counter or variety.get(at) == len(family) else part for at, part in enumerate(parts)]
            sequences["".join(shown)].append((int(parts[counter]), name))
    return sequences


def open_stack(files: Mapping[str, Callable[[], bytes]], request: Request) -> Volume:
    dataset = request.dataset
    sequences = _sequences([name for name in files if PurePosixPath(name).suffix.lower() in SUFFIXES])
    if is_jpeg(dataset or "") or max(map(len, sequences.values()), default=0) < 2:  # Beside others, JPEGs are previews.
        sequences = _sequences(list(filter(is_jpeg, files)))
    longest = max(map(len, sequences.values()), default=0)
    if longest < 2:
        raise InputError("it holds no numbered TIFF, PNG, BMP or JPEG slices, and no DICOM series")
    rivals = {name: found for name, found in sequences.items() if len(found) >= min(longest, 3)}
    numbered = sorted(choose(rivals, dataset and dataset.lower()))
    stride = min(b[0] - a[0] for a, b in pairwise(numbered))
    for (first, before), (second, after) in pairwise(numbered):
        if first == second:
            raise InputError(f"{before} and {after} have the same number")
        if second - first != stride and stride:
            raise InputError(f"slice {first + stride} is missing: there is a gap between {before} and {after}")
    names = [name for _, name in numbered]
    model = _decode(names[0], first_file := files[names[0]](), request)

    def plane(index: int) -> Array:
        values = _decode(names[index], files[names[index]](), request)
        if values.shape != model.shape:
            raise InputError(
                f"slice {names[index]} has the size {values.shape[::-1]}, but {names[0]} has {model.shape[::-1]}"
            )
        if values.dtype.name != model.dtype.name:
            raise InputError(f"slice {names[index]} holds {values.dtype.name}, but {names[0]} holds {model.dtype.name}")
        return values

    notes = _notes_on(names[0], first_file)
    if len(files) > len(names):
        notes.append(f"{len(files) - len(names)} other files were ignored")
    spacing, unit = None, ""
    if _is_tiff(names[0]):
        with tifffile.TiffFile(io.BytesIO(first_file)) as file:
            spacing, unit = tiff.voxel_size(file)
    formerly = {"spacing": spacing, "unit": unit}
    if not unit and (logged := bruker.logged_voxel(files, names[0], stride)):
        spacing, unit = logged, "µm"
        notes.append("the voxel size is from the scanner's log")
    elif stride > 1:
        notes.append(f"the slices are numbered in steps of {stride}; check the voxel size along z")
    shape, ambiguity = (len(names), *model.shape), _ambiguity(names[0], first_file)
    return Volume(shape, by_planes(plane), "zyx", spacing, unit, notes, ambiguity=ambiguity, formerly=formerly)


def open_picture(request: Request) -> Volume:
    name, data = request.path.name, request.path.read_bytes()
    pixels = _decode(name, data, request)
    return Volume(
        pixels.shape, pixels.__getitem__, "zyx", notes=_notes_on(name, data), ambiguity=_ambiguity(name, data)
    )
