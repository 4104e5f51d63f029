"""What is read off a solved load path."""

from typing import Any

import numpy as np

from uqengine.mechanics.problem.loads import Leg, LoadPath
from uqkernels.arrays import Array

OFFSET_STRAIN = 0.002
_MOST_ERROR = 0.1
ROUNDING = 1e-12
"""A stiffness below this fraction of the largest counts as zero."""


def slope(rise: Any, run: Any) -> Array:
    """NaN where the strain stands still."""
    return np.asarray(rise / np.where(np.abs(run) > 1e-15, run, np.nan))


def gauged_modulus(path: LoadPath, strain: Array, stress: Array) -> float:
    return float(slope(stress @ path.stress_gauge, strain @ path.strain_gauge))


def offset_yield(strain: Array, stress: Array, modulus: float) -> float:
    """The magnitude of the 0.2 % offset yield stress.

    It is NaN if the curve ends before that point, or if its steps are too long to locate the point within 10 %.
    """
    stress = np.append(0.0, stress)
    lasting = np.abs(np.append(0.0, strain) - stress / modulus)
    beyond = np.flatnonzero(lasting >= OFFSET_STRAIN)
    if not beyond.size:
        return np.nan
    around, after = slice(beyond[0] - 1, beyond[0] + 1), slice(beyond[0], beyond[0] + 2)
    # A curve that flattens runs above its chord, and below the next step's line.
    chord = abs(float(np.interp(OFFSET_STRAIN, lasting[around], stress[around])))
    rise, run = np.diff(np.abs(stress[after])).sum(), np.diff(lasting[after]).sum()
    hardening = rise / run if rise > 0 and run > 0 else 0
    bound = abs(stress[beyond[0]]) - hardening * (lasting[beyond[0]] - OFFSET_STRAIN)
    return chord if bound <= (1 + _MOST_ERROR) * chord else np.nan


def linear_response(stiffness: Array, free: Array, leg: Leg) -> tuple[Array, Array]:
    """The strain and the stress of one step. They are NaN if the stiffness cannot carry the stress that is asked."""
    least = ROUNDING * np.abs(stiffness).max()
    values, axes = np.linalg.eigh(free.T @ stiffness @ free)
    firm = free @ axes[:, np.abs(values) > least]
    strain = leg.strain + firm @ (firm.T @ (leg.stress - stiffness @ leg.strain) / values[np.abs(values) > least])
    stress = stiffness @ strain
    if leg.stress.any() and np.abs(free.T @ (stress - leg.stress)).max() > 1e-4 * np.abs(leg.stress).max():
        return np.full(6, np.nan), np.full(6, np.nan)
    if np.abs(stress).max() <= least * np.abs(strain).max():
        stress = np.zeros(6)
    return strain / leg.steps, stress / leg.steps
