"""The level set of a two-phase sample, in the form that the kernels take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqengine.microstructure.draw import Gradient, Intensity
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device


@dataclass(frozen=True)
class LevelSet:
    """The solid is where u = mix·(1, first, second) ≥ 0, with |second| if `folded`."""

    first: DeviceArray
    second: DeviceArray
    mix: Array
    folded: bool
    pull_back: Callable[[DeviceArray, Array], Gradient]
    """From a weight w and its sums against 1 and both fields, the derivatives of Σ w·u."""

    @classmethod
    def of(cls, field: DeviceArray, pull_back: Callable[[DeviceArray], Gradient]) -> "LevelSet":
        return cls(field, field, np.array([0.0, 1.0, 0.0]), False, lambda weight, _: pull_back(weight))

    @classmethod
    def mixed(cls, structure: Intensity, noise: Intensity, alpha: float) -> "LevelSet":
        """(1 − α)·structure + α·noise. One of the two may be constant."""
        factors = [0.0 if term.values is None else term.factor for term in (structure, noise)]

        def pull_back(weight: DeviceArray, sums: Array) -> Gradient:
            total, with_structure, with_noise = sums
            gradient = {"alpha": factors[1] * with_noise - structure.offset * total - factors[0] * with_structure}
            for term, share in ((structure, 1 - alpha), (noise, alpha)):
                gradient |= {name: share * slope for name, slope in term.pull_back(weight, total).items()}
            return gradient

        return cls(
            noise.values if structure.values is None else structure.values,
            structure.values if noise.values is None else noise.values,
            np.array([(1 - alpha) * structure.offset, (1 - alpha) * factors[0], alpha * factors[1]]),
            noise.folded,
            pull_back,
        )

    def averaged(self, device: Device) -> "LevelSet":
        """Over each voxel. A step that is smoothed over one voxel then keeps the volume of a curved member."""
        first = second = device.voxel_mean(self.first)
        if self.second is not self.first or self.folded:
            second = device.voxel_mean(device.xp.abs(self.second) if self.folded else self.second)
        return LevelSet(
            first, second, self.mix, False, lambda weight, sums: self.pull_back(device.voxel_mean(weight), sums)
        )
