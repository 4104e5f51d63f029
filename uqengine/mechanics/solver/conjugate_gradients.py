"""Preconditioned nonlinear conjugate gradients, for mechanics and for conduction."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from uqengine.mechanics.solver.scheme import Step
from uqkernels.arrays import Array
from uqkernels.mesh import Balance

_LONGEST_BLEND = 4.0


class System(Protocol):
    """Holds the nodal fields. `uqkernels.mesh.Mesh` describes both methods."""

    def balance(self, strain: Array, plastic: bool) -> Balance: ...

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None: ...


@dataclass
class ConjugateGradients:
    """Conjugate gradients with one evaluation an iteration. For a linear material it is the classical method.

    The mesh holds the nodal part of each vector, and this the macroscopic part. Products of two gradients go through
    the preconditioner. A trial point lies `length` along the direction from the last accepted point.
    """

    mesh: System
    step: Step
    compliance: Array
    """The preconditioner of the free strains."""
    length: float

    def __post_init__(self) -> None:
        self.strain, self._direction, self._gradient = self.step.strain, np.zeros(6), np.zeros(6)
        # At the accepted point: the energy's slope along the direction, and the gradient's square.
        self._slope = self._square = 0.0

    def evaluate(self, plastic: bool) -> Balance:
        """At the trial point, with the macroscopic parts added to the products."""
        nodal = self.mesh.balance(self.strain, plastic)
        excess = nodal.stress - self.step.stress
        return nodal._replace(
            slope=nodal.slope + excess @ self._direction,
            overlap=nodal.overlap + excess @ self._gradient,
            residual=nodal.residual + excess @ (self.compliance @ excess),
        )

    def move(self, trial: Balance) -> None:
        """Accepts the minimum along the line, turns to the next conjugate direction, and sets a trial point on it."""
        if self._slope < min(trial.slope, 0):
            blend = self._secant(trial)
            momentum = self._conjugate(trial, blend)
        else:  # The first iteration, or a line without curvature: descend from the trial point.
            blend, momentum = 1.0, 0.0
            self._slope, self._square = -trial.residual, trial.residual

        to_minimum = (blend - 1) * self.length
        self.length *= max(blend, 0.5)
        self.mesh.advance(blend, to_minimum, momentum, self.length)
        self._gradient = self._gradient + blend * (self.compliance @ (trial.stress - self.step.stress) - self._gradient)
        self.strain = self.strain + to_minimum * self._direction
        self._direction = momentum * self._direction - self._gradient
        self.strain = self.strain + self.length * self._direction

    def _secant(self, trial: Balance) -> float:
        """Where the slope vanishes, from 0 at the accepted point to 1 at the trial."""
        return min(self._slope / (self._slope - trial.slope), _LONGEST_BLEND)

    def _conjugate(self, trial: Balance, blend: float) -> float:
        """Polak and Ribière's momentum. The new gradient, and so its products, blend the old and the trial's."""
        with_old = (1 - blend) * self._square + blend * trial.overlap
        with_trial = (1 - blend) * trial.overlap + blend * trial.residual
        square = (1 - blend) * with_old + blend * with_trial
        momentum = max(0.0, (square - with_old) / self._square)
        slope_left = self._slope + blend * (trial.slope - self._slope)
        self._slope, self._square = momentum * slope_left - square, square
        return momentum
