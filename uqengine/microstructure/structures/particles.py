"""Overlapping particles: the Boolean model."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, field_serializer, field_validator

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity
from uqengine.microstructure.noise import Rotation
from uqengine.microstructure.parameters import LOGARITHMIC, Components
from uqengine.microstructure.rotations import in_space, principal_lengths, rotation_matrix, uniform_rotations
from uqengine.microstructure.structures.scattered import Scattered
from uqengine.microstructure.structures.tiles import periodic_images, placed, shortlist
from uqengine.voxels.lengths import Length
from uqkernels.arrays import Array, DeviceArray


def _local(points: Array, particles: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", particles[:, 3:].reshape(-1, 3, 3), points - particles[:, :3]))


class Particles(Scattered):
    """Randomly placed particles that may overlap (a Boolean model). The particles have the label 1.

    Example:
        >>> fibres = uq.Particles(count=50, radius=0.01, lengthscales=(20, 1, 1))
    """

    kind: Literal["particles"] = Field("particles", repr=False)
    radius: Length = Field(gt=0)
    """The radius of the particles, as a fraction of the box's longest edge or as a length with its unit."""
    norm: int | Annotated[float, Field(allow_inf_nan=True)] = 2
    """The norm that defines the particles' shape: 2 for spheres, 1 for octahedra, and inf for cubes."""
    lengthscales: Annotated[tuple[PositiveFloat, ...] | None, Components("particle_lengthscale", LOGARITHMIC)] = None
    """Factors that stretch the radius along each of a particle's own axes."""
    orientation: Rotation = None
    """A common orientation for all particles, in degrees, like the rotation of `Matern`. By default each particle is
    oriented at random."""

    @field_validator("norm", mode="before")
    @classmethod
    def _known(cls, norm: Any) -> float:
        if str(norm).lower() in ("inf", "infinity"):
            return math.inf
        if norm not in (1, 2):
            raise InputError(f"should be 1, 2 or inf, not {norm!r}")
        return int(norm)

    @field_serializer("norm", when_used="json")
    def _finite(self, norm: float) -> int | str:
        return "inf" if math.isinf(norm) else int(norm)

    def _images(self, draw: Draw) -> tuple[Array, float, float]:
        """Centres and metrics of all the periodic copies that matter; their distance's slope and reach."""
        grid, (centres, numbers) = draw.grid, self._points(draw)
        lengths = principal_lengths(self.lengthscales, grid.ndim)
        turned = uniform_rotations(numbers, grid.ndim)
        if self.orientation is not None:
            turned[:] = rotation_matrix(self.orientation, grid.ndim)[0]
        slope = float(np.linalg.norm(1 / lengths) if self.norm == 1 else 1 / lengths.min())
        reach = min(self.radius + draw.depth, slope * float(np.linalg.norm(grid.box)) / 2)
        dual = {1: math.inf, 2: 2, math.inf: 1}[self.norm]
        extent = reach * np.linalg.norm(turned * lengths, dual, axis=2)
        rows, shifts = periodic_images(centres - extent, centres + extent, grid.box)
        metrics = in_space(np.swapaxes(turned / lengths, 1, 2), axes=2).reshape(-1, 9)
        return np.column_stack([placed(centres[rows] + shifts, grid), metrics[rows]]), slope, reach

    def _search(self, draw: Draw) -> tuple[DeviceArray, DeviceArray, Array]:
        """The distance, the row of the nearest copy, and the copies."""
        grid, (images, slope, reach) = draw.grid, self._images(draw)
        tiles = shortlist(
            grid, images, lambda *pair: np.linalg.norm(_local(*pair), self.norm, axis=1), slope, reach=reach
        )
        nearest = draw.device.empty(grid.kernel_shape, draw.dtype)
        norm = 0 if math.isinf(self.norm) else int(self.norm)
        arguments = (grid.kernel_shape, grid.kernel_spacing, draw.dtype, tiles, nearest, norm)
        return draw.device.distance("particle_distance", *arguments), nearest, images

    def _distance(self, draw: Draw) -> DeviceArray:
        distance = self._search(draw)[0]
        if not draw.smoothing:
            return distance
        # Beyond the search it jumps, which the slope of a partial volume would take for a surface.
        return draw.device.xp.minimum(distance, float(self.radius + draw.depth))

    def _intensity(self, draw: Draw) -> Intensity:
        stretches = [name for name in self.parameters if name != "radius"]
        if not set(stretches) & set(draw.free or ()):
            return super()._intensity(draw)
        distance, nearest, images = self._search(draw)
        grid, device = draw.grid, draw.device

        def pull_back(weight: DeviceArray, total: float) -> Gradient:
            band = device.xp.nonzero(weight)
            points = (np.column_stack([device.to_host(axis) for axis in band]) + 0.5) * grid.kernel_spacing
            sizes = np.abs(_local(points, images[device.to_host(nearest[band]).astype(int)]))[:, -grid.ndim :]
            # Each axis's part of the norm, which shrinks in proportion as that axis is stretched.
            if self.norm == 2:
                sizes = sizes**2 / np.linalg.norm(sizes, axis=1, keepdims=True)
            elif math.isinf(self.norm):
                sizes = np.where(sizes == sizes.max(axis=1, keepdims=True), sizes, 0)
            slopes = device.to_host(weight[band]) @ sizes / np.array(self.lengthscales)
            return {"radius": total} | dict(zip(stretches, slopes.tolist(), strict=True))

        return Intensity(self.radius, -1.0, distance, pull_back)
