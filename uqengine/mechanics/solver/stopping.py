"""When the conjugate gradients stop, and how large an error they leave.

With g the nodal force and G the preconditioner, the error of the work after k iterations is a small multiple of k·g·Gg.
docs/explanation/solver.md explains the rule, and docs/validation/solver.md measures it.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from uqengine.mechanics.solver.scheme import DEFAULT_TOLERANCE, Accuracy, Step
from uqkernels.arrays import Array
from uqkernels.mesh import Balance

_ELASTIC_SAFETY, _PLASTIC_SAFETY = 4.0, 2.0
_TANGENT_SLACK = 30.0
_FIRST_ORDER_SAFETY = 4.0
_EVEN_SHARE, _EVEN_RANGE = 0.4, (12, 30)

# For a tolerance that may be relaxed.
_PATIENCE = 16
"""Beyond so many iterations, the accepted error grows with their square."""
_SHARE_OF_FALL = 0.6
"""Of the fall of the work over the second half of the iterations. It is the least error that is assumed."""
_TAIL_PER_ITERATION, _MOST_TAIL = 1 / 64, 0.8
"""The share of the estimated error that is really left. A long solve has a heavier tail of slow modes."""
_LOOSEST_PLASTIC = 4e-3


class Verdict(NamedTuple):
    error: float
    """The estimate of the relative error."""
    excess: float = 0.0
    """The share of the work that further iterations are expected to remove."""


@dataclass
class StoppingRule:
    """For one solve. Its first guess has the slow errors that `inherited` iterations leave."""

    accuracy: Accuracy
    step: Step
    inherited: int
    hidden: float
    """How many times the residual an error may be without showing in it."""
    head_start: int = 0
    """The iterations that a start from a coarser grid is worth."""
    _works: list[float] = field(default_factory=list)

    @property
    def iteration(self) -> int:
        return len(self._works) + self.head_start

    def judge(self, trial: Balance, strain: Array, plastic: bool) -> Verdict | None:
        """Call it for each iteration. It returns None until the solve has converged."""
        self._works.append(trial.work)
        if plastic:
            return self._plastic(trial, strain)
        age = self.iteration + self.inherited
        bound = (_ELASTIC_SAFETY * age + self.hidden) * trial.residual
        if bound <= self._of_second_order(self.accuracy.tolerance) * abs(trial.work):
            return self._verdict(bound, abs(trial.work))
        # Under a prescribed stress, the result has an error of first order.
        if self.accuracy.is_relaxed and self.iteration > _PATIENCE and not self.step.stress.any():
            return self._relaxed(trial, age, bound)
        return None

    @staticmethod
    def _of_second_order(tolerance: float) -> float:
        """Squared below the default, so that errors of first order fall in step with the tolerance."""
        return tolerance * min(1.0, tolerance / DEFAULT_TOLERANCE)

    def _verdict(self, bound: float, size: float) -> Verdict:
        error = max(bound, 0) / size if size else 0.0
        return Verdict(math.sqrt(error * DEFAULT_TOLERANCE) if self.accuracy.tolerance < DEFAULT_TOLERANCE else error)

    def _relaxed(self, trial: Balance, age: int, bound: float) -> Verdict | None:
        """The work falls towards its limit from above, so most of the error that is left can be subtracted."""
        iteration, excess = self.iteration, _ELASTIC_SAFETY * age * trial.residual
        if (halfway := age // 2 - self.inherited - self.head_start) > 0:
            fall = max(self._works[halfway - 1] - trial.work, 0)
            bound, excess = max(bound, _SHARE_OF_FALL * fall), min(excess, fall)
        if bound > min(self.accuracy.tolerance * (iteration / _PATIENCE) ** 2, self.accuracy.loosest) * trial.work:
            return None
        return Verdict(bound / trial.work, min(_TAIL_PER_ITERATION * iteration, _MOST_TAIL) * excess / trial.work)

    def _plastic(self, trial: Balance, strain: Array) -> Verdict | None:
        step, iteration, tolerance, slack = self.step, self.iteration, self.accuracy.tolerance, _TANGENT_SLACK
        if self.accuracy.is_relaxed:
            # Steps of even effort have like errors, which cancel in the tangent. One long step spoils that.
            loosest = min(self.accuracy.loosest, _LOOSEST_PLASTIC)
            tolerance, slack = loosest, slack * loosest / tolerance
        tolerance = self._of_second_order(tolerance)
        bound = (_PLASTIC_SAFETY * (iteration + self.inherited) + self.hidden) * trial.residual
        if step.free.shape[1] < 5 or np.any(step.stress):
            bound *= _FIRST_ORDER_SAFETY
        # A short step leaves slow errors, which the next guess doubles: so effort is kept even.
        if iteration < min(max(_EVEN_SHARE * self.inherited, _EVEN_RANGE[0]), _EVEN_RANGE[1]):
            tolerance /= 100
        change = abs(trial.work - step.start @ strain)
        for_stress, for_tangent = max(abs(trial.work), change), slack * max(change, 1e-3 * abs(trial.work))
        return self._verdict(bound, for_stress) if bound <= tolerance * min(for_stress, for_tangent) else None
