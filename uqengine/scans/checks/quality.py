"""Warnings about a grey scan that a threshold cannot segment well. Each names the cause and the remedy."""

from collections.abc import Iterator

import numpy as np
import scipy.special

from uqengine.scans.io.options import ScanOptions
from uqengine.scans.segmentation.drift import find_drift
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.survey import Survey, coherence
from uqengine.scans.segmentation.thresholds import reliable_threshold, valley
from uqkernels.arrays import Array

_DEVIATIONS_PER_MEDIAN_STEP = 1.048
"""Of normal noise, where a step is the difference between two voxels."""


def byte_order_warnings(survey: Survey) -> Iterator[str]:
    """For a raw file, whose type the user had to guess."""
    pairs, other = survey.pairs(), survey.dtype.newbyteorder()
    if other.itemsize == 1:
        return
    with np.errstate(all="ignore"):
        swapped = pairs.astype(survey.dtype).view(other).astype(float)
    if coherence(swapped[:, np.isfinite(swapped).all(axis=0)]) > coherence(pairs) + 0.25:
        yield f"the scan looks like noise, but shows a structure with the other byte order; try dtype={other.str!r}"


def _misread_by_noise(pairs: Array, threshold: float) -> float:
    """As a share of the rarer phase. The noise is measured between neighbours in the commoner one."""
    above = pairs > threshold
    bright = above[0].mean() if above.size else 0.0
    common = (above == (bright > 0.5)).all(axis=0)
    if bright in (0, 1) or not common.any():
        return 0.0
    noise = _DEVIATIONS_PER_MEDIAN_STEP * np.median(np.abs(np.diff(pairs[:, common], axis=0)))
    if not noise:
        return 0.0
    gaps = np.abs([np.median(pairs[0, side]) - threshold for side in (above[0], ~above[0])])
    # Thin walls and small pores are dim without any noise, so the rarer phase counts as no nearer than the other.
    gaps = gaps.clip(min=gaps[0 if bright > 0.5 else 1])
    return float(scipy.special.ndtr(-gaps / noise) @ [bright, 1 - bright] / min(bright, 1 - bright))


def _of_the_histogram(found: Histogram, threshold: float, solid_is_bright: bool) -> Iterator[str]:
    void = (found.values > threshold) != solid_is_bright
    solid = 1 - found.counts[void].sum() / found.counts.sum()
    common = void if solid < 0.5 else ~void
    hides_two = (solid < 0.1 or solid > 0.99) and _has_two_phases(found.where(common))
    if reliable_threshold(found) is None:
        yield (
            f"the threshold {threshold:.5g} lies in no valley of the histogram, so it may split one phase in two; "
            "look at the picture from `uqengine inspect`, then give threshold or solid_fraction, or set denoise"
        )
    elif solid < 0.01 or hides_two:
        yield (
            f"only {100 * min(solid, 1 - solid):.2g} % is {'solid' if solid < 0.5 else 'void'} at the threshold "
            f"{threshold:.5g}, which may be separating inclusions or outliers from the material; look at the picture "
            "from `uqengine inspect`, then give threshold"
        )


def _has_two_phases(found: Histogram) -> bool:
    inner = found.without_ends()
    floor = valley(inner) if inner.counts.sum() > found.counts.sum() / 2 else None
    return floor is not None and 0.1 < found.share_above(floor) < 0.9


def threshold_warnings(
    survey: Survey, inside: Array, found: Histogram, threshold: float, options: ScanOptions
) -> Iterator[str]:
    """`found` is the histogram of the cells `inside`."""
    if options.threshold is None and not options.solid_fraction:
        yield from _of_the_histogram(found, threshold, options.solid == "bright")
    drift = None if options.level_brightness else find_drift(survey, inside)
    if drift and drift.matters:
        yield (
            f"the scan's brightness drifts by {100 * drift.swing:.0f} % of the contrast between the phases, so no "
            "single threshold fits everywhere; set level_brightness"
        )
    elif (misread := _misread_by_noise(survey.pairs(), threshold)) > 0.04:
        yield (
            "the result looks like noise: the voxels in the wrong phase amount to about "
            f"{100 * min(misread, 1):.0f} % of the rarer phase; set denoise to {(options.denoise or 0) + 1:g} or, for "
            "a raw file, check its dtype"
        )
