"""The solver's fields in host memory."""

from functools import cached_property
from typing import Any

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Spacing
from uqkernels.cpu.butterflies import make_plan, padded
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.solver import elements, green, vectors, waves
from uqkernels.cpu.solver.blocks import number_blocks, packed, unpacked
from uqkernels.cpu.threads import Team, aligned_zeros
from uqkernels.faces import PERIODIC, Faces, cross_coupling, wave_symbols, with_gaps
from uqkernels.law import MaterialLaw
from uqkernels.mesh import Balance, Mesh


class CpuMesh(Mesh):
    def __init__(
        self,
        filling: Array,
        law: MaterialLaw,
        spacing: Spacing,
        coupling: float,
        dtype: Any,
        faces: Faces,
        threads: int,
    ) -> None:
        super().__init__(filling, law, spacing, faces)
        nx, ny, nz = self.nodes
        filling, materials = with_gaps(filling, law.table, faces)
        self._slots = number_blocks(filling.max(axis=0) > 0 if self.parts else (materials[0, :, 1] > 0)[filling])
        kept = packed(filling, self._slots, dtype) if self.parts else packed(filling[None], self._slots, np.uint16)
        self._phase = None if self.parts else kept.ravel()
        self._shares = kept if self.parts else None
        self._dtype, self._materials, self._coupling = dtype, materials.astype(dtype), float(coupling)
        self._weights = tuple(dtype(0.25 / h) for h in spacing)
        self._stencil_team = Team(threads, self.size, elements.scratch_size(ny, nz), dtype)
        self._fourier_team = Team(threads, self.size, green.scratch_size(nx, ny, nz), dtype)
        self.increment, self.direction, self.gradient = (aligned_zeros((len(kept), 3, WIDTH), dtype) for _ in range(3))
        # An odd number of rows keeps planes that are a power of two apart from evicting each other.
        self._forces = aligned_zeros((3, nx, ny | 1, nz), dtype)
        self.hold(faces)

    def hold(self, faces: Faces) -> None:
        self.faces, dtype = faces, self._dtype
        self._symbols = wave_symbols(self.voxels, self.spacing, faces, padded(max(self.nodes) + 1)).astype(dtype)
        self._axes: list[Any] = [
            make_plan(n, dtype) if faces == PERIODIC else waves.make_axis(n, faces[axis], axis, dtype)
            for axis, n in enumerate(self.voxels)
        ]

    @cached_property
    def _state(self) -> Array:
        return aligned_zeros((len(self.increment), max(self.parts, 1), self.state_size, WIDTH), self._dtype)

    def _sweep(self, kernel: Any, strain: Array, materials: Array, plastic: bool, *more: Array) -> None:
        matter = (self._phase, self._shares, materials, self._state if plastic else None)
        deformation = (self.increment, strain.astype(self._dtype), self._weights)
        self._stencil_team.run(kernel, self.nodes[0], *deformation, *matter, self._slots, self.nodes[2], *more)

    def _nodal_forces(self, strain: Array, materials: Array, plastic: bool, first: Array, second: Array) -> Array:
        sums = np.zeros((self.nodes[0], elements.SUMS, WIDTH))
        self._sweep(elements.nodal_forces, strain, materials, plastic, sums, self._forces, first, second)
        return np.asarray(sums.sum(axis=0).sum(axis=1) / self.size)

    def _precondition(self) -> float:
        (nx, ny, nz), (along_x, *in_plane), run = self.nodes, self._axes, self._fourier_team.run
        columns, operator = green.column_count(ny, nz), (self._forces, *in_plane, self._symbols, self._coupling)
        sums = np.zeros((nx // 2 + 1, WIDTH))
        if self.faces == PERIODIC:
            run(green.forward_x, columns, self._forces, ny, along_x)
            run(green.solve_planes, len(sums), *operator, sums)
            run(green.backward_x, columns, self._forces, ny, along_x)
        else:
            run(waves.project_x, columns, self._forces, ny, along_x)
            run(waves.solve_plane_pairs, (nx + 1) // 2, *operator, cross_coupling(self.faces), sums)
            run(waves.project_x, columns, self._forces, ny, along_x)
        return float(sums.sum() / self.size)

    def balance(self, strain: Array, plastic: bool) -> Balance:
        means = self._nodal_forces(strain, self._materials, plastic, self.direction, self.gradient)
        work, slope, overlap = means[6:].tolist()
        return Balance(means[:6], work, slope, overlap, self._precondition())

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        fields = (self._slots, self.increment, self.direction, self.gradient, self._forces)
        self._stencil_team.run(vectors.advance, self.nodes[0], *fields, *map(float, (blend, shift, momentum, step)))

    def nodal_increment(self) -> Array:
        return unpacked(self.increment, self._slots)[..., : self.nodes[2]]

    def set_increment(self, nodal: Array) -> None:
        self.increment[...] = packed(nodal, self._slots, self._dtype)

    def commit(self, strain: Array) -> None:
        self._sweep(elements.commit_state, strain, self._materials, True)

    def work_on(self, strain: Array, other_strain: Array, displacement: Array) -> float:
        means = self._nodal_forces(strain, self._materials, False, displacement, displacement)
        return float(means[:6] @ other_strain + means[7])

    def work_in(self, strain: Array, chosen: Array) -> float:
        materials = np.zeros_like(self._materials)
        materials[:, chosen] = self._materials[:, chosen]
        return float(self._nodal_forces(strain, materials, False, self.increment, self.increment)[6])

    def local_state(self) -> DeviceArray:
        shares = None if self._shares is None else unpacked(self._shares, self._slots)
        return self._merged(unpacked(self._state, self._slots), shares)
