"""The misfit between samples and scans, and its gradient. docs/method.md derives both."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqengine.grid import Grid
from uqengine.mechanics.sensitivity import Moduli
from uqengine.microstructure.descriptors import Moments, phase_moments
from uqengine.microstructure.draw import Draw, Gradient
from uqengine.microstructure.model import RandomModel
from uqengine.resources import select_device
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device


@dataclass(frozen=True)
class Wanted:
    """The scans' average `Moments` of one field, and the square of their autocovariance's norm."""

    mean: float
    power: DeviceArray
    square: float


@dataclass(frozen=True)
class Measured:
    """Young's moduli that a test gave, and how much each counts against a geometric descriptor."""

    moduli: Moduli
    values: Array
    weight: float


def _copies(grid: Grid) -> Array:
    """How often each plane of a half spectrum stands in the whole."""
    length = grid.kernel_shape[2]
    return np.where((np.arange(length // 2 + 1) * 2) % length == 0, 1.0, 2.0)


@dataclass(frozen=True)
class Target:
    grid: Grid
    labels: Sequence[int]
    phases: list[tuple[Wanted, Wanted]]
    """For each described label: the phase, then its interface."""
    measured: Measured | None = None

    @classmethod
    def of(
        cls, scans: Sequence[Array], labels: Sequence[int], grid: Grid, device: Device, dtype: Any = np.float32
    ) -> "Target":
        def average(label: int) -> tuple[Wanted, Wanted]:
            totals = [Moments(0.0, 0.0)] * 2
            for scan in scans:
                pairs = zip(totals, phase_moments(scan == label, grid, device, dtype), strict=True)
                totals = [Moments(a.mean + b.mean / len(scans), a.power + b.power / len(scans)) for a, b in pairs]
            phase, interface = (
                Wanted(m.mean, m.power, float((m.power.astype(float) ** 2 * _copies(grid)).sum())) for m in totals
            )
            return phase, interface

        return cls(grid, labels, [average(label) for label in labels])

    def on(self, device: Device) -> "Target":
        def moved(wanted: Wanted) -> Wanted:
            return Wanted(wanted.mean, device.to_device(wanted.power), wanted.square)

        return replace(self, phases=[(moved(phase), moved(interface)) for phase, interface in self.phases])

    def weighted_descriptors(self, image: Array, device: str) -> Array:
        """Of a sharp image, as one vector on the host, in which half the squared distance is the loss."""
        parts = []
        for label, pair in zip(self.labels, self.phases, strict=True):
            found = phase_moments(image == label, self.grid, select_device(device), np.float32)
            for moments, wanted in zip(found, pair, strict=True):
                weights = np.sqrt(_copies(self.grid) / wanted.square).astype(np.float32)
                parts += [np.array([moments.mean / wanted.mean]), (moments.power * weights).ravel()]
        if measured := self.measured:
            parts.append(measured.moduli.values(image, self.grid, device) / measured.values * measured.weight**0.5)
        return np.concatenate(parts, dtype=np.float32)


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


def _modulus_misfit(
    phases: list[DeviceArray], measured: Measured, grid: Grid, device: Device
) -> tuple[float, list[DeviceArray]]:
    """The same for the moduli."""
    solved = [measured.moduli.with_slopes(device.to_host(phase), grid, device.name) for phase in phases]
    misses = [moduli / measured.values - 1 for moduli, _ in solved]
    weights = [
        np.tensordot((measured.weight / len(phases) * other / measured.values).astype(slopes.dtype), slopes, 1)
        for (_, slopes), other in zip(solved, reversed(misses), strict=True)
    ]
    return measured.weight * float(misses[0] @ misses[-1]) / 2, [device.to_device(weight) for weight in weights]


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
    if target.measured:
        of_moduli, on_phases = _modulus_misfit([sample.phases[0] for sample in samples], target.measured, grid, device)
        value += of_moduli
        for own, on_phase in zip(weights, on_phases, strict=True):
            own[0] += on_phase
    gradient: Any = Counter()
    for sample, own in zip(samples, weights, strict=True):
        gradient.update(sample.pull_back(own))
    return value, {name: float(gradient[name]) for name in free}
