"""What the algorithms need of a processor: its array libraries, FFTs, and a few fused kernels.

A kernel has the same name and arguments in `cpu/` and in `cuda/`. Fields are contiguous [x, y, z].
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.faces import PERIODIC, Faces
from uqkernels.law import MaterialLaw
from uqkernels.library import Library
from uqkernels.mesh import Mesh

Kernel = Literal[
    "matern_spectrum",
    "matern_adjoint",
    "sharp_step",
    "partial_step",
    "smooth_step",
    "step_adjoint",
    "voxel_depth",
    "voxel_depth_adjoint",
    "printed_level",
    "printed_level_adjoint",
    "displace",
    "displace_adjoint",
    "sparse_product",
    "interface_field",
    "interface_adjoint",
    "power_misfit",
    "segment_distance",
    "particle_distance",
    "voronoi_distance",
    "point_stress",
    "voxel_fluxes",
    "nodal_sources",
    "scalar_green",
    "advance_potential",
    "element_forces",
    "move_nodes",
    "facet_frames",
    "facet_cells",
    "find_partners",
    "facet_forces",
    "gather_contact",
]


class Spectrum(NamedTuple):
    """One draw of Matérn noise, in the terms of `cpu/noise.py`."""

    form: Array
    rough: float
    dimensions: int
    seed: int
    stream: int


class Tiles(NamedTuple):
    """Objects, and which of them can matter in each tile: see `cpu/distances.py`."""

    objects: Array
    starts: Array
    candidates: Array


class Device(Library, ABC):
    @abstractmethod
    def launch(self, kernel: Kernel, shape: Shape, dtype: Any, *arguments: Any, sums: int = 0) -> Array:
        """Runs a kernel over a grid and returns its float64 sums."""

    @abstractmethod
    def bind(self, kernel: Kernel, items: int, *arguments: Any) -> Callable[..., None]:
        """A float32 kernel over a list, with its first arguments, for many launches: see `uqkernels.explicit`."""

    @abstractmethod
    def mesh(
        self,
        filling: DeviceArray,
        law: MaterialLaw,
        spacing: Spacing,
        coupling: float,
        dtype: Any,
        faces: Faces = PERIODIC,
    ) -> Mesh: ...

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray: ...

    @abstractmethod
    def rfftn(self, field: DeviceArray) -> DeviceArray:
        """Unscaled, over the last three axes."""

    @abstractmethod
    def irfftn(self, spectrum: DeviceArray, shape: Shape, reproducible: bool = False) -> DeviceArray:
        """Unscaled; it may destroy `spectrum`. `reproducible` rules out plans chosen by timing."""

    def matern(self, shape: Shape, dtype: Any, noise: Spectrum) -> tuple[DeviceArray, float]:
        """The half spectrum of the noise, and the variance of the field that it stands for."""
        nx, ny, nz = shape
        spectrum = self.empty((nx, ny, nz // 2 + 1), np.result_type(dtype, np.complex64))
        arguments = (spectrum.view(dtype), self.to_device(noise.form, dtype), *noise[1:])
        return spectrum, float(self.launch("matern_spectrum", shape, dtype, *arguments, sums=1)[0])

    def matern_adjoint(self, weight: DeviceArray, noise: Spectrum) -> tuple[Array, Array]:
        """Two rows of Σₖ tₖ·(1, ∂ log aₖ/∂form, ∂ log aₖ/∂ν), where a is the amplitude.

        In the first, tₖ are the terms of Σ weight·field; in the second, those of the variance.
        """
        dtype = weight.dtype
        arguments = (self.rfftn(weight).view(dtype), self.to_device(noise.form, dtype), *noise[1:])
        sums = self.launch("matern_adjoint", weight.shape, dtype, *arguments, sums=16)
        return sums[:8], sums[8:]

    def step(self, structure: DeviceArray, noise: DeviceArray, mix: Array, folded: bool, smooth: bool) -> DeviceArray:
        """uint8 labels of u = mix·(1, structure, noise) ≥ 0 or, if `smooth`, the logistic function of u."""
        out = self.empty(noise.shape, noise.dtype if smooth else np.uint8)
        arguments = (out, structure, noise, self.to_device(mix, noise.dtype), int(folded))
        self.launch("smooth_step" if smooth else "sharp_step", noise.shape, noise.dtype, *arguments)
        return out

    def partial_step(self, structure: DeviceArray, noise: DeviceArray, mix: Array, folded: bool) -> DeviceArray:
        """The share of each voxel in which u = mix·(1, structure, noise) ≥ 0."""
        out = self.empty(noise.shape, noise.dtype)
        arguments = (out, structure, noise, self.to_device(mix, noise.dtype), int(folded))
        self.launch("partial_step", noise.shape, noise.dtype, *arguments)
        return out

    def step_adjoint(
        self, weight: DeviceArray, phase: DeviceArray, structure: DeviceArray, noise: DeviceArray, folded: bool
    ) -> Array:
        """Turns `weight` from ∂/∂phase into ∂/∂u, and returns ∂/∂mix."""
        return self.launch(
            "step_adjoint", phase.shape, phase.dtype, weight, phase, structure, noise, int(folded), sums=3
        )

    def interface(self, phase: DeviceArray, spacing: Spacing) -> DeviceArray:
        out = self.empty(phase.shape, phase.dtype)
        self.launch("interface_field", phase.shape, phase.dtype, out, phase, self._weights(spacing, phase.dtype))
        return out

    def interface_adjoint(
        self, on_phase: DeviceArray, on_interface: DeviceArray, phase: DeviceArray, spacing: Spacing
    ) -> None:
        """Adds the chain rule through `interface` to `on_phase`, wherever 0 < phase < 1."""
        weights = self._weights(spacing, phase.dtype)
        self.launch("interface_adjoint", phase.shape, phase.dtype, on_phase, on_interface, phase, weights)

    def power_misfit(
        self, shape: Shape, first: DeviceArray, second: DeviceArray, target: DeviceArray, gain: float
    ) -> float:
        """Σ r₁r₂ over k ≠ 0, r = |spectrum/N|² − target. Multiplies each spectrum by gain·(the other's r)."""
        dtype = target.dtype
        scales = self.to_device([float(np.prod(shape, dtype=float)) ** -2, gain], dtype)
        arguments = (first.view(dtype), second.view(dtype), target, scales)
        return float(self.launch("power_misfit", shape, dtype, *arguments, sums=1)[0])

    def distance(
        self, kernel: Kernel, shape: Shape, spacing: Spacing, dtype: Any, tiles: Tiles, *more: Any
    ) -> DeviceArray:
        out = self.empty(shape, dtype)
        geometry = self.to_device(spacing, dtype), self.to_device(tiles.objects, dtype)
        lists = self.to_device(tiles.starts, np.int64), self.to_device(tiles.candidates, np.int64)
        self.launch(kernel, shape, dtype, out, *geometry, *lists, *more)
        return out

    def _weights(self, spacing: Spacing, dtype: Any) -> DeviceArray:
        return self.to_device(0.25 / np.array(spacing), dtype)
