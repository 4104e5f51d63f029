"""The 95 % uncertainty of a scan's solid fraction. It becomes the source `threshold` of an error budget."""

import math
from typing import Any

import numpy as np

from uqengine.scans.io.options import ScanOptions
from uqengine.scans.segmentation.examination import Examined
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.voxels.boundary import origin_of
from uqengine.voxels.grid import surface_in_voxels
from uqkernels.arrays import Array

FRACTION_ERROR = "fraction_error"
_SEGMENTED_VOXELS = 0.25
_OF_CONTRAST = 0.05
_MOST_VOXELS = 2**24


def _from_greys(found: Histogram, threshold: float) -> float:
    """What a small move of the threshold does, and how far it disagrees with the mean grey, which blur leaves alone."""
    dark, bright = found.medians(threshold)
    step = _OF_CONTRAST * (bright - dark)
    moved = (found.share_above(threshold - step) - found.share_above(threshold + step)) / 2
    by_mass = (np.average(found.values, weights=found.counts) - dark) / (bright - dark)
    return math.hypot(moved, 1.5 * (by_mass - found.share_above(threshold)))


def fraction_error(image: Array, source: Any, examined: Examined, options: ScanOptions) -> float:
    if options.solid_fraction:
        return options.solid_fraction * options.solid_fraction_error
    voxels = options.surface_error
    if voxels is None:
        if FRACTION_ERROR in getattr(source, "attrs", {}):
            return float(source.attrs[FRACTION_ERROR])
        if origin_of(source) == "sample":
            return 0.0
        if examined.thin_walls:
            return examined.thin_walls.relative_error * float(image.mean(dtype=float))
        if (rule := examined.rule) and rule.is_grey and rule.threshold is not None:
            return _from_greys(examined.found, rule.threshold)
        voxels = _SEGMENTED_VOXELS
    layers = max(2, _MOST_VOXELS * len(image) // image.size)
    middle = image[max(0, (len(image) - layers) // 2) :][:layers]
    return voxels * surface_in_voxels(middle) / middle.size / float(np.mean(options.bin))
