"""A temperature or voltage on the voxels' corners, which the solver's conjugate gradients can work on.

The elements are the solver's, with one integration point. Fields are periodic; an insulated face is a layer of void.
"""

import math

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.device import Device
from uqkernels.faces import PERIODIC, wave_symbols
from uqkernels.mesh import Balance


def _green(shape: Shape, spacing: Spacing) -> Array:
    """The inverse of a unit conductor on the half spectrum. Waves without a gradient are dropped."""
    symbols, counts = wave_symbols(shape, spacing, PERIODIC, max(shape)), (*shape[:2], shape[2] // 2 + 1)
    sines, cosines = (np.ix_(*(symbols[axis, row, :n] ** 2 for axis, n in enumerate(counts))) for row in (0, 1))
    square = sum(sines[axis] * cosines[axis - 1] * cosines[axis - 2] for axis in range(3))
    return np.asarray(np.divide(1 / math.prod(shape), square, out=np.zeros(counts), where=np.greater(square, 0)))


class Potential:
    """Offers `balance` and `advance` as `uqkernels.mesh.Mesh` does, with the mean gradient in place of a strain.

    A voxel's flux is k·g − m·(m·g) at the gradient g. `k` is [x, y, z], and `m` is [axis, x, y, z] or None.
    Along the `held` axis, the first plane of nodes keeps to the mean gradient.
    """

    def __init__(
        self, device: Device, k: Array, m: Array | None, spacing: Spacing, held: int | None, dtype: type[np.floating]
    ) -> None:
        nx, ny, nz = k.shape
        self._device, self._shape, self._held = device, (nx, ny, nz), held
        self._weights = [0.25 / edge for edge in spacing]
        self._k, self._m = device.to_device(k, dtype), None if m is None else device.to_device(m, dtype)
        self._green = device.to_device(_green(self._shape, spacing), dtype)
        self.increment, self._direction, self._gradient, self._trial = device.xp.zeros((4, *k.shape), dtype)

    def _rolled(self, field: DeviceArray, axis: int, by: int) -> DeviceArray:
        """At each place, the value `by` further on."""
        before, rolled = (slice(None),) * axis, self._device.empty(field.shape, field.dtype)
        rolled[(*before, slice(-by))] = field[(*before, slice(by, None))]
        rolled[(*before, slice(-by, None))] = field[(*before, slice(by))]
        return rolled

    def gradients(self, potential: DeviceArray, mean: Array) -> list[DeviceArray]:
        """In each voxel: differences along one axis, averaged along the others."""
        sums, differences = potential, list[DeviceArray]()
        for axis in range(3):
            differences = [field + self._rolled(field, axis, 1) for field in differences]
            ahead = self._rolled(sums, axis, 1)
            differences.append(ahead - sums)
            sums = ahead + sums if axis < 2 else None
        return [field * self._weights[axis] + float(mean[axis]) for axis, field in enumerate(differences)]

    def fluxes(self, gradients: list[DeviceArray]) -> list[DeviceArray]:
        fluxes = [self._k * gradient for gradient in gradients]
        if self._m is None:
            return fluxes
        across = self._m[0] * gradients[0] + self._m[1] * gradients[1] + self._m[2] * gradients[2]
        return [flux - m * across for flux, m in zip(fluxes, self._m, strict=True)]

    def _sources(self, fluxes: list[DeviceArray]) -> DeviceArray:
        """What each node gives off: the transpose of `gradients`."""
        x, y, z = (flux * weight for flux, weight in zip(fluxes, self._weights, strict=True))
        x, y, z = self._rolled(x, 2, -1) + x, self._rolled(y, 2, -1) + y, self._rolled(z, 2, -1) - z
        x, rest = self._rolled(x, 1, -1) + x, self._rolled(y + z, 1, -1) + (z - y)
        return self._rolled(x + rest, 0, -1) + (rest - x)

    def _free(self, field: DeviceArray) -> DeviceArray:
        if self._held is not None:
            field[(*(slice(None),) * self._held, 0)] = 0
        return field

    def product(self, first: list[DeviceArray], second: list[DeviceArray]) -> float:
        """The mean over the box."""
        means = ((a * b).mean(dtype=np.float64) for a, b in zip(first, second, strict=True))
        return sum(float(self._device.to_host(mean)) for mean in means)

    def balance(self, strain: Array, plastic: bool) -> Balance:
        gradients = self.gradients(self.increment, strain)
        fluxes = self.fluxes(gradients)
        sources = self._free(self._sources(fluxes))
        self._trial = self._free(self._device.irfftn(self._device.rfftn(sources) * self._green, self._shape))
        products = (self.product([sources], [field]) for field in (self._direction, self._gradient, self._trial))
        return Balance(np.zeros(6), self.product(gradients, fluxes), *products)

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        self._gradient += (self._trial - self._gradient) * float(blend)
        self.increment += self._direction * float(shift)
        self._direction = self._direction * float(momentum) - self._gradient
        self.increment += self._direction * float(step)
