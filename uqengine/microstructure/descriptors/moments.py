"""The paper's four descriptors: the mean and the autocovariance of the phase φ, and of its interface |∇φ|.

A value is the half spectrum of the autocovariance, with the mean in the place of the wavevector zero.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray

_ZERO = (0, 0, 0)


def _copies(grid: Grid) -> Array:
    """How often each plane of a half spectrum stands in the whole."""
    length = grid.kernel_shape[2]
    return np.where((np.arange(length // 2 + 1) * 2) % length == 0, 1.0, 2.0)


def _power(field: DeviceArray, phase: Phase) -> Array:
    spectrum = phase.device.to_host(phase.device.rfftn(field)) / phase.grid.size
    power = spectrum.real**2 + spectrum.imag**2
    power[_ZERO] = spectrum[_ZERO].real
    return power


def _products_inside(field: Array, phase: Phase) -> Array:
    """The mean over pairs of points within the field, at the shortest lag that each periodic one stands for."""
    shape, device = phase.grid.kernel_shape, phase.device
    room = [scipy.fft.next_fast_len(n + n // 2, real=True) if axis in phase.cut else n for axis, n in enumerate(shape)]
    padded = np.pad(field, [(0, n) for n in np.subtract(room, field.shape)])
    spectrum = device.to_host(device.rfftn(device.to_device(padded)))
    power = device.to_device(spectrum.real**2 + spectrum.imag**2, spectrum.dtype)
    sums = device.to_host(device.irfftn(power, (room[0], room[1], room[2]))) / padded.size
    for axis, n in enumerate(shape):
        lags = np.arange(n)
        ahead, behind = np.where(2 * lags <= n, lags, lags - n), np.where(2 * lags < n, lags, lags - n)
        pairs = np.maximum(field.shape[axis] - np.abs(ahead), 1) if axis in phase.cut else np.full(n, n)
        sums = (sums.take(ahead, axis) + sums.take(behind, axis)) / 2
        sums /= pairs.reshape([-1 if other == axis else 1 for other in range(3)])
    return sums


class FieldMoments(Descriptor):
    covariance_name: ClassVar[str]
    reach: ClassVar[int]
    """The layers at the far end whose field looks beyond the box."""

    @abstractmethod
    def _field(self, phase: Phase) -> DeviceArray: ...

    @abstractmethod
    def _pull_back(self, phase: Phase, on_field: DeviceArray) -> None: ...

    def _inside(self, phase: Phase) -> tuple[float, Array]:
        """The mean and the autocovariance of a phase that is cut."""
        shape = phase.grid.kernel_shape
        seen = tuple(slice(n - self.reach if axis in phase.cut else n) for axis, n in enumerate(shape))
        field = phase.device.to_host(self._field(phase))[seen]
        mean = field.mean(dtype=float)
        return float(mean), _products_inside(field - mean.astype(field.dtype), phase)

    def value(self, phase: Phase) -> Array:
        if not phase.cut:
            return _power(self._field(phase), phase)
        mean, covariance = self._inside(phase)
        power = phase.device.to_host(phase.device.rfftn(phase.device.to_device(covariance))).real / phase.grid.size
        power[_ZERO] = mean
        return np.asarray(power)

    def adjoint(self, phase: Phase, weight: Array) -> None:
        device, grid = phase.device, phase.grid
        spectrum = device.to_host(device.rfftn(self._field(phase)))
        spectrum = (spectrum * (2 * weight / _copies(grid) / grid.size**2)).astype(spectrum.dtype)
        spectrum[_ZERO] = weight[_ZERO] / grid.size
        self._pull_back(phase, device.irfftn(device.to_device(spectrum), grid.kernel_shape))

    def variables(self, phase: Phase) -> dict[str, Any]:
        device, grid = phase.device, phase.grid
        if phase.cut:
            mean, covariance = self._inside(phase)
        else:
            power = self.value(phase)
            mean, power[_ZERO] = float(power[_ZERO]), 0
            covariance = device.to_host(device.irfftn(device.to_device(power, np.complex128), grid.kernel_shape))
        return {self.name: mean, self.covariance_name: (grid.dims, covariance.reshape(grid.shape))}

    def aim(self, value: Array, grid: Grid) -> Aim:
        squares = value.astype(float) ** 2 * _copies(grid)
        squares[_ZERO] = 0
        return Aim(value, float(squares.sum()))

    def scales(self, aim: Aim, grid: Grid) -> Array:
        """The mean and the autocovariance count alike."""
        scales = np.array(np.broadcast_to(np.sqrt(_copies(grid) / aim.square).astype(aim.value.dtype), aim.value.shape))
        scales[_ZERO] = 1 / aim.value[_ZERO]
        return scales

    def weighted(self, phase: Phase, aim: Aim) -> DeviceArray:
        """The same as for any descriptor, without leaving the device."""
        spectrum = phase.device.rfftn(self._field(phase)) / phase.grid.size
        power = spectrum.real**2 + spectrum.imag**2
        power *= phase.device.to_device(np.sqrt(_copies(phase.grid) / aim.square), power.dtype)
        power[0, 0, :1] = spectrum[0, 0, :1].real * float(1 / aim.value[_ZERO])
        return phase.device.to_device(power.ravel(), np.float32)

    def misfit(self, pair: Sequence[Phase], aim: Aim) -> float:
        """The same as for any descriptor, in one fused pass that stays on the device."""
        device, grid, mean = pair[0].device, pair[0].grid, float(aim.value[_ZERO])
        spectra = [device.rfftn(self._field(phase)) for phase in pair]
        misses = [float(device.to_host(spectrum[0, 0, :1])[0].real) / grid.size - mean for spectrum in spectra]
        uses = 2 / len(pair)
        gain = uses / aim.square / grid.size**2
        overlap = device.power_misfit(grid.kernel_shape, spectra[0], spectra[-1], aim.resident, gain)
        for phase, spectrum, other in zip(pair, spectra, reversed(misses), strict=True):
            spectrum[0, 0, :1] = uses * other / (2 * mean**2 * grid.size)
            self._pull_back(phase, device.irfftn(spectrum, grid.kernel_shape))
        return (overlap / aim.square + misses[0] * misses[-1] / mean**2) / 2


class PhaseMoments(FieldMoments):
    name, covariance_name, reach = "volume_fraction", "autocorrelation", 0

    def _field(self, phase: Phase) -> DeviceArray:
        return phase.shares

    def _pull_back(self, phase: Phase, on_field: DeviceArray) -> None:
        phase.add(on_field)

    def variables(self, phase: Phase) -> dict[str, Any]:
        shares = phase.device.to_host(phase.shares)
        fraction = float(shares.mean(dtype=float))  # A sum gives it exactly, which a transform does not.
        probability = _products_inside(shares, phase).clip(0, 1)
        probability[_ZERO] = fraction  # Also where a voxel is grey, a point in it is either in the phase or not.
        both = (phase.grid.dims, probability.reshape(phase.grid.shape))
        return super().variables(phase) | {self.name: fraction, "two_point_probability": both}


class InterfaceMoments(FieldMoments):
    name, covariance_name, reach = "surface_area", "interface_autocorrelation", 1

    def _field(self, phase: Phase) -> DeviceArray:
        return phase.device.interface(phase.shares, phase.grid.kernel_spacing)

    def _pull_back(self, phase: Phase, on_field: DeviceArray) -> None:
        if phase.gradient is None:
            phase.add(phase.device.xp.zeros_like(on_field))
        phase.device.interface_adjoint(phase.gradient, on_field, phase.shares, phase.grid.kernel_spacing)
