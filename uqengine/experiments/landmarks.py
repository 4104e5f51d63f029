"""The elastic line, the yield strength and the peak of a measured curve, whose strain is a fraction and rises."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from uqengine.errors import InputError
from uqengine.experiments.cleaning import noise
from uqkernels.arrays import Array

OFFSET_STRAIN = 0.002
_SEARCHED_STRAIN = 0.2
"""The elastic part lies within this strain of first contact. A crushed lattice may be steeper still, but later."""
_LEVELS, _LOWEST, _HIGHEST, _WINDOW = 240, 0.1, 0.9, 0.3
"""The slope is sought between these shares of the yield strength, over a window of this share."""
_GREATEST_PRELOAD = 0.6
_LEAST_DROP = 0.02


@dataclass(frozen=True)
class ElasticLine:
    slope: float
    start: float
    """The strain at which the line leaves zero stress."""
    lowest: float
    """The stress below which the curve is a toe."""


def _knee(strain: Array, stress: Array) -> float:
    """A first guess at the yield strength: where the secant from first contact is steepest."""
    rise = stress - stress[0]
    contact = int(np.argmax(rise > max(0.005 * rise.max(), min(6 * noise(stress), 0.02 * rise.max()))))
    run = strain[contact:] - strain[max(contact - 1, 0)]
    # The small strain that is added keeps the noise of the first rows from giving the steepest secant.
    secants = rise[contact:] / (run + 0.005)
    return float(stress[contact + secants[: max(1, int(np.searchsorted(run, _SEARCHED_STRAIN)))].argmax()])


def _steepest(strain: Array, stress: Array, strength: float) -> ElasticLine:
    """A least-squares line through the steepest window, widened over all neighbours that are as steep."""
    if not stress[0] < _GREATEST_PRELOAD * strength or strength <= 0:
        raise InputError("the curve has no elastic part; give a table of plastic strain to J2 as its hardening")
    levels = np.linspace(max(stress[0], _LOWEST * strength), _HIGHEST * strength, _LEVELS + 1)[1:]
    after = np.searchsorted(np.maximum.accumulate(stress), levels)
    share = (levels - stress[after - 1]) / (stress[after] - stress[after - 1])
    reached = strain[after - 1] + share * (strain[after] - strain[after - 1])

    width = min(_LEVELS, round(_LEVELS * _WINDOW * strength / np.ptp(levels)))
    windows, centred = sliding_window_view(reached, width), levels[:width] - levels[:width].mean()
    compliances = windows @ centred / (centred @ centred)
    best = int(compliances.argmin())
    scatter = np.std(windows[best] - compliances[best] * centred)
    rows = np.clip(after[best + width - 1] - after[best], 1, width)
    as_steep = compliances <= 1.002 * compliances[best] + 2 * scatter / (centred.std() * np.sqrt(rows))
    stretches = np.cumsum(~as_steep)
    first, last = np.flatnonzero(as_steep & (stretches == stretches[best]))[[0, -1]]
    fitted, at = levels[first : last + width], reached[first : last + width]
    compliance = np.cov(fitted, at)[0, 1] / np.var(fitted, ddof=1)
    if not compliance > 0:
        raise InputError("its strain does not rise with its stress; check that columns names the right ones")
    return ElasticLine(float(1 / compliance), float(at.mean() - compliance * fitted.mean()), float(fitted[0]))


def offset_yield(strain: Array, stress: Array, line: ElasticLine) -> float:
    """Where the curve meets the elastic line shifted by 0.2 %. NaN if it ends or breaks before."""
    first = int(np.argmax(stress >= line.lowest))
    strain, stress = strain[first:], stress[first:]
    plastic = strain - line.start - stress / line.slope
    row = int(np.argmax(plastic >= OFFSET_STRAIN))
    if not row or stress[row] < 0.5 * stress[:row].max():
        return np.nan
    return float(np.interp(OFFSET_STRAIN, plastic[row - 1 : row + 1], stress[row - 1 : row + 1]))


def elastic_line(strain: Array, stress: Array) -> ElasticLine:
    strength = _knee(strain, stress)
    for _ in range(4):  # The straight part and the yield strength each define the other.
        line = _steepest(strain, stress, strength)
        if np.isfinite(found := offset_yield(strain, stress, line)):
            strength = found
    return line


def _smoothed(stress: Array) -> Array:
    """The greatest of many noisy readings would overstate the peak."""
    if noise(stress) < 0.002 * stress.max():
        return stress
    return np.asarray(scipy.ndimage.median_filter(stress, 1 + 2 * min(len(stress) // 100, 12), mode="reflect"))


def greatest_stress(stress: Array) -> float:
    return float(_smoothed(stress).max())


def first_peak(stress: Array, least: float) -> float | None:
    """The first maximum above `least` after which the stress falls by 2 %, and by more than its noise."""
    smooth = _smoothed(stress)
    top = np.maximum.accumulate(smooth)
    fallen = (top - smooth > np.maximum(_LEAST_DROP * top, 6 * noise(stress))) & (top >= least)
    return float(top[fallen.argmax()]) if fallen.any() else None
