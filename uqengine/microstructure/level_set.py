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
    is_mixed: bool = True
    """If not, `first` is u itself, and `pull_back` needs no sums."""

    @classmethod
    def of(cls, field: DeviceArray, pull_back: Callable[[DeviceArray], Gradient]) -> "LevelSet":
        return cls(field, field, np.array([0.0, 1.0, 0.0]), False, lambda weight, _: pull_back(weight), is_mixed=False)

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

    def in_voxels(self, device: Device, least_change: float) -> "LevelSet":
        """Each voxel's mean depth in the solid, in voxels. A smooth step of it gives partial volumes."""
        level, shape, dtype = self.first, self.first.shape, self.first.dtype
        second = device.xp.abs(self.second) if self.folded else self.second
        if self.is_mixed:
            level = float(self.mix[0]) + float(self.mix[1]) * self.first + float(self.mix[2]) * second
        depth, slopes = device.empty(shape, dtype), device.empty((4, *shape), dtype)
        device.launch("voxel_depth", shape, dtype, depth, slopes, level, least_change)

        def pull_back(weight: DeviceArray) -> Gradient:
            on_level = device.empty(shape, dtype)
            device.launch("voxel_depth_adjoint", shape, dtype, on_level, weight, slopes)
            products = (on_level, on_level * self.first, on_level * second) if self.is_mixed else ()
            return self.pull_back(on_level, np.array([device.to_host(own.sum(dtype=float)) for own in products]))

        return LevelSet.of(depth, pull_back)
