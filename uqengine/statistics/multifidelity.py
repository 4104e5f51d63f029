"""Coarse solves as a control variate for fine ones. docs/guides/sample_size.md derives the estimator."""

import numpy as np
import xarray as xr

from uqkernels.arrays import Array

_LEAST_PAIRS = 5
_MOST_PER_FINE = 100.0


def _centred(values: Array, among: Array) -> tuple[Array, Array, Array]:
    """The count and the mean along the first axis, and the differences from it, which are zero elsewhere."""
    count = among.sum(axis=0)
    mean = np.where(among, values, 0).sum(axis=0) / np.maximum(count, 1)
    return count, mean, np.where(among, values - mean, 0)


def controlled_mean(fine: Array, coarse: Array) -> Array:
    """The mean, its standard error and its degrees of freedom, along the first axis. NaN where too few are known.

    Each pair is corrected with a slope fitted to the other pairs, against the mean of the coarse solves that
    were not also solved finely. Nothing in a correction depends on what it corrects, so the mean has no bias.
    """
    paired, alone = np.isfinite(fine) & np.isfinite(coarse), np.isnan(fine) & np.isfinite(coarse)
    (n, _, y), (_, centre, x), (k, anchor, rest) = (
        _centred(fine, paired),
        _centred(coarse, paired),
        _centred(coarse, alone),
    )
    # Leaving out the solved samples that lack a coarse value would bias the mean.
    usable = (n >= _LEAST_PAIRS) & (k >= 2) & (n == np.isfinite(fine).sum(axis=0))
    n, k = np.where(usable, n, np.nan), np.where(usable, k, np.nan)
    others = (x * x).sum(axis=0) - n / (n - 1) * x * x
    varies = others > 1e-20 * n * centre**2
    slopes = np.where(varies, (x * y).sum(axis=0) - n / (n - 1) * x * y, 0) / np.where(varies, others, 1) * k / (n + k)
    _, mean, residuals = _centred(fine - slopes * (coarse - anchor), paired)
    of_pairs = (residuals**2).sum(axis=0) / (n - 1) / n
    of_anchor = _centred(slopes, paired)[1] ** 2 * (rest**2).sum(axis=0) / (k - 1) / k
    variance = of_pairs + of_anchor
    share = of_pairs / np.where(variance > 0, variance, 1)
    freedom = 1 / (share**2 / (n - 2) + (1 - share) ** 2 / (k - 1))  # Welch's
    return np.where(usable, [mean, np.sqrt(variance), freedom], np.nan)


def coarse_per_fine(fine: xr.Dataset, coarse: xr.Dataset, cost_ratio: float) -> float:
    """The split that gives the least variance for its cost: √(cost ratio · ρ²/(1 − ρ²)), with the pilot's mean ρ²."""
    explained: list[float] = []
    for name in fine:
        first, second = (pilot[name].transpose("sample", *fine[name].dims[1:]).values for pilot in (fine, coarse))
        paired = np.isfinite(first) & np.isfinite(second)
        (n, mean, y), (_, _, x) = _centred(first, paired), _centred(second, paired)
        yy, xx, xy = (y * y).sum(axis=0), (x * x).sum(axis=0), (x * y).sum(axis=0)
        telling = (n >= _LEAST_PAIRS) & (yy > 1e-12 * n * mean**2) & (xx > 0)
        n, square = n[telling], xy[telling] ** 2 / (xx * yy)[telling]
        explained += (1 - (1 - square) * (n - 1) / (n - 2)).tolist()  # Few pairs overstate it.
    share = min(max(float(np.mean(explained or 0)), 0), 1 - 1e-9)
    return min((cost_ratio * share / (1 - share)) ** 0.5, _MOST_PER_FINE)
