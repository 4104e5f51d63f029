"""The paper's four descriptors: the mean and the autocovariance of the phase φ and of its interface |∇φ|."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.grid import Grid, distinct, unpack
from uqengine.resources import working_on
from uqengine.variables import described
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device

_MAX_PHASES = 255


@dataclass(frozen=True)
class Moments:
    """A field's mean, and the half spectrum of its autocovariance."""

    mean: float
    power: DeviceArray


def phase_moments(indicator: Array, grid: Grid, device: Device, dtype: Any) -> tuple[Moments, Moments]:
    """Of a sharp phase and of its interface, on the host."""
    phase = device.to_device(indicator.reshape(grid.kernel_shape), dtype)

    def moments(field: DeviceArray) -> Moments:
        spectrum = device.to_host(device.rfftn(field)) / grid.size
        power = spectrum.real**2 + spectrum.imag**2
        power[0, 0, 0] = 0
        return Moments(float(spectrum[0, 0, 0].real), power)

    return moments(phase), moments(device.interface(phase, grid.kernel_spacing))


def describe(phase: Any, *, spacing: Sequence[float] | None = None, device: str = "auto") -> xr.Dataset:
    """`volume_fraction`, `surface_area`, `autocorrelation` and `interface_autocorrelation` of a periodic image.

    Lengths are fractions of the box's longest edge, and the coordinates are lags. An image of 0 and 1, or of
    any two labels, is described by the higher; one with more gets the dimension `label`.
    """
    labels, grid = unpack(phase, spacing)
    present = distinct(labels, _MAX_PHASES)
    if len(present) > _MAX_PHASES:
        raise InputError(f"the image has over {_MAX_PHASES} values; read_scan segments grey values")
    lags = {axis: np.arange(n) * h for axis, n, h in zip(grid.dims, grid.shape, grid.spacing, strict=True)}

    def of_label(label: int, chosen: Device) -> xr.Dataset:
        def autocovariance(moments: Moments) -> tuple[tuple[str, ...], Array]:
            field = chosen.irfftn(chosen.to_device(moments.power, np.complex128), grid.kernel_shape)
            return grid.dims, chosen.to_host(field).reshape(grid.shape)

        solid, interface = phase_moments(labels == label, grid, chosen, np.float64)
        variables = {
            "volume_fraction": np.count_nonzero(labels == label) / grid.size,
            "surface_area": interface.mean,
            "autocorrelation": autocovariance(solid),
            "interface_autocorrelation": autocovariance(interface),
        }
        return xr.Dataset(variables, lags)

    with working_on(device, grid.size * (48.0 + 16 * len(present)), f"describing {grid.shape} voxels") as chosen:
        if len(present) <= 2:
            return described(of_label(1 if present == [0] else present[-1], chosen))
        return described(
            xr.concat([of_label(label, chosen) for label in present], "label").assign_coords(label=present)
        )
