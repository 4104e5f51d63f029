"""The solver's fields in host memory."""

from functools import cached_property
from typing import Any

import numpy as np

from uqkernels.arrays import Array, Spacing
from uqkernels.cpu import elements, green, vectors
from uqkernels.cpu.butterflies import make_plan, padded
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.threads import Team, aligned_zeros
from uqkernels.mesh import Balance, Mesh, gradient_symbols


class CpuMesh(Mesh):
    def __init__(
        self, phase: Array, materials: Array, spacing: Spacing, coupling: float, dtype: Any, threads: int
    ) -> None:
        nx, ny, nz = self._shape = phase.shape
        self._dtype, self._voxels = dtype, phase.size
        self._phase = np.pad(phase.astype(np.uint16, copy=False), ((0, 0), (0, 0), (0, padded(nz) - nz))).ravel()
        self._materials = materials.astype(dtype)
        self._weights = tuple(dtype(0.25 / h) for h in spacing)
        self._symbols = gradient_symbols((nx, ny, nz), spacing, padded(max(nx, ny, nz))).astype(dtype)
        self._coupling = float(coupling)
        self._plans = [make_plan(n, dtype) for n in (nx, ny, nz)]
        self._stencil_team = Team(threads, phase.size, elements.scratch_size(ny, nz), dtype)
        self._fourier_team = Team(threads, phase.size, green.scratch_size(nx, ny, nz), dtype)
        # An odd number of rows keeps planes that are a power of two apart from evicting each other.
        fields = (aligned_zeros((3, nx, ny | 1, nz), dtype) for _ in range(4))
        self.increment, self.direction, self.gradient, self._forces = fields

    @cached_property
    def _state(self) -> Array:
        nx, ny, nz = self._shape
        return aligned_zeros((nx, ny, padded(nz) // WIDTH, 7, WIDTH), self._dtype)

    def _sweep(self, kernel: Any, strain: Array, plastic: bool, *more: Array) -> None:
        problem = (self._weights, self._phase, self._materials, self._state if plastic else None, self._shape[1])
        self._stencil_team.run(kernel, self._shape[0], self.increment, strain.astype(self._dtype), *problem, *more)

    def _nodal_forces(self, strain: Array, plastic: bool, first: Array, second: Array) -> Array:
        sums = np.zeros((self._shape[0], elements.SUMS, WIDTH))
        self._sweep(elements.nodal_forces, strain, plastic, sums, self._forces, first, second)
        return np.asarray(sums.sum(axis=0).sum(axis=1) / self._voxels)

    def _precondition(self) -> float:
        nx, ny, nz = self._shape
        along_x, *in_plane = self._plans
        sums, run = np.zeros((nx // 2 + 1, WIDTH)), self._fourier_team.run
        run(green.forward_x, green.column_count(ny, nz), self._forces, ny, along_x)
        run(green.solve_planes, len(sums), self._forces, *in_plane, self._symbols, self._coupling, sums)
        run(green.backward_x, green.column_count(ny, nz), self._forces, ny, along_x)
        return float(sums.sum() / self._voxels)

    def balance(self, strain: Array, plastic: bool) -> Balance:
        means = self._nodal_forces(strain, plastic, self.direction, self.gradient)
        work, slope, overlap = means[6:].tolist()
        return Balance(means[:6], work, slope, overlap, self._precondition())

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        fields = (self.increment, self.direction, self.gradient, self._forces)
        blocks = padded(self.increment.size) // WIDTH
        self._stencil_team.run(vectors.advance, blocks, *fields, *map(float, (blend, shift, momentum, step)))

    def commit(self, strain: Array) -> None:
        self._sweep(elements.commit_state, strain, True)

    def force_product(self, strain: Array, displacement: Array) -> float:
        return float(self._nodal_forces(strain, False, displacement, displacement)[7])

    def local_state(self) -> Array:
        nx, ny, nz = self._shape
        return np.array(np.moveaxis(self._state, 3, 0).reshape(7, nx, ny, -1)[..., :nz])
