"""Offset yield strengths of a grey image, and their derivatives by each voxel's share φ of label 1.

Under a proportional load, the solid acts much as in deformation plasticity, where the stress σ = ∂W/∂ε derives from
the least energy W(ε, φ). So ∂σ/∂φ is the rate at which ∂W/∂φ grows with the strain, and ∂W/∂φ needs only each voxel's
own state. The strength R lies on the offset line, which turns with the modulus E. With the tangent modulus T,

    dR/dφ = (∂σ/∂φ − T·R/E² · dE/dφ) / (1 − T/E).

No adjoint problem is solved. The derivative is approximate as far as the voxels' stresses turn while they yield.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqengine.errors import InputError, RunError
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.assignment import Assignment, Material, material_law
from uqengine.mechanics.materials.mixed_curves import MixedCurves, mixed_curves, uniaxial_stress
from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import MOST_STRAIN, Leg, Uniaxial, load_path
from uqengine.mechanics.problem.supports import support_for
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.sensitivity import LEVELS, Moduli, Responses, grey_levels, invariants, two_phases
from uqengine.mechanics.solver.solving import opened_scheme, solver_memory
from uqengine.mechanics.solver.stepping import Stepper
from uqengine.mechanics.voigt import kernel_order
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array
from uqkernels.law import PLASTIC_STRAIN
from uqkernels.library import on_host

_STEPS = 8
"""Up to the strain at which the solid itself reaches the offset line. No step is longer than half the offset."""
_MOST_STEPS = 400
_MOST_CONSTRAINT = 1.2
"""Plane strain raises a solid's strength by up to 2/√3."""
_LEAST_EFFICIENCY = 0.01
"""Of the solid's strength times its fraction squared. An open foam has more than 0.3."""


@dataclass(frozen=True)
class Strengths(Responses):
    """0.2 % offset yield strengths of two-phase images along some directions."""

    materials: tuple[Material, Material]
    moduli: Moduli
    """Along the same directions, for the offset lines."""

    @classmethod
    def along(
        cls,
        directions: Sequence[str],
        labels: Sequence[int],
        materials: Mapping[int, Material] | None,
        ndim: int,
        solver: Solver,
    ) -> Self:
        phases = two_phases(labels, materials, solver, "fitting a strength")
        if Assignment(materials=dict(enumerate(phases))).is_elastic:
            raise InputError("strengths: elastic materials never yield; give the solid a plastic material, such as J2")
        return cls(phases, Moduli.along(directions, labels, materials, ndim, solver))

    def check_units(self, measured: Mapping[str, float], fraction: float) -> None:
        """Refuses strengths that no arrangement of the phases could have, with this `fraction` of label 1."""
        yields = np.isfinite([proof_stress(material) for material in self.materials])
        least = _LEAST_EFFICIENCY * self._proof_stress * float(yields @ [1 - fraction, fraction]) ** 2
        most = _MOST_CONSTRAINT * max(float(uniaxial_stress(own, np.array(MOST_STRAIN))) for own in self.materials)
        for direction, strength in measured.items():
            if not least <= strength <= most:
                raise InputError(
                    f"strengths: {strength:g} along {direction} is far too {'low' if strength < least else 'high'} "
                    f"for a solid that yields at {self._proof_stress:.3g}; give it in the same unit as the "
                    "materials, and do not mix MPa and GPa"
                )

    @property
    def _proof_stress(self) -> float:
        return min(map(proof_stress, self.materials))

    @property
    def _curves(self) -> MixedCurves:
        return mixed_curves(*self.materials, LEVELS)

    def memory(self, grid: Grid) -> float:
        law = material_law(self.materials)
        kept = 16.0 * law.state_size + 120 + 16 * len(self.moduli.loads)
        return max(solver_memory(grid.size, law, self.moduli.solver) + grid.size * kept, self.moduli.memory(grid))

    def with_slopes(self, shares: Array, grid: Grid, device: str) -> tuple[Array, Array]:
        moduli, modulus_slopes = self.moduli.with_slopes(shares, grid, device)
        body = Body(grey_levels(shares).reshape(grid.shape), grid, self._curves.assignment)
        grey = np.flatnonzero((shares > 0) & (shares < 1))
        strengths, slopes = np.zeros(len(moduli)), np.zeros((len(moduli), grid.size), shares.dtype)
        for n, load in enumerate(self.moduli.loads):
            if moduli[n] > 0:  # Without a load path, the strength is zero.
                modulus_slope = modulus_slopes[n].ravel()[grey]
                strengths[n], slopes[n, grey] = self._at_offset(body, load, grey, moduli[n], modulus_slope, device)
        return strengths, slopes.reshape(-1, *shares.shape)

    def _at_offset(
        self, body: Body, load: Uniaxial, grey: Array, modulus: float, modulus_slope: Array, device: str
    ) -> tuple[float, Array]:
        """One strength, and its derivatives at the `grey` voxels."""
        yield_strain = min(proof_stress(own) / own.young for own in self.materials if own.young)
        step = min((yield_strain + OFFSET_STRAIN) / _STEPS, OFFSET_STRAIN / 2)
        stresses, energy_slopes = [0.0], deque([np.zeros(grey.size)] * 3, maxlen=3)
        for stress, energy_slope in self._steps(body, load, step, grey, device):
            excess = len(stresses) * step - stress / modulus - OFFSET_STRAIN
            stresses.append(stress)
            energy_slopes.append(energy_slope)
            if excess >= 0:
                break

        def stress_slope(back: float) -> Array:
            """∂σ/∂φ at `back` steps before the last, from the parabola through the last three values of ∂W/∂φ."""
            older, old, new = energy_slopes
            return np.asarray((new - old + (0.5 - back) * (new - 2 * old + older)) / step)

        if excess < 0:
            if stresses[-1] > self._proof_stress:
                raise RunError(
                    f"a sample has no yield strength along {load.label}, since it stays nearly elastic up to a strain "
                    f"of {_MOST_STEPS * step:.2g}; give the phase that carries the load a plastic material"
                )
            # Its solid hangs by a hinge or floats in a soft filler, and the little that it carries stands in.
            return stresses[-1], stress_slope(0)
        tangent = (stresses[-1] - stresses[-2]) / step
        softening = 1 - tangent / modulus
        back = excess / (softening * step)
        strength = stresses[-1] - back * step * tangent
        return strength, (stress_slope(back) - tangent * strength / modulus**2 * modulus_slope) / softening

    def _steps(
        self, body: Body, load: Uniaxial, step: float, grey: Array, device: str
    ) -> Iterator[tuple[float, Array]]:
        """The stress after each step, and ∂W/∂φ at the `grey` voxels."""
        order = kernel_order(body.grid.ndim)
        path, levels = load_path(load, body.grid.ndim), body.image.ravel()[grey]
        leg = Leg(path.legs[0].strain[order] * (_MOST_STEPS * step / load.strain), np.zeros(6), _MOST_STEPS)
        with opened_scheme(body, support_for(body, load), self.moduli.solver, device) as (scheme, unit):
            stepper, taken = Stepper(scheme, path.held[:, order]), 0
            for _ in stepper.follow([leg]):
                taken += 1
                energy_slope = np.empty(0)
                if grey.size:
                    state = on_host(scheme.local_state()).reshape(-1, body.grid.size)[:, grey].astype(float)
                    energy_slope = self._energy_slopes(levels, unit * state[:6], state[PLASTIC_STRAIN])
                yield float(unit * stepper.stress @ path.stress_gauge[order]), energy_slope / body.grid.size
        if taken < _MOST_STEPS:
            raise RunError(f"a strength along {load.label} did not converge; raise the solver's max_iterations")

    def _energy_slopes(self, levels: Array, stress: Array, plastic_strain: Array) -> Array:
        """The derivative of each voxel's elastic energy and plastic work by its share, at fixed strain."""
        mises = np.sqrt(1.5 * invariants(stress)[1])
        plastic = self._curves.plastic_work_slopes(levels, mises, plastic_strain)
        return np.asarray(self.moduli.work_slopes(levels, stress) / 2 + plastic)
