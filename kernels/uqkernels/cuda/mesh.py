"""The solver's fields in a GPU's memory. An iteration allocates nothing, and reads back ten numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Spacing
from uqkernels.cuda.program import Program
from uqkernels.mesh import Balance, Mesh, gradient_symbols

_AXES = (1, 2, 3)


class CudaMesh(Mesh):
    def __init__(self, program: Program, phase: Array, materials: Array, spacing: Spacing, coupling: float) -> None:
        from cupy.cuda import cufft
        from cupyx.scipy.fft import get_fft_plan

        cupy, real = program.cupy, program.real
        nx, ny, nz = phase.shape
        self._program, self._shape, self._voxels = program, (nx, ny, nz), phase.size
        self._phase = cupy.asarray(np.ascontiguousarray(phase, np.uint16))
        self._materials = cupy.asarray(np.ascontiguousarray(materials, real))
        self._weights = [0.25 / float(h) for h in spacing]
        symbols = gradient_symbols(self._shape, spacing, max(self._shape)).astype(real)
        self._green = (cupy.asarray(symbols), max(self._shape), float(coupling))

        fields = (cupy.zeros((3, nx, ny, nz), real) for _ in range(4))
        self.increment, self.direction, self.gradient, self._forces = fields
        self._stress = cupy.empty((6, nx, ny, nz), real)
        self._spectrum = cupy.empty((3, nx, ny, nz // 2 + 1), np.result_type(real, np.complex64))
        self._spectrum_parts = self._spectrum.view(real)
        self._forward = get_fft_plan(self._forces, axes=_AXES, value_type="R2C"), cufft.CUFFT_FORWARD
        self._backward = (
            get_fft_plan(self._spectrum, shape=self._shape, axes=_AXES, value_type="C2R"),
            cufft.CUFFT_INVERSE,
        )
        self._sums, self._totals = program.new_sums(self._shape, 10)
        self._sums.fill(0)
        self._product_sums, self._energy_sums = self._sums[7:9], self._sums[9:]

    @cached_property
    def _state(self) -> DeviceArray:
        return self._program.cupy.zeros((7, *self._shape), self._program.real)

    def _launch(self, name: str, sums: DeviceArray, *arguments: Any) -> None:
        self._program.launch(name, self._shape, sums, *arguments)

    def _deformation(self, strain: Array, plastic: bool) -> tuple[Any, ...]:
        pieces, phases, _ = self._materials.shape
        problem = (self._phase, self._materials, phases, pieces if plastic else 0)
        # A linear material reads no state, so any array can stand in its place.
        return (
            self.increment,
            *map(float, strain),
            *self._weights,
            *problem,
            self._state if plastic else self.increment,
        )

    def _nodal_forces(self, strain: Array, plastic: bool, first: DeviceArray, second: DeviceArray) -> None:
        self._launch("trial_stress", self._sums, *self._deformation(strain, plastic), self._stress)
        self._launch("nodal_forces", self._product_sums, self._stress, *self._weights, self._forces, first, second)

    def _means(self) -> Array:
        return self._program.totals(self._sums, self._totals) / self._voxels

    def balance(self, strain: Array, plastic: bool) -> Balance:
        self._nodal_forces(strain, plastic, self.direction, self.gradient)
        plan, way = self._forward
        plan.fft(self._forces, self._spectrum, way)
        self._launch("green_operator", self._energy_sums, self._spectrum_parts, *self._green)
        plan, way = self._backward
        plan.fft(self._spectrum, self._forces, way)
        means = self._means()
        return Balance(means[:6], *means[6:].tolist())

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        fields = (self.increment, self.direction, self.gradient, self._forces)
        self._launch("advance", self._sums, *fields, *map(float, (blend, shift, momentum, step)))

    def commit(self, strain: Array) -> None:
        self._launch("commit_state", self._sums, *self._deformation(strain, True))

    def force_product(self, strain: Array, displacement: DeviceArray) -> float:
        self._nodal_forces(strain, False, displacement, displacement)
        return float(self._means()[7])

    def local_state(self) -> Array:
        return np.asarray(self._state.get())
