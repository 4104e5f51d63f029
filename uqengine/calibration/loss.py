"""The misfit between samples and scans, and its gradient. docs/method.md derives both."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqengine.grid import Grid
from uqengine.microstructure.descriptors import Moments, phase_moments
from uqengine.microstructure.draw import Draw, Gradient
from uqengine.microstructure.model import RandomModel
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device


@dataclass(frozen=True)
class Wanted:
    """The scans' average `Moments` of one field, and the square of their autocovariance's norm."""

    mean: float
    power: DeviceArray
    square: float


@dataclass(frozen=True)
class Target:
    grid: Grid
    phases: list[tuple[Wanted, Wanted]]
    """For each described label: the phase, then its interface."""

    @classmethod
    def of(
        cls, scans: Sequence[Array], labels: Sequence[int], grid: Grid, device: Device, dtype: Any = np.float32
    ) -> "Target":
        length = grid.kernel_shape[2]
        copies = np.where((np.arange(length // 2 + 1) * 2) % length == 0, 1.0, 2.0)

        def average(label: int) -> tuple[Wanted, Wanted]:
            totals = [Moments(0.0, 0.0)] * 2
            for scan in scans:
                pairs = zip(totals, phase_moments(scan == label, grid, device, dtype), strict=True)
                totals = [Moments(a.mean + b.mean / len(scans), a.power + b.power / len(scans)) for a, b in pairs]
            phase, interface = (
                Wanted(m.mean, m.power, float((m.power.astype(float) ** 2 * copies).sum())) for m in totals
            )
            return phase, interface

        return cls(grid, [average(label) for label in labels])

    def on(self, device: Device) -> "Target":
        def moved(wanted: Wanted) -> Wanted:
            return Wanted(wanted.mean, device.to_device(wanted.power), wanted.square)

        return Target(self.grid, [(moved(phase), moved(interface)) for phase, interface in self.phases])


def loss_memory(model: RandomModel, grid: Grid) -> float:
    """Bytes that the loss of one draw needs."""
    return float(grid.size) * (30 + 50 * len(model._described_labels))


def _field_misfit(
    fields: list[DeviceArray], wanted: Wanted, grid: Grid, device: Device
) -> tuple[float, list[DeviceArray]]:
    """½ Σ ⟨r(a), r(b)⟩/‖d*‖² over a field's two descriptors, and its derivative by each of a and b."""
    spectra = [device.rfftn(field) for field in fields]
    misses = [float(device.to_host(spectrum[0, 0, :1])[0].real) / grid.size - wanted.mean for spectrum in spectra]
    uses = 2 / len(fields)  # A single sample stands for both.
    overlap = device.power_misfit(
        grid.kernel_shape, spectra[0], spectra[-1], wanted.power, uses / wanted.square / grid.size**2
    )
    for spectrum, other in zip(spectra, reversed(misses), strict=True):
        spectrum[0, 0, :1] = uses * other / (2 * wanted.mean**2 * grid.size)
    value = (overlap / wanted.square + misses[0] * misses[-1] / wanted.mean**2) / 2
    return value, [device.irfftn(spectrum, grid.kernel_shape) for spectrum in spectra]


def loss_and_gradient(
    model: RandomModel, free: Collection[str], seeds: Sequence[int], smoothing: float, target: Target, device: Device
) -> tuple[float, Gradient]:
    """The paper's loss of one seed, or the unbiased loss of two. `target` must be on the device."""
    grid, dtype = target.grid, target.phases[0][0].power.dtype.type
    samples = [model._smooth(Draw(grid, seed, device, dtype, smoothing=smoothing, free=free)) for seed in seeds]
    value, weights = 0.0, list[list[DeviceArray]]([] for _ in seeds)
    for index, (wanted_phase, wanted_interface) in enumerate(target.phases):
        phases = [sample.phases[index] for sample in samples]
        interfaces = [device.interface(phase, grid.kernel_spacing) for phase in phases]
        of_interface, on_interfaces = _field_misfit(interfaces, wanted_interface, grid, device)
        of_phase, on_phases = _field_misfit(phases, wanted_phase, grid, device)
        value += of_phase + of_interface
        for own, on_phase, on_interface, phase in zip(weights, on_phases, on_interfaces, phases, strict=True):
            device.interface_adjoint(on_phase, on_interface, phase, grid.kernel_spacing)
            own.append(on_phase)
    gradient: Any = Counter()
    for sample, own in zip(samples, weights, strict=True):
        gradient.update(sample.pull_back(own))
    return value, {name: float(gradient[name]) for name in free}
