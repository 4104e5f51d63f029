"""The multiple of a stress state at which an image yields.

All stress components rise in proportion. The image yields when σ:εp = 0.002·|σ|, where εp is the mean plastic strain
and |σ| = √(σ:σ). So the plastic strain that is work-conjugate to |σ| is 0.2 %, which in uniaxial stress of any
direction is the usual 0.2 % offset.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import MOST_STRAIN
from uqengine.mechanics.problem.supports import between_mirrors
from uqengine.mechanics.solver.scheme import Scheme, Solver, Step
from uqengine.mechanics.solver.solving import opened_scheme
from uqengine.mechanics.voigt import OUT_OF_PLANE, TWICE_SHEAR, kernel_order
from uqkernels.arrays import Array

_FIRST_STEP = 0.6
"""As a share of the elastic strain at which the mean energy of the solid is that of yield."""
_CLOSE = 1.3
"""Stepping stops once the plastic strain is within this factor of the offset."""
_MOST_FAILURES = 6
_UNKNOWN = np.full(6, np.nan)


class Yielding(NamedTuple):
    strength: float
    """NaN if a step did not converge, and 0 if nothing carries the stress."""
    iterations: int
    normal: Array = _UNKNOWN
    """The outward normal of the yield surface, scaled so that its product with the stress state is 1."""
    is_reached: bool = True
    """If not, the strength is a lower limit: the stress at the end of the theory of small strains."""


def yield_energy(body: Body) -> float:
    """Twice the elastic energy per volume if all the solid were at the yield strain of its weakest material."""
    strains = [proof_stress(material) / material.young for material in body.materials if material.young]
    return float(body.moduli(body.image).mean()) * min(*strains, MOST_STRAIN) ** 2


def _exponent(plastic: list[float], stress: list[float]) -> float:
    """Over the last step, the stress is close to this power of the plastic strain."""
    if len(stress) < 2 or not 0 < plastic[-2] < plastic[-1]:
        return 0.0
    return min(max(math.log(stress[-1] / stress[-2]) / math.log(plastic[-1] / plastic[-2]), 0), 1)


def _at_offset(plastic: list[float], stress: list[float]) -> float:
    return float(stress[-1] * (OFFSET_STRAIN / plastic[-1]) ** _exponent(plastic, stress))


def _normal(flow: Array, direction: Array, exponent: float) -> Array:
    """The plastic strain is normal to a contour of plastic work. The offset's contour differs by the hardening."""
    return np.asarray((1 + exponent) * flow / (flow @ direction) - exponent * TWICE_SHEAR * direction)


def _next_strain(strain: list[float], plastic: list[float], stress: list[float], modulus: float) -> float:
    """Where the offset is expected, but not far beyond what is solved."""
    if plastic[-1] < 0.02 * OFFSET_STRAIN:
        return strain[-1] + max(0.3 * strain[-1], OFFSET_STRAIN / 2)
    guess = _at_offset(plastic, stress) if len(stress) > 1 else 1.15 * stress[-1]
    return min(OFFSET_STRAIN + guess / modulus, 1.3 * strain[-1] + OFFSET_STRAIN)


def _stepped(scheme: Scheme, free: Array, direction: Array, energy: float, on_step: Callable[[], object]) -> Yielding:
    """In the scheme's axes and unit. The steps control direction·ε, so they pass a limit load."""
    length = 1e-3
    last = scheme.solve_elastic(free, length * TWICE_SHEAR * direction, np.zeros(6))
    iterations, modulus = last.iterations, float(last.stress @ (TWICE_SHEAR * direction)) / length
    if last.is_idle or not last.converged:
        return Yielding(0.0 if last.converged else math.nan, iterations)
    strain, plastic, stress = list[float](), list[float](), list[float]()
    elastic = last.strain / (modulus * length)
    reached, total, start, failures = 0.0, np.zeros(6), np.zeros(6), 0
    step = min(_FIRST_STEP * math.sqrt(energy / modulus), MOST_STRAIN / 2)
    while failures <= _MOST_FAILURES:
        scheme.scale_guess(step / length)
        guess = last.strain * step / float(last.strain @ direction)
        outcome = scheme.solve(Step(free, guess, np.zeros(6), start), plastic=True)
        iterations += outcome.iterations
        on_step()
        if not outcome.converged:
            length, step, failures = math.inf, step / 2, failures + 1
            continue
        last, length, start, reached = outcome, step, outcome.stress, reached + step
        total = total + outcome.strain
        strain.append(reached)
        stress.append(float(start @ (TWICE_SHEAR * direction)))
        plastic.append(reached - stress[-1] / modulus)
        if plastic[-1] > OFFSET_STRAIN / _CLOSE and len(stress) > 1:
            normal = _normal(total - elastic * stress[-1], direction, _exponent(plastic, stress))
            return Yielding(_at_offset(plastic, stress), iterations, normal)
        if reached >= MOST_STRAIN:
            return Yielding(stress[-1], iterations, total / reached, is_reached=False)
        step = max(_next_strain(strain, plastic, stress, modulus) - reached, OFFSET_STRAIN / 4)
    return Yielding(math.nan, iterations)


def solve_yield(
    body: Body, state: Array, solver: Solver, device: str, on_step: Callable[[], object] = lambda: None
) -> Yielding:
    """`state` is a stress in Voigt order. A 2D image is in plane strain."""
    size, order = math.sqrt(state @ (TWICE_SHEAR * state)), kernel_order(body.grid.ndim)
    support = between_mirrors(body, np.ones(6, bool) if solver.scheme == "spectral" else state != 0)
    fixed = ~support.live | (np.isin(np.arange(6), OUT_OF_PLANE) & (body.grid.ndim == 2))
    free = scipy.linalg.null_space(np.vstack([state, np.eye(6)[fixed]])[:, order])
    with opened_scheme(body, support, solver, device) as (scheme, unit):
        found = _stepped(scheme, free, state[order] / size, yield_energy(body) / unit, on_step)
    return found._replace(strength=found.strength * unit / size, normal=found.normal[np.argsort(order)] / size)
