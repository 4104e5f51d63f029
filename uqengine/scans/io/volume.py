"""An opened image, whatever its format, and what readers share."""

import importlib
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.legacy import Conventions
from uqkernels.arrays import Array

Item = TypeVar("Item")
Window = tuple[slice, ...]


@dataclass(frozen=True)
class Request:
    """A file, with what the user said about it. What a reader opens goes on `resources`."""

    path: Path
    resources: ExitStack
    dataset: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    header: int = 0
    axes: str | None = None
    conventions: Conventions = field(default_factory=Conventions)


@dataclass(frozen=True)
class Volume:
    """An array that is read a window at a time, cheapest in slabs along its first axis."""

    shape: tuple[int, ...]
    read: Callable[[Window], Array]
    axes: str
    """The usual meaning of the axes of a 3D array, slowest first; a 2D one leaves out z."""
    spacing: tuple[float | None, ...] | None = None
    """Of the last axes of `shape`."""
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    reversed: bool = False
    """The array that the user saved is the transpose of this one."""
    padding: tuple[tuple[float, float], ...] = ()
    """Ranges of values that the file declares to be no part of the scan."""
    distortion: str = ""
    """Why the voxels do not lie on an even, rectangular grid."""
    refusal: str = ""
    ambiguity: str = ""
    """A warning, if the file leaves it open which phase is the solid."""
    formerly: Mapping[str, Any] = field(default_factory=dict)
    """The fields that reading version 1 filled otherwise; see `legacy`."""


def truncated(detail: str = "") -> InputError:
    return InputError(f"the file is truncated{detail and ': '}{detail}")


def optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this format needs {module.partition('.')[0]}; in uqengine's folder, run: pip install '.[formats]'"
        ) from None


def choose(datasets: Mapping[str, Item], wanted: str | None) -> Item:
    names = ", ".join(map(repr, datasets))
    if not datasets:
        raise InputError("it holds no 2D or 3D array of numbers")
    if wanted is None and len(datasets) > 1:
        raise InputError(f"it holds several datasets; choose one of {names} with dataset=")
    if wanted is not None and wanted.strip("/") not in datasets:
        raise InputError(f"it has no dataset {wanted!r}; there are {names}")
    return next(iter(datasets.values())) if wanted is None else datasets[wanted.strip("/")]


def is_image(shape: tuple[int, ...], dtype: Any) -> bool:
    return sum(n > 1 for n in shape) in (2, 3) and np.dtype(dtype).kind in "biuf"


def grey(pixels: Array) -> Array:
    """Grey values from colour channels on the last axis. Transparency is dropped."""
    if pixels.shape[-1] >= 3 and np.any(pixels[..., 1:3] != pixels[..., :1]):
        raise InputError("the image is in colour, so it has no single grey value; save it as greyscale")
    return pixels[..., 0]


def by_planes(plane: Callable[[int], Array]) -> Callable[[Window], Array]:
    """Reads windows of a stack, holding one whole plane at a time."""
    return lambda window: np.stack([plane(k)[window[1:]].copy() for k in range(window[0].start, window[0].stop)])


def binary(
    stream: IO[bytes], start: int, shape: tuple[int, ...], dtype: Any, size: int | None
) -> Callable[[Window], Array]:
    """Reads windows of a C-ordered array in a stream, whose `size` in bytes may be unknown."""
    dtype = np.dtype(dtype)
    needed = start + math.prod(shape) * dtype.itemsize
    if size is not None and size < needed:
        raise truncated(
            f"it has {size:,} bytes, but {' × '.join(map(str, shape))} values of {dtype.name} need {needed:,}"
        )

    def read(window: Window) -> Array:
        rows, row = range(shape[1])[window[1]], math.prod(shape[2:]) * dtype.itemsize
        planes = []
        for k in range(shape[0])[window[0]]:
            stream.seek(start + (k * shape[1] + rows.start) * row)
            data = stream.read(len(rows) * row)
            if len(data) < len(rows) * row:
                raise truncated()
            planes.append(np.frombuffer(data, dtype).reshape(len(rows), *shape[2:])[(slice(None), *window[2:])].copy())
        return np.stack(planes)

    return read
