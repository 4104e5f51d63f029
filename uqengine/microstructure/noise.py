"""The imperfections: a Gaussian field of unit variance."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from uqengine.definition import one_or_several
from uqengine.microstructure.draw import Draw, Gradient, Intensity, IntensityField
from uqengine.microstructure.parameters import DEGREES, LOGARITHMIC, Components
from uqengine.microstructure.rotations import in_space, principal_lengths, rotation_matrix
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Spectrum

Rotation = Annotated[tuple[float, ...] | None, one_or_several(float)]


class Matern(IntensityField):
    """Gaussian noise of unit variance, which roughens a structure.

    Its covariance is M_ν(√(2ν)·r/ℓ): exp(−r/ℓ) at ν = ½, and exp(−r²/2ℓ²) at ν = ∞. GSTools' length scale is ℓ/√2.

    Example:
        >>> uq.Matern(length=0.04).parameters
        {'length': 0.04, 'nu': 2.0}
    """

    kind: Literal["matern"] = Field("matern", repr=False)
    length: Length = Field(gt=0, le=1e3)
    """ℓ, the size of the bumps: a fraction of the box's longest edge, or a length with its unit."""
    nu: float = Field(2.0, gt=0, allow_inf_nan=True)
    """ν, their smoothness: 0.5 is jagged, and inf is smooth."""
    lengthscales: Annotated[tuple[PositiveFloat, ...] | None, Components("lengthscale", LOGARITHMIC)] = None
    """Factors on the length along each axis."""
    rotation: Annotated[Rotation, Components("rotation", DEGREES)] = None
    """Turns those axes, in degrees about x, then y, then z; one angle in 2D."""
    folded: bool = False
    """Whether to take the noise's absolute value."""

    def __repr_args__(self) -> Any:
        return [(name, value) for name, value in super().__repr_args__() if value]

    def _metric(self, ndim: int) -> tuple[Array, dict[str, Array]]:
        """M in q = kᵀMk, and its derivatives."""
        turned, slopes = rotation_matrix(self.rotation, ndim)
        lengths = principal_lengths(self.lengthscales, ndim)
        squares = np.diag((self.length * lengths) ** 2)
        metric = turned @ squares @ turned.T
        derivatives = {"length": 2 * metric / self.length}
        for n, axis in enumerate(turned.T if self.lengthscales else ()):
            derivatives[f"lengthscale_{n + 1}"] = 2 * squares[n, n] / lengths[n] * np.outer(axis, axis)
        for n, slope in enumerate(slopes):
            derivatives[f"rotation_{n + 1}"] = slope @ squares @ turned.T + turned @ squares @ slope.T
        return metric, derivatives

    def _slope(self, grid: Grid) -> float:
        return min(math.sqrt(np.trace(np.linalg.inv(self._metric(grid.ndim)[0]))), 1 / min(grid.spacing))

    def _intensity(self, draw: Draw) -> Intensity:
        grid, device = draw.grid, draw.device

        def form(matrix: Array) -> Array:
            m = in_space(matrix * (2 * np.pi) ** 2 / np.outer(grid.box, grid.box), axes=2)
            return np.array([m[0, 0], m[1, 1], m[2, 2], 2 * m[1, 2], 2 * m[0, 2], 2 * m[0, 1]])

        metric, derivatives = self._metric(grid.ndim)
        rough = 0.5 / self.nu if self.nu < 1e12 else 0.0
        noise = Spectrum(form(metric), rough, grid.ndim, draw.seed, int(draw.stream))
        spectrum, variance = device.matern(grid.kernel_shape, draw.dtype, noise)
        values = device.irfftn(spectrum, grid.kernel_shape, reproducible=draw.free is None)

        def pull_back(weight: DeviceArray, _: float) -> Gradient:
            if not self.parameters.keys() & set(draw.free or ()):
                return {}
            of_field, of_variance = device.matern_adjoint(
                weight * device.xp.sign(values) if self.folded else weight, noise
            )
            # The second term differentiates the normalisation.
            slopes = (of_field[1:] - of_field[0] * of_variance[1:] / variance) / math.sqrt(variance)
            return {"nu": float(slopes[6])} | {name: float(slopes[:6] @ form(m)) for name, m in derivatives.items()}

        return Intensity(0.0, 1 / math.sqrt(variance), values, pull_back, self.folded)
