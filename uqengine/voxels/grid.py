"""Voxel grids, and the conventions that tie them to arrays."""

import hashlib
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.library import library_of, on_host

AXES = ("x", "y", "z")
MAX_LABEL = 2**53
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Grid:
    """A 2D or 3D box of voxels, with lengths as fractions of its longest edge.

    Kernels always see three axes. A 2D grid gets a single layer in front, so that its rows stay long.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, shape: Any, spacing: Any = None) -> "Grid":
        shape = checked_shape(shape)
        edges = checked_spacing(1.0 if spacing is None else spacing, len(shape))
        longest = max(n * h for n, h in zip(shape, edges, strict=True))
        # Rounded, so that the unit of a scan's voxel size leaves no trace.
        return cls(shape, tuple(float(f"{h / longest:.12e}") for h in edges))

    def with_shape(self, shape: Any) -> "Grid":
        """The same box."""
        return Grid.of(shape, self.box / shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        return AXES[: self.ndim]

    @property
    def box(self) -> Array:
        return np.multiply(self.shape, self.spacing)

    @property
    def kernel_shape(self) -> Shape:
        nx, ny, nz = (1, *self.shape)[-3:]
        return nx, ny, nz

    @property
    def kernel_spacing(self) -> Spacing:
        hx, hy, hz = (min(self.spacing), *self.spacing)[-3:]
        return hx, hy, hz

    def centres(self) -> list[Array]:
        return [(np.arange(n) + 0.5) * h for n, h in zip(self.shape, self.spacing, strict=True)]

    def field(self, values: Array, name: str) -> xr.DataArray:
        return labelled_image(values.reshape(self.shape), self.spacing, name)


def labelled_image(values: Array, spacing: Sequence[float] | Array, name: str = "phase") -> xr.DataArray:
    """An [x, y, z] array with the voxel centres as coordinates."""
    centres = {axis: (np.arange(n) + 0.5) * h for axis, n, h in zip(AXES, values.shape, spacing, strict=False)}
    return xr.DataArray(values, centres, tuple(centres), name)


def checked_shape(shape: Any) -> tuple[int, ...]:
    try:
        counts = tuple(map(operator.index, shape)) if np.ndim(shape) else (operator.index(shape),) * 3
    except (TypeError, ValueError):
        counts = ()
    if len(counts) not in (2, 3) or min(counts) < 1 or isinstance(shape, bool):
        raise InputError(f"a shape is n, (nx, ny, nz) or (nx, ny) in positive whole numbers, not {shape!r}")
    return counts


def checked_spacing(spacing: Any, ndim: int, name: str = "spacing") -> tuple[float, ...]:
    try:
        edges = np.broadcast_to(np.asarray(spacing, float), ndim)
    except (TypeError, ValueError):
        edges = np.array([np.nan])
    if not np.all((edges > 0) & np.isfinite(edges)):
        raise InputError(f"{name} should be one positive number or {ndim} of them, not {spacing!r}")
    return tuple(edges.tolist())


def voxel_size(field: xr.DataArray) -> tuple[float, ...]:
    """The edges along x, y and z, from the coordinates. An axis without any takes the shortest of the others."""
    edges: list[float | None] = []
    for axis in (axis for axis in AXES if axis in field.dims):
        steps = np.abs(np.diff(field[axis].values.astype(float))) if axis in field.coords else np.array([])
        if steps.size and not np.allclose(steps, steps.mean(), rtol=1e-2, atol=0):
            raise InputError(f"the voxels are unevenly spaced along {axis}; resample the image, or pass spacing=")
        edges.append(float(steps.mean()) if steps.size else None)
    fallback = min((edge for edge in edges if edge is not None), default=1.0)
    return tuple(fallback if edge is None else edge for edge in edges)


def voxel_edges(image: Any, spacing: Any = None) -> tuple[float, ...]:
    """In the user's unit."""
    if spacing is None and isinstance(image, xr.DataArray):
        return voxel_size(image)
    return checked_spacing(1.0 if spacing is None else spacing, np.ndim(image))


def is_grey(image: Array) -> bool:
    """Whether an unpacked image holds shares of label 1, and not labels."""
    return bool(image.dtype.kind == "f")


def unpack(image: Any, spacing: Sequence[float] | float | None = None) -> tuple[Array, Grid]:
    """The labels or shares of a DataArray or bare array, indexed [x, y, z], and their grid."""
    if np.ndim(image) not in (2, 3):
        hint = "; load files with read_scan" if np.ndim(image) == 0 else ""
        raise InputError(f"an image needs 2 or 3 dimensions, not {np.ndim(image)}{hint}")
    if isinstance(image, xr.DataArray):
        dims = AXES[: image.ndim]
        if set(image.dims) != set(dims):
            raise InputError(f"an image needs the dimensions {', '.join(dims)}, not {image.dims}")
        image = image.transpose(*dims)
        spacing = voxel_size(image) if spacing is None else spacing
    labels = np.asarray(image)
    grid = Grid.of(labels.shape, spacing)
    if labels.dtype.kind == "b":
        return labels.astype(np.uint8), grid
    if labels.dtype.kind == "f" and np.all((labels == np.round(labels)) & (np.abs(labels) < MAX_LABEL)):
        return labels.astype(np.uint8 if 0 <= labels.min() <= labels.max() <= 1 else np.int64), grid
    if labels.dtype.kind == "f" and -_ROUNDING <= labels.min() <= labels.max() <= 1 + _ROUNDING:
        return labels.clip(0, 1), grid
    if labels.dtype.kind not in "iu":
        raise InputError("an image holds whole numbers, or shares from 0 to 1; read_scan segments grey values")
    return labels, grid


def checksum(image: Any) -> str:
    """Of its voxels and their grid."""
    labels, grid = unpack(image)
    return hashlib.sha256(repr((grid.shape, grid.spacing)).encode() + labels.tobytes()).hexdigest()


def block_sums(image: Array, block: Sequence[int]) -> Array:
    """The sum over each block of a binary or grey image. It is computed on the device that holds the image."""
    dtype = np.float32 if is_grey(image) else np.min_scalar_type(math.prod(block))
    for axis, size in enumerate(block):
        image = image.reshape(*image.shape[:axis], -1, size, *image.shape[axis + 1 :]).sum(axis + 1, dtype)
    return image


def surface_in_voxels(solid: DeviceArray) -> float:
    """The area inside an image of 0 and 1 or of shares, from its steps, if the surface faces all ways alike."""
    xp, steps = library_of(solid).xp, 0.0
    for axis in range(solid.ndim):
        change = xp.diff(solid, axis=axis)
        steps += float(on_host(xp.abs(change).sum(dtype=float) if is_grey(solid) else xp.count_nonzero(change)))
    return steps / (1.5 if solid.ndim == 3 else 4 / np.pi)


def member_width_from(volume: float, area: float) -> float:
    """4·volume/surface: a strut's diameter, or twice a wall's thickness. NaN without a surface."""
    return float(4 * volume / area) if area else np.nan


def member_width(solid: DeviceArray) -> float:
    """Of an image, in voxels."""
    return member_width_from(float(on_host(solid.sum(dtype=float))), surface_in_voxels(solid))


def correlations(first: Array, second: Array) -> Array:
    """Of two periodic images, for every roll of the second."""
    first, second, axes = first - first.mean(), second - second.mean(), range(first.ndim)
    products = np.fft.irfftn(np.fft.rfftn(first) * np.fft.rfftn(second).conj(), first.shape, axes)
    return np.asarray(products / max(float(np.sqrt((first**2).sum() * (second**2).sum())), 1e-30))


def distinct(labels: DeviceArray, most: int | None = None) -> list[int]:
    """The values that occur, in order; it may stop once it has found more than `most`."""
    if labels.dtype.kind in "iu" and labels.size:
        least, greatest = int(on_host(labels.min())), int(on_host(labels.max()))
        if greatest - least <= 1:
            return sorted({least, greatest})
    found: set[int] = set()
    for layer in on_host(labels):  # Layer by layer, since np.unique copies and sorts.
        small = layer.dtype.kind == "u" and layer.itemsize <= 2
        found.update((np.flatnonzero(np.bincount(layer.ravel())) if small else np.unique(layer)).tolist())
        if most is not None and len(found) > most:
            break
    return sorted(found)
