"""The characteristic values of a compression curve, as ISO 13314 defines them for cellular metals."""

import math
from typing import NamedTuple

import numpy as np

from uqkernels.arrays import Array

PLATEAU = (0.2, 0.3)
PLATEAU_END = 1.3
ENERGY_STRAIN = 0.5
_DROP = 0.02
"""A maximum counts once the stress has fallen by this share of it. Less may be vibration."""
_NEGLIGIBLE = 0.02
"""Nor does it count if it is under this share of the greatest stress, as when a burr breaks off."""


class Measures(NamedTuple):
    peak_stress: float
    plateau_stress: float
    plateau_end: float
    energy_absorption: float
    energy_efficiency: float


def _has_fallen(stress: Array) -> Array:
    highest = np.maximum.accumulate(stress)
    return np.asarray((stress < (1 - _DROP) * highest) & (highest > _NEGLIGIBLE * highest[-1]))


def has_maximum(stress: Array) -> bool:
    return bool(_has_fallen(stress).any())


def first_peak(stress: Array) -> float:
    """The first maximum or, if there is none, the greatest stress."""
    return float(stress[: _has_fallen(stress).argmax() or None].max())


def _area(strain: Array, stress: Array, low: float, high: float) -> float:
    if strain[-1] < high - 1e-9:
        return math.nan
    points = np.concatenate([[low], strain[(strain > low) & (strain < high)], [high]])
    return float(np.trapezoid(np.interp(points, strain, stress), points))


def _plateau_end(strain: Array, stress: Array, plateau: float) -> float:
    """Where the stress first rises through 1.3 times the plateau stress, from the plateau's start on."""
    level = PLATEAU_END * plateau
    (rises,) = np.nonzero((strain[1:] > PLATEAU[0]) & (stress[:-1] < level) & (stress[1:] >= level))
    return float(np.interp(level, stress[rises[0] :][:2], strain[rises[0] :][:2])) if rises.size else math.nan


def measures(strain: Array, stress: Array) -> Measures:
    """Of a curve from zero strain on. What it does not reach is NaN."""
    plateau = _area(strain, stress, *PLATEAU) / (PLATEAU[1] - PLATEAU[0])
    energy, last = _area(strain, stress, 0, ENERGY_STRAIN), float(np.interp(ENERGY_STRAIN, strain, stress))
    efficiency = energy / (last * ENERGY_STRAIN) if last > 0 else math.nan
    return Measures(first_peak(stress), plateau, _plateau_end(strain, stress, plateau), energy, efficiency)


def reasons(found: Measures, strain: float) -> dict[str, str]:
    """Why each of the missing values is NaN, on a curve that ends at `strain`."""
    ends = f"the curve ends at {100 * strain:.3g} % strain"
    no_plateau = f"{ends}, and the plateau stress is the mean from {100 * PLATEAU[0]:g} to {100 * PLATEAU[1]:g} %"
    no_energy = f"{ends}, and the energy is taken up to {100 * ENERGY_STRAIN:g} %"
    no_rise = f"{ends}, before the stress rises through {PLATEAU_END} times the plateau stress"
    no_load = f"the specimen carries no load at {100 * ENERGY_STRAIN:g} % strain"
    causes = {
        "plateau_stress": no_plateau,
        "plateau_end": no_plateau if math.isnan(found.plateau_stress) else no_rise,
        "energy_absorption": no_energy,
        "energy_efficiency": no_energy if math.isnan(found.energy_absorption) else no_load,
    }
    return {name: cause for name, cause in causes.items() if math.isnan(getattr(found, name))}
