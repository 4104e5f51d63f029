"""Measured Young's moduli and yield strengths, as descriptors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqengine.calibration.loss import Term
from uqengine.mechanics.solver.sensitivity import Responses
from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqkernels.arrays import Array


@dataclass(frozen=True, eq=False)
class RelativeResponses(Descriptor):
    """An image's moduli or strengths, divided by those that a test gave."""

    responses: Responses
    measured: Sequence[float]
    weight: float
    """Each direction counts this many times as much as a geometric descriptor."""

    @property
    def term(self) -> Term:
        return Term(1, self, Aim(np.ones(len(self.measured)), 1 / self.weight))

    def value(self, phase: Phase) -> Array:
        found, phase.kept[self] = self.responses.with_slopes(
            phase.device.to_host(phase.shares), phase.grid, phase.device.name
        )
        return np.asarray(found / self.measured)

    def adjoint(self, phase: Phase, weight: Array) -> None:
        slopes = phase.kept.pop(self)
        phase.add(phase.device.to_device(np.tensordot((weight / self.measured).astype(slopes.dtype), slopes, 1)))
