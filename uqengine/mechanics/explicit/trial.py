"""One run at one platen speed: its curve, its deformed shapes, and the checks of its accuracy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uqengine.mechanics.explicit.dynamics import Dynamics, Energies
from uqengine.mechanics.explicit.pace import Pace
from uqkernels.arrays import Array

POINTS = 201
SHAPES = 4
MOST_OVERLAP, _OVERLAP_EVERY = 0.02, 0.05


def curve_strains(strain: float) -> Array:
    """They lie closer at small strains, where the first peak is."""
    return strain * np.linspace(0, 1, POINTS) ** 2


class Shape(NamedTuple):
    """The deformed mesh at one strain."""

    strain: float
    displacement: Array
    plastic_strain: Array
    is_solid: Array
    """Whether an element is unbroken, and lies within the contact surface."""


@dataclass(frozen=True)
class Trial:
    strain: Array
    force: Array
    """In the units of `Dynamics`. It and the three shares are over `strain`, and NaN after a breakdown."""
    inertia: Array
    """The kinetic energy divided by the external work."""
    hourglass: Array
    """The hourglass energy divided by the internal energy."""
    imbalance: Array
    """The error of the energy balance divided by the external work."""
    overlaps: dict[float, float]
    """At some strains, the fraction of the voxels that penetrate others. The run ends once it is too large."""
    shapes: Sequence[Shape]
    steps: int


def _shape(dynamics: Dynamics) -> Shape:
    is_solid = dynamics.surface.core(dynamics.is_intact)
    return Shape(dynamics.travel / dynamics.mesh.height, dynamics.displacement, dynamics.plastic_strain, is_solid)


def _mean_forces(travels: Array, forces: Array, marks: Array, reach: Array) -> Array:
    """Within `reach` of each mark. `forces` are the means between one of the `travels` and the next."""
    middles = np.append(0, (travels[1:] + travels[:-1]) / 2)
    nearby = marks[:, None] + reach[:, None] * np.linspace(-1, 1, 33)
    return np.asarray(np.interp(nearby, middles, np.append(0, forces)).mean(axis=1))


def run_trial(dynamics: Dynamics, pace: Pace, progress: Callable[[float], None]) -> Trial:
    """`dynamics` has been started. `progress` is told the share of the steps that is done, and may raise to cancel."""
    height, strains = dynamics.mesh.height, curve_strains(pace.strain)
    marks = height * strains
    reach = np.diff(marks, prepend=0) / 2
    travels, forces, kinetic, energies = [0.0], [], [0.0], [Energies(0, 0, 0, 0, 0)]
    shapes, overlaps = list[Shape](), {0.0: 0.0}
    last, end, expected = None, marks[-1] + reach[-1], pace.expected_steps()
    started = 0.0
    while len(travels) < 2 or travels[-2] + travels[-1] < 2 * end:
        shape_at = marks[-1] * (len(shapes) + 1) / SHAPES if len(shapes) < SHAPES else math.inf
        steps, speed = pace.next_interval(dynamics, last)
        if dynamics.travel + steps * speed > shape_at:
            steps, speed = max(1, math.ceil((shape_at - dynamics.travel) / dynamics.speed)), dynamics.speed
        last = dynamics.advance(steps, speed, pace.frequency)
        if not math.isfinite(last.kinetic + sum(last.energies)):
            break
        if dynamics.steps <= pace.period:
            started = min(dynamics.travel, pace.linear_travel)
        travels.append(dynamics.travel)
        forces.append(last.force)
        kinetic.append(last.kinetic)
        energies.append(last.energies)
        if dynamics.travel >= shape_at:
            shapes.append(_shape(dynamics))
        if (reached := dynamics.travel / height) >= min(max(overlaps) + _OVERLAP_EVERY, pace.strain) > max(overlaps):
            overlaps[reached] = dynamics.surface.overlap(dynamics.displacement, dynamics.is_intact)
            if overlaps[reached] > MOST_OVERLAP:
                break
        progress(min(pace.expected_steps(dynamics.travel) / expected, 1.0))

    sums = Energies(*np.cumsum(energies, axis=0).T)
    # Before there is work to speak of, every share would be one of noise.
    work = np.maximum(
        sums.platens, max(np.interp(1.5 * pace.linear_travel, travels, sums.platens), pace.least_work, 1e-300)
    )
    spent = sums.stress + sums.hourglass + sums.contact + sums.damping + np.array(kinetic)
    shares = (
        kinetic / work,
        sums.hourglass / np.maximum(sums.stress + sums.hourglass, 0.5 * work),
        np.abs(sums.platens - spent) / work,
    )
    force = np.where(
        marks + reach <= travels[-1], _mean_forces(np.array(travels), np.array(forces), marks, reach), np.nan
    )
    # While the platens get up to speed, they push mostly against inertia. The specimen is still linear then.
    first = max(int(np.searchsorted(marks, started)), 1)
    force[:first] = np.nan_to_num(force[first]) * marks[:first] / marks[first]
    inertia, hourglass, imbalance = (np.interp(marks, travels, share, right=np.nan) for share in shares)
    return Trial(strains, force, inertia, hourglass, imbalance, overlaps, shapes, dynamics.steps)
