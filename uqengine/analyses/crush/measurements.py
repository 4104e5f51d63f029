"""A laboratory compression test beside the crush curve of its simulated specimen."""

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Measurement
from uqengine.experiments.reading import LabTest
from uqengine.mechanics.explicit.measures import has_maximum, measures
from uqengine.variables import PEAK
from uqkernels.arrays import Array

_OF_THE_PLATEAU = {"plateau_stress": "plateau stress", "energy_absorption": "energy absorption"}


def _slope(strain: Array, stress: Array, peak: float) -> float:
    """The steepest secant, since the first points may lie in a gap."""
    is_loaded = stress > 0.01 * peak
    return float((stress[is_loaded] / strain[is_loaded]).max())


def _up_to_peak(strain: Array, stress: Array, slope: float, peak: float) -> tuple[Array, Array]:
    """The plastic strain, which a machine's compliance does not change, and the stress."""
    rising = slice(int(np.argmax(stress >= min(0.998 * peak, stress.max()))) + 1)
    return np.maximum.accumulate(strain[rising] - stress[rising] / slope), stress[rising]


def measurements(test: LabTest, specimen: xr.Dataset) -> dict[str, Measurement]:
    """Where a curve ends before its peak, the two are compared at the same plastic strain."""
    strain, stress, peak = specimen["crush_strain"].values, specimen["crush_stress"].values, specimen[PEAK].item()
    if not (np.isfinite(stress).all() and peak > 0):
        return {}
    slope = _slope(strain, stress, peak)
    ours = _up_to_peak(strain, stress, slope, peak)
    theirs = _up_to_peak(test.strain, test.stress, test.slope, test.peak_stress)
    has_fallen = test.stress[len(theirs[1]) :].min(initial=np.inf) < 0.98 * test.peak_stress
    found = {}
    if has_fallen and (has_maximum(stress) or ours[0][-1] >= theirs[0][-1]):
        found[PEAK] = Measurement("peak stress", PEAK, test.peak_stress, peak)
    elif (common := min(ours[0][-1], theirs[0][-1])) > 0.002:
        measured, predicted = (float(np.interp(common, *curve)) for curve in (theirs, ours))
        found[PEAK] = Measurement(f"stress at {100 * common:.2g} % plastic strain", PEAK, measured, predicted)

    machine = test.stress * (1 / test.slope - 1 / slope) if test.crosshead else 0
    tested = measures(np.maximum.accumulate(test.strain - machine), test.stress)
    for name, words in _OF_THE_PLATEAU.items():
        found[name] = Measurement(words, name, getattr(tested, name), specimen[name].item())
    return found
