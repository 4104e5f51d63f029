"""Finding a threshold, and judging whether it is reliable."""

from dataclasses import dataclass

import numpy as np

from uqengine.scans.segmentation.histogram import Histogram
from uqkernels.arrays import Array

_MOST_CROWDED = 0.4
"""The highest ratio of the histogram at a threshold to its peak. Thin walls leave a slope, and no true valley."""
_INCLUSIONS, _STRAYS = 0.03, 0.001
"""The largest share of outliers beyond the solid's grey, and beyond the void's, where they may well be pores."""
_OUTNUMBERED, _CONTRASTS = 5, 3
_MOST_PEELS = 200
"""Each pass removes about half a decade from a heavy tail."""


def otsu(found: Histogram) -> float:
    from skimage.filters import threshold_otsu

    return float(threshold_otsu(hist=(found.counts.astype(float), found.values.astype(float))))  # type: ignore[no-untyped-call]


def parting(found: Histogram, threshold: float) -> float:
    """Midway between the values on either side of the threshold."""
    values = found.values[found.counts > 0]
    return float(values[values > threshold][0]) / 2 + float(values[values <= threshold][-1]) / 2


def cuts_a_peak(found: Histogram, threshold: float) -> bool:
    """Whether the threshold cuts through a peak."""
    dark, bright = found.medians(threshold)
    width = (bright - dark) / 4
    peak = found.near(np.linspace(dark - 2 * width, bright + 2 * width, 129), width).max()
    return bool(found.near(np.array(parting(found, threshold)), width) > _MOST_CROWDED * peak)


def valley(found: Histogram) -> float | None:
    """The floor of the deepest dip between two peaks, if noise cannot explain it."""
    if len(found.values) < 2:
        return None
    low, high = found.quantile(1e-5), found.quantile(1 - 1e-5)
    greys = np.linspace(low, high, 257)
    counts = found.near(greys, (high - low) / 24)
    rim = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    depth = np.where((counts < 0.6 * rim) & (rim - counts > 5 * np.sqrt(rim + counts)), rim - counts, 0)
    return float(np.quantile(greys[depth == depth.max()], 0.5, method="lower")) if depth.any() else None


def reliable_threshold(found: Histogram) -> float | None:
    """Otsu's, unless it cuts through a peak, as it does when the other phase is rare."""
    if len(found.values) < 2:
        return None
    return valley(found) if cuts_a_peak(found, threshold := otsu(found)) else threshold


@dataclass(frozen=True)
class Phases:
    """The usual grey of each phase, and the range outside which a value is an outlier."""

    dark: float
    bright: float
    low: float
    high: float

    def clipped(self, values: Array) -> Array:
        """Keeps the greys of thick solid, which partial volumes need, even where they are rare."""
        reach = _CONTRASTS * (self.bright - self.dark)
        return values.astype(np.float32).clip(min(self.low, self.dark - reach), max(self.high, self.bright + reach))

    def without_outliers(self, values: Array) -> Array:
        dark, bright = np.array([self.dark, self.bright]).astype(values.dtype)
        return np.where(values < self.low, dark, np.where(values > self.high, bright, values))


def phases_of(found: Histogram, solid_is_bright: bool, is_structured: bool) -> Phases | None:
    """A rare class counts as outliers if the rest separates into two phases that are each far more common.

    An image that `is_structured` has two phases even where drift hides the valley between them.
    """
    total = found.counts.sum()

    def within(low: float, high: float, peels: int) -> Phases | None:
        rest = found.where((found.values >= low) & (found.values <= high))
        if len(rest.values) < 2:
            return None
        split, aside = parting(rest, otsu(rest)), 1 - rest.counts.sum() / total
        above = rest.share_above(split)
        is_rare = min(above, 1 - above) < (_INCLUSIONS if (above < 0.5) == solid_is_bright else _STRAYS)
        if is_rare and peels and (inner := within(*((low, split) if above < 0.5 else (split, high)), peels - 1)):
            return inner
        threshold = reliable_threshold(rest)
        if threshold is None and is_structured and aside < _STRAYS:
            threshold = split
        if threshold is None or min(above := rest.share_above(threshold), 1 - above) < _OUTNUMBERED * aside:
            return None
        dark, bright = rest.medians(threshold)
        both_peaks = rest.without_ends()
        both_peaks = both_peaks.where((both_peaks.values > 2 * dark - bright) & (both_peaks.values < 2 * bright - dark))
        if aside >= _STRAYS and valley(both_peaks) is None:
            return None  # So many may be a light lattice, and the rest only its void.
        # Thin walls are dim, so the solid's true grey may lie far beyond its usual one.
        reach = _CONTRASTS * (bright - dark)
        below = max(reach, 8 * (dark - rest.quantile(0.16 * (1 - above))))
        beyond = max(reach, 8 * (rest.quantile(1 - 0.16 * above) - bright))
        return Phases(dark, bright, max(low, dark - below), min(high, bright + beyond))

    return within(-np.inf, np.inf, _MOST_PEELS)
