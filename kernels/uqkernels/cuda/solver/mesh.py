"""The solver's fields in a GPU's memory. An iteration allocates nothing, and reads back ten numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Spacing
from uqkernels.cuda.program import Program
from uqkernels.cuda.solver.green import FourierGreen, WaveGreen
from uqkernels.faces import PERIODIC, Faces, wave_symbols, with_gaps
from uqkernels.law import MaterialLaw
from uqkernels.mesh import Balance, Mesh


class CudaMesh(Mesh):
    def __init__(
        self, program: Program, filling: DeviceArray, law: MaterialLaw, spacing: Spacing, coupling: float, faces: Faces
    ) -> None:
        super().__init__(filling, law, spacing, faces)
        cupy, real = program.cupy, program.real
        filling, materials = with_gaps(filling, law.table, faces)
        # The kernels take both arrays, and read one.
        unread = cupy.zeros((1,), real)
        phase, shares = (unread, filling) if self.parts else (filling, unread)
        self._phase, self._shares = cupy.ascontiguousarray(phase, np.uint16), cupy.ascontiguousarray(shares, real)
        self._table = np.ascontiguousarray(materials, real)
        self._program, self._materials, self._coupling = program, cupy.asarray(self._table), float(coupling)
        self._weights = [0.25 / float(h) for h in spacing]

        fields = (cupy.zeros((3, *self.nodes), real) for _ in range(4))
        self.increment, self.direction, self.gradient, self._forces = fields
        self._stress = cupy.empty((6, *self.nodes), real)
        self._green: FourierGreen | WaveGreen
        if faces == PERIODIC:
            self._green = FourierGreen(program, self._forces)
        else:  # The stresses are dead once the forces are gathered, so the transforms work in their memory.
            self._green = WaveGreen(program, self._forces, self.voxels, self._stress)
        self._sums, self._totals = program.new_sums(self.nodes, 10)
        self._sums.fill(0)
        self._product_sums, self._energy_sums = self._sums[7:9], self._sums[9:]
        self._around = cupy.empty(self.nodes, np.uint8)
        self._launch("mark_solid", self._sums, self._around, self._phase, self._shares, self.parts, self._materials)
        self.hold(faces)

    def hold(self, faces: Faces) -> None:
        symbols = wave_symbols(self.voxels, self.spacing, faces, max(self.nodes))
        self.faces, self._symbols = faces, self._program.cupy.asarray(symbols.astype(self._program.real))
        if isinstance(self._green, WaveGreen):
            self._green.hold(faces)

    @cached_property
    def _state(self) -> DeviceArray:
        return self._program.cupy.zeros((max(self.parts, 1), self.state_size, *self.nodes), self._program.real)

    def _launch(self, name: str, sums: DeviceArray, *arguments: Any) -> None:
        self._program.launch(name, self.nodes, sums, *arguments)

    def _deformation(self, strain: Array, materials: DeviceArray, plastic: bool) -> tuple[Any, ...]:
        pieces, phases, _ = materials.shape
        matter = (self._phase, self._shares, self.parts, materials, phases, pieces if plastic else 0, self.state_size)
        # A linear material reads no state, so any array can stand in its place.
        return (
            self._around,
            self.increment,
            *map(float, strain),
            *self._weights,
            *matter,
            self._state if plastic else self.increment,
        )

    def _nodal_forces(self, strain: Array, plastic: bool, first: DeviceArray, second: DeviceArray) -> None:
        self._launch("trial_stress", self._sums, *self._deformation(strain, self._materials, plastic), self._stress)
        gathered = (self._around, self._stress, *self._weights, self._forces)
        self._launch("nodal_forces", self._product_sums, *gathered, first, second)

    def _means(self) -> Array:
        return self._program.totals(self._sums, self._totals) / self.size

    def balance(self, strain: Array, plastic: bool) -> Balance:
        self._nodal_forces(strain, plastic, self.direction, self.gradient)
        self._green.apply(self._symbols, self._coupling, self._energy_sums)
        means = self._means()
        return Balance(means[:6], *means[6:].tolist())

    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        fields = (self._around, self.increment, self.direction, self.gradient, self._forces)
        self._launch("advance", self._sums, *fields, *map(float, (blend, shift, momentum, step)))

    def commit(self, strain: Array) -> None:
        self._launch("commit_state", self._sums, *self._deformation(strain, self._materials, True))

    def work_on(self, strain: Array, other_strain: Array, displacement: DeviceArray) -> float:
        self._nodal_forces(strain, False, displacement, displacement)
        means = self._means()
        return float(means[:6] @ other_strain + means[7])

    def work_in(self, strain: Array, chosen: Array) -> float:
        table = np.zeros_like(self._table)
        table[:, chosen] = self._table[:, chosen]
        deformation = self._deformation(strain, self._program.cupy.asarray(table), False)
        self._launch("trial_stress", self._sums, *deformation, self._stress)
        return float(self._means()[6])

    def local_state(self) -> DeviceArray:
        return self._merged(self._state, self._shares if self.parts else None)
