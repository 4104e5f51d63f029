"""The failure load of a brittle solid or of bone, by the criterion of Pistoia and others (Bone 30, 2002).

The specimen fails when the effective strain √(2·energy density / E) exceeds 0.7 % in 2 % of its solid.
"""

import math
from collections.abc import Sequence

import numpy as np

from uqengine.mechanics.explicit.dynamics import Dynamics
from uqengine.mechanics.materials.assignment import Material

CRITICAL_STRAIN, CRITICAL_VOLUME = 0.007, 0.02
_LINEAR_STRAIN = 1e-6
_PERIODS, _INTERVALS = 4, 32


def failure_force(dynamics: Dynamics, materials: Sequence[Material], frequency: float) -> float:
    """From a compression that is small enough to be linear. The platens start and stop smoothly, and then rest."""
    mesh = dynamics.mesh
    steps = math.ceil(_PERIODS * 2 * math.pi / frequency / _INTERVALS)
    greatest_speed = 2 * _LINEAR_STRAIN * mesh.height / (steps * _INTERVALS)
    dynamics.start(np.zeros_like(mesh.points))
    for interval in range(1, _INTERVALS + 1):
        dynamics.advance(steps, greatest_speed * math.sin(math.pi * interval / _INTERVALS) ** 2, frequency)
    force = dynamics.advance(steps, 0.0, frequency).force

    young, poisson = np.array([(material.young, material.poisson) for material in materials])[mesh.phase].T
    stress = dynamics.stress.astype(float) * dynamics.law.unit
    squares = (stress[:, :3] ** 2).sum(axis=1) + 2 * (stress[:, 3:] ** 2).sum(axis=1)
    effective = np.sqrt((1 + poisson) * squares - poisson * stress[:, :3].sum(axis=1) ** 2) / young
    reached = np.quantile(effective, 1 - CRITICAL_VOLUME, weights=mesh.share, method="inverted_cdf")
    return float(force * CRITICAL_STRAIN / reached) if reached > 0 else math.nan
