"""Changing a scan's grid without changing its volume fraction."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.scans.checks.likeness import mismatch_warnings
from uqengine.voxels.boundary import SCAN_MARK, origin_of
from uqengine.voxels.copies import COPIES, whole_places
from uqengine.voxels.grid import checked_shape, checked_spacing, is_grey, labelled_image, unpack, voxel_size
from uqengine.voxels.regridding import fullest, overlaps
from uqkernels.arrays import Array


def _weights(start: float, length: float, count: int, size: int) -> tuple[slice, Array]:
    """Which of `size` voxels make up `count` new ones from `start` on, and their weights."""
    width = max(length / count, 1.0)  # A box one voxel wide interpolates linearly.
    centres = start + (np.arange(count)[:, None] + 0.5) * length / count
    old = np.arange(max(int(start) - 1, 0), min(int(start + length) + 2, size))
    weights = overlaps(old, centres - width / 2, centres + width / 2)
    return slice(old[0], old[-1] + 1), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def cut_cells(
    scan: Any,
    cells: int | Sequence[int] | None = None,
    *,
    pitch: float | Sequence[float] | None = None,
    shape: int | Sequence[int] | None = None,
) -> list[xr.DataArray]:
    """Cuts a scanned lattice into its unit cells, and resamples each to `shape` without changing its solid fraction.

    Args:
        scan: A binary or partial-volume image that starts at the corner of a cell, such as the result of `align`.
        cells: The number of cells that fill the scan: one number for all axes, or one for each. An aligned scan already
            has this information.
        pitch: The size of a cell in the scan's unit, as an alternative to `cells`. Any remainder at the far ends is
            left out.
        shape: The number of voxels of each cell. The default keeps roughly the scan's resolution.

    Returns:
        A list of the cells, in which the z index changes fastest. Each has its position in the attribute `cell`.
        Partial volumes are preserved. Cells that `align` filled in as copies are left out. There is a warning if the
        cells do not match each other.

    Example:
        >>> [cell.shape for cell in uq.cut_cells(np.eye(8, dtype=int), (2, 1))]
        [(4, 8), (4, 8)]
    """
    if cells is None and pitch is None:
        cells = getattr(scan, "attrs", {}).get("cells")
    found = cells_in(scan, cells, pitch, shape)
    for message in mismatch_warnings([cell.values for cell in found]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found


def cells_in(scan: Any, cells: Any, pitch: Any = None, shape: Any = None) -> list[xr.DataArray]:
    labels, grid = unpack(scan)
    if (cells is None) == (pitch is None):
        raise InputError("give either the number of cells or their pitch")
    if labels.min() < 0 or labels.max() > 1:
        raise InputError("cells are cut from a scan of 0 and 1; segment it with read_scan")
    spacing = np.array(voxel_size(scan) if isinstance(scan, xr.DataArray) else (1.0,) * grid.ndim)
    if pitch is None:
        counts = np.array(checked_spacing(cells, grid.ndim, "cells"))
        lengths = grid.shape / counts
    else:
        lengths = np.array(checked_spacing(pitch, grid.ndim, "pitch")) / spacing
        counts = np.floor((np.array(grid.shape) + 0.5) / lengths)
    if np.any(counts % 1) or counts.min() < 1 or lengths.min() < 2:
        raise InputError(
            f"the scan of {grid.shape} voxels does not hold whole cells of {np.round(lengths, 1).tolist()} voxels"
        )
    sizes = (
        np.round(lengths).astype(int).tolist()
        if shape is None
        else checked_shape(shape if np.ndim(shape) else (shape,) * grid.ndim)
    )
    if len(sizes) != grid.ndim:
        raise InputError(f"shape {shape} does not match a {grid.ndim}D scan")

    attrs = getattr(scan, "attrs", {})
    keeps_shares = is_grey(labels) or (origin_of(scan) == "scan" and scan.dtype.kind == "f")

    def cut(index: tuple[int, ...]) -> xr.DataArray:
        parts = [
            _weights(k * length, length, *rest)
            for k, length, *rest in zip(index, lengths, sizes, grid.shape, strict=True)
        ]
        filling = labels[tuple(part for part, _ in parts)].astype(np.float32)
        for _, weights in parts:
            filling = np.tensordot(filling, weights, axes=(0, 1))
        filling = np.ascontiguousarray(filling)
        # Rounding in the weights must not leave the solid grey.
        image = np.where(filling > 1 - 1e-5, np.float32(1), filling) if keeps_shares else fullest(filling, 1.0)
        cell = labelled_image(image, lengths * spacing / sizes)
        kept = {name: attrs[name] for name in ("match", FRACTION_ERROR) if name in attrs}
        return cell.assign_attrs(SCAN_MARK | kept | layout, cell=list(index), unit=attrs.get("unit", ""))

    places, layout = list(itertools.product(*(range(int(count)) for count in counts))), {}
    if COPIES in attrs and "cell" not in attrs and counts.tolist() == list(attrs["cells"]):
        whole, layout = whole_places(attrs, attrs["cells"]), {name: attrs[name] for name in ("cells", COPIES)}
        places = [place for place in places if whole[place]]
    return [*map(cut, places)]
