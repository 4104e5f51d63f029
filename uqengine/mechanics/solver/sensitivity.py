"""Young's moduli of a grey image, and their derivatives by each voxel's share of label 1.

The modulus is twice the least energy at unit strain, so its derivative is that of the energy at the solution's
strain: dE/dφ = ⟨K′p²/K² + G′s:s/2G²⟩, with the mean stress p and the deviator s. No further solve is needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from uqengine.errors import InputError, RunError
from uqengine.mechanics.curves import gauged_modulus
from uqengine.mechanics.directions import direction_of
from uqengine.mechanics.materials.assignment import Assignment, Material, material_law
from uqengine.mechanics.materials.mixing import grey_materials
from uqengine.mechanics.materials.solids import Elastic
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Leg, Uniaxial, load_path
from uqengine.mechanics.problem.supports import support_for
from uqengine.mechanics.solver.hexahedra import Hexahedra
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.solving import opened_scheme, solver_memory
from uqengine.mechanics.solver.stepping import Stepper
from uqengine.mechanics.solver.tolerance import never_relaxed
from uqengine.mechanics.voigt import kernel_order
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array
from uqkernels.library import on_host

LEVELS = 255
"""Of grey: a share is solved as the nearest of these."""
_STRAIN = 0.5


@lru_cache(maxsize=4)
def _softenings(first: Material, second: Material) -> Array:
    """K′/K² and G′/2G² at each grey level."""
    greys = grey_materials(first, second, LEVELS).materials.values()
    moduli = np.array([(m.young / (3 - 6 * m.poisson), m.young / (2 + 2 * m.poisson)) for m in greys])
    slopes = np.gradient(moduli, 1 / LEVELS, axis=0, edge_order=2)
    return np.asarray(slopes / np.where(moduli, moduli**2, np.inf) / [1, 2])  # A void has no stress to weigh.


def grey_levels(shares: Array) -> Array:
    return np.asarray(np.rint(shares * np.float32(LEVELS)), np.uint8)


def invariants(stress: Array) -> tuple[Array, Array]:
    """The mean stress p, and s:s of the deviator, from [component, voxel]."""
    mean = stress[:3].mean(axis=0)
    return mean, ((stress[:3] - mean) ** 2).sum(axis=0) + 2 * (stress[3:] ** 2).sum(axis=0)


def two_phases(
    labels: Sequence[int], materials: Mapping[int, Material] | None, solver: Solver, purpose: str
) -> tuple[Material, Material]:
    """The materials of the labels 0 and 1, if a response of theirs can be differentiated."""
    if materials is None or len(labels) != 2:
        raise InputError(f"{purpose} needs a model of two phases, and their materials")
    if solver.scheme != "hexahedra":
        raise InputError(f"{purpose} works with the scheme 'hexahedra' only")
    first, second = Assignment(materials=materials).for_labels((0, 1))
    return first, second


class Responses(ABC):
    """One mechanical property of two-phase images, along some directions."""

    @abstractmethod
    def memory(self, grid: Grid) -> float:
        """Bytes that `with_slopes` needs."""

    @abstractmethod
    def with_slopes(self, shares: Array, grid: Grid, device: str) -> tuple[Array, Array]:
        """The values, and [direction, *shares.shape] derivatives, which are left zero where the image is not grey."""


@dataclass(frozen=True)
class Moduli(Responses):
    """Young's moduli of two-phase images along some directions."""

    materials: tuple[Material, Material]
    loads: tuple[Uniaxial, ...]
    solver: Solver

    @classmethod
    def along(
        cls,
        directions: Sequence[str],
        labels: Sequence[int],
        materials: Mapping[int, Material] | None,
        ndim: int,
        solver: Solver,
    ) -> "Moduli":
        first, second = (
            Elastic(young=m.young, poisson=m.poisson) if m.young else m
            for m in two_phases(labels, materials, solver, "fitting or designing a modulus")
        )
        loads = tuple(Uniaxial(direction=direction_of(label), strain=_STRAIN, steps=1) for label in directions)
        for load in loads:
            load_path(load, ndim)
        return cls((first, second), loads, never_relaxed(solver))

    def memory(self, grid: Grid) -> float:
        return solver_memory(grid.size, material_law(self.materials), self.solver) + grid.size * (
            56.0 + 8 * len(self.loads)
        )

    def values(self, shares: Array, grid: Grid, device: str) -> Array:
        return np.array([modulus for modulus, _ in self._solved(shares, grid, device, stresses=False)])

    def with_slopes(self, shares: Array, grid: Grid, device: str) -> tuple[Array, Array]:
        grey = np.flatnonzero((shares > 0) & (shares < 1))
        if not grey.size:
            return self.values(shares, grid, device), np.zeros((len(self.loads), *shares.shape), shares.dtype)
        levels = grey_levels(shares.ravel()[grey])
        moduli, slopes = np.empty(len(self.loads)), np.zeros((len(self.loads), grid.size), shares.dtype)
        for n, (moduli[n], stress) in enumerate(self._solved(shares, grid, device, stresses=True)):
            slopes[n, grey] = self.work_slopes(levels, stress.reshape(6, -1)[:, grey].astype(float)) / grid.size
        return moduli, slopes.reshape(-1, *shares.shape)

    def work_slopes(self, levels: Array, stress: Array) -> Array:
        """The derivative of σ:ε by the share, at fixed elastic strain, for voxels with these grey levels."""
        (of_pressure, of_shear), (mean, deviator) = _softenings(*self.materials)[levels].T, invariants(stress)
        return np.asarray(of_pressure * mean**2 + of_shear * deviator)

    def _solved(self, shares: Array, grid: Grid, device: str, stresses: bool) -> Iterator[tuple[float, Array]]:
        """Each modulus and, if asked, the voxels' stresses at unit strain."""
        labels, order = grey_levels(shares).reshape(grid.shape), kernel_order(grid.ndim)
        body, back = Body(labels, grid, grey_materials(*self.materials, LEVELS)), np.argsort(order)
        for load in self.loads:
            path = load_path(load, grid.ndim)
            with opened_scheme(body, support_for(body, load), self.solver, device) as (scheme, unit):
                stepper = Stepper(scheme, path.held[:, order], scaled=True)
                if not list(stepper.follow([Leg(path.legs[0].strain[order], np.zeros(6), 1)])):
                    raise RunError(f"a modulus along {load.label} did not converge; raise the solver's max_iterations")
                local = np.empty(0)
                if stresses:
                    cast(Hexahedra, scheme).mesh.commit(stepper.strain)
                    local = on_host(scheme.local_state())[:6] * (unit / _STRAIN if stepper.has_load_path else 0)
            yield unit * gauged_modulus(path, stepper.strain[back], stepper.stress[back]), local
