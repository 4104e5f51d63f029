"""Measured Young's moduli, as one more descriptor."""

from dataclasses import dataclass

import numpy as np

from uqengine.calibration.loss import Term
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqkernels.arrays import Array


@dataclass(frozen=True, eq=False)
class RelativeModuli(Descriptor):
    """An image's moduli over those that a test gave."""

    moduli: Moduli
    measured: Array

    def term(self, weight: float) -> Term:
        """Each direction counts `weight` times as much as a geometric descriptor."""
        return Term(1, self, Aim(np.ones(len(self.measured)), 1 / weight))

    def value(self, phase: Phase) -> Array:
        found, phase.kept[self] = self.moduli.with_slopes(
            phase.device.to_host(phase.shares), phase.grid, phase.device.name
        )
        return np.asarray(found / self.measured)

    def adjoint(self, phase: Phase, weight: Array) -> None:
        slopes = phase.kept.pop(self)
        phase.add(phase.device.to_device(np.tensordot((weight / self.measured).astype(slopes.dtype), slopes, 1)))
