"""A temperature or voltage on the voxels' corners, which the solver's conjugate gradients can work on.

The elements are the solver's, with one integration point. Fields are periodic; an insulated face is a layer of void.
"""

import math

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Spacing
from uqkernels.device import Device, Kernel
from uqkernels.faces import PERIODIC, wave_symbols
from uqkernels.mesh import Balance


class Potential:
    """Offers `balance` and `advance` as `uqkernels.mesh.Mesh` does, with the mean gradient in place of a strain.

    A voxel's flux is k·g − m·(m·g) at the gradient g. `k` is [x, y, z], and `m` is [axis, x, y, z] or None.
    Along the `held` axis, the first plane of nodes keeps to the mean gradient.
    """

    def __init__(
        self,
        device: Device,
        k: DeviceArray,
        m: DeviceArray,
        spacing: Spacing,
        held: int | None,
        dtype: type[np.floating],
    ) -> None:
        nx, ny, nz = k.shape
        self._device, self._shape, self._dtype, self._held = device, (nx, ny, nz), dtype, -1 if held is None else held
        self._weights = device.to_device([0.25 / edge for edge in spacing], dtype)
        k = device.to_device(k, dtype)
        self._matter = (k, k if m is None else device.to_device(m, dtype), int(m is not None))
        self._symbols = device.to_device(wave_symbols(self._shape, spacing, PERIODIC, max(self._shape)), dtype)
        self.increment, self._direction, self._gradient = (device.xp.zeros(k.shape, dtype) for _ in range(3))
        self._fluxes, self._sources = device.empty((3, *k.shape), dtype), device.empty(k.shape, dtype)
        self._trial: DeviceArray = None

    def _means(self, kernel: Kernel, *arguments: object, sums: int = 0) -> Array:
        return self._device.launch(kernel, self._shape, self._dtype, *arguments, sums=sums) / math.prod(self._shape)

    def _gather(self, mean: Array, *partners: DeviceArray) -> Array:
        """Returns the mean flux, and then the mean products of the nodes' sources with three fields."""
        gradient = (self.increment, self._device.to_device(mean[:3], self._dtype), self._weights)
        self._means("voxel_fluxes", self._fluxes, *gradient, *self._matter)
        return self._means("nodal_sources", self._sources, self._fluxes, self._weights, self._held, *partners, sums=6)

    def work_on(self, mean: Array, other_mean: Array, other: DeviceArray) -> float:
        """The mean product of this potential's flux with the gradient of another."""
        means = self._gather(mean, other, other, other)
        return float(means[:3] @ other_mean + means[3])

    def balance(self, strain: Array, plastic: bool) -> Balance:
        means = self._gather(strain, self.increment, self._direction, self._gradient)
        spectrum, symbols = self._device.rfftn(self._sources), self._symbols
        (residual,) = self._means("scalar_green", spectrum.view(self._dtype), symbols, symbols.shape[2], sums=1)
        self._trial = self._device.irfftn(spectrum, self._shape)
        work = means[:3] @ strain[:3] + means[3]
        return Balance(np.zeros(6), *map(float, (work, means[4], means[5], residual)))

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        fields = (self.increment, self._direction, self._gradient, self._trial)
        self._means("advance_potential", *fields, self._held, *map(float, (blend, shift, momentum, step)))
