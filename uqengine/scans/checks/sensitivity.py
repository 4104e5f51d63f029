"""How sensitive a scan's solid fraction is to the position of its surface."""

import numpy as np
import xarray as xr

from uqengine.scans.io.options import ScanOptions
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.voxels.grid import surface_in_voxels
from uqkernels.arrays import Array

_SHIFTS = (-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2)
"""Of the threshold, in shares of the contrast between the phases."""
_MOVES = (-0.5, -0.25, 0, 0.25, 0.5)


def _by_threshold(threshold: float, found: Histogram, bright: bool) -> dict[str, float]:
    above = found.values > threshold
    high, low = (np.average(found.values, weights=found.counts * side) for side in (above, ~above))
    return {
        f"{level:.4g}": float(np.average((found.values > level) == bright, weights=found.counts))
        for level in threshold + (high - low) * np.array(_SHIFTS)
    }


def _by_move(image: Array) -> dict[str, float]:
    """To first order."""
    area = surface_in_voxels(image) / image.size
    return {f"{move:+g}": float(np.clip(image.mean(dtype=float) + move * area, 0, 1)) for move in _MOVES}


def fractions_nearby(scan: xr.DataArray, found: Histogram, options: ScanOptions) -> tuple[str, dict[str, float]]:
    """What is varied, and the fraction at each of its values."""
    threshold = scan.attrs.get("threshold", np.nan)
    if not found.is_labelled and found.values[0] <= threshold < found.values[-1]:
        return "threshold", _by_threshold(threshold, found, options.solid == "bright")
    return "surface moved outwards, voxels", _by_move(scan.values)
