"""Faults of a recording that cannot be removed with certainty, and so are only pointed out."""

import numpy as np

from uqengine.experiments.cleaning import jumps, noise
from uqengine.experiments.landmarks import ElasticLine
from uqkernels.arrays import Array

_LEAST_SLIP, _LEAST_OFFSET = 1e-4, 0.03


def _slip(strain: Array, stress: Array, line: ElasticLine, strength: float) -> list[str]:
    steps, rises = np.abs(np.diff(strain)), np.abs(np.diff(stress))
    is_elastic = (stress[:-1] > line.lowest) & (np.maximum.accumulate(stress)[:-1] < 0.8 * strength)
    goes_back = (np.diff(strain) < -10 * noise(strain)) & (np.diff(stress) > 0)
    resolution = steps[steps > 0].min(initial=np.inf)
    is_large = (steps > max(_LEAST_SLIP, 2.5 * resolution)) & (rises < 0.2 * line.slope * steps)
    slips = (jumps(strain, 0) | goes_back) & is_elastic & is_large
    if not slips.any():
        return []
    return [
        f"the strain jumps by {100 * steps[slips][0]:.2g} % at a stress of {stress[slips.argmax()]:.4g}, as when a "
        "gauge slips, so the slope and the yield strength may be wrong; correct those rows, or read another column"
    ]


def _offset(strain: Array, stress: Array, line: ElasticLine, strength: float) -> list[str]:
    """A preload starts on the elastic line. A load cell that was not zeroed reads the same all through the slack."""
    contact = int(np.argmax(np.abs(stress - stress[0]) > _LEAST_OFFSET * strength))
    has_slack = contact > 5 and strain[contact - 1] - strain[0] > 0.5 * strength / line.slope
    if not has_slack or abs(zero := np.median(stress[:contact])) < _LEAST_OFFSET * strength:
        return []
    return [f"the stress is {zero:.3g} before the specimen is loaded; if the load cell was not zeroed, subtract that"]


def _lone_peak(stress: Array) -> list[str]:
    """Spikes are not removed from a short table."""
    row = int(stress.argmax())
    if not 1 < row < len(stress) - 1 or not 0 < 2 * stress[row + 1] < stress[row] > 2 * stress[row - 1]:
        return []
    return [f"the greatest stress, {stress[row]:.4g}, is over twice its neighbours; delete that row if it is a spike"]


def suspected_faults(strain: Array, stress: Array, line: ElasticLine, strength: float) -> list[str]:
    """Of the rows in the order of time. `strength` is the yield strength, or else the greatest stress."""
    return [*_slip(strain, stress, line, strength), *_offset(strain, stress, line, strength), *_lone_peak(stress)]
