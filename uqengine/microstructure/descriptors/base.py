"""What a descriptor is: numbers that describe one phase of an image, and their adjoint."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device


@dataclass
class Phase:
    """One phase of an image, on a device and on the kernels' axes."""

    shares: DeviceArray
    grid: Grid
    device: Device
    cut: tuple[int, ...] = ()
    """The axes along which it is not periodic. A descriptor must not look across those faces."""
    gradient: DeviceArray = None
    """Of the loss by the shares, as far as descriptors have added to it. It matters only where they are grey."""
    kept: dict[Any, Any] = field(default_factory=dict)
    """What a descriptor found with its value, and needs again for its adjoint."""

    @classmethod
    def of(cls, shares: Array, grid: Grid, device: Device, dtype: Any, cut: Sequence[int] = ()) -> "Phase":
        on_device = device.to_device(shares.reshape(grid.kernel_shape), dtype)
        return cls(on_device, grid, device, tuple(axis + 3 - grid.ndim for axis in cut))

    def add(self, derivative: DeviceArray) -> None:
        """Takes over `derivative`."""
        if self.gradient is None:
            self.gradient = derivative
        else:
            self.gradient += derivative


@dataclass(frozen=True)
class Aim:
    """The value that samples should have."""

    value: Array
    square: float
    """The misfit is relative to this."""
    resident: DeviceArray = None
    """The value on the device that works, which is the host until `on` moves it."""

    def __post_init__(self) -> None:
        if self.resident is None:
            object.__setattr__(self, "resident", self.value)

    def on(self, device: Device) -> "Aim":
        return replace(self, resident=device.to_device(self.value))


class Descriptor(ABC):
    """Write `value` and `adjoint`. The rest follows, and is overridden only for speed or for many numbers."""

    name: ClassVar[str]

    @abstractmethod
    def value(self, phase: Phase) -> Array:
        """On the host."""

    @abstractmethod
    def adjoint(self, phase: Phase, weight: Array) -> None:
        """Adds to `phase` the derivative of Σ weight·value by its shares. Such a phase is periodic."""

    def variables(self, phase: Phase) -> dict[str, Any]:
        """What `describe` lists, in xarray's terms."""
        return {self.name: self.value(phase).item()}

    def aim(self, value: Array, grid: Grid) -> Aim:
        return Aim(value, float(np.sum(value**2)))

    def scales(self, aim: Aim, grid: Grid) -> Array:
        """With the value times these, half the squared distance is the loss."""
        return np.asarray(aim.square**-0.5)

    def weighted(self, phase: Phase, aim: Aim) -> DeviceArray:
        """The value times its scales, as a float32 vector on the device. The phase is periodic."""
        return phase.device.to_device((self.value(phase) * self.scales(aim, phase.grid)).ravel(), np.float32)

    def misfit(self, pair: Sequence[Phase], aim: Aim) -> float:
        """½⟨r(a), r(b)⟩ for the scaled misses r, whose derivative is added to each. One phase may stand for both."""
        scales = self.scales(aim, pair[0].grid)
        misses = [(self.value(phase) - aim.value) * scales for phase in pair]
        for phase, other in zip(pair, reversed(misses), strict=True):
            self.adjoint(phase, other * scales / len(pair))
        return float(np.sum(misses[0] * misses[-1])) / 2
