"""The default scheme: one-point hexahedra, solved by nonlinear conjugate gradients.

The unknowns are the nodal displacements and the free macroscopic strains. A homogeneous medium's inverse
preconditions both. docs/solver.md derives the iteration and its stopping rule.
"""

import math

import numpy as np

from uqengine.grid import Grid
from uqengine.mechanics.scheme import DEFAULT_TOLERANCE, Outcome, Scheme, Solver, Step
from uqengine.mechanics.voigt import isotropic_stiffness
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device

_LONGEST_BLEND = 4.0

# The stopping rule. Its constants were measured: see docs/solver.md.
_ELASTIC_SAFETY, _PLASTIC_SAFETY = 4.0, 2.0
_TANGENT_SLACK = 30.0
_FIRST_ORDER_SAFETY = 4.0
_EVEN_SHARE, _EVEN_RANGE = 0.4, (12, 30)


class Hexahedra(Scheme):
    def __init__(self, phase: Array, table: Array, grid: Grid, solver: Solver, device: Device) -> None:
        super().__init__(phase, table, grid, solver, device)
        lame = float(table[0, table[0, :, 1].argmax(), 0])
        hx, hy, hz = (h / min(grid.spacing) for h in grid.kernel_spacing)
        self.mesh = device.mesh(phase, table, (hx, hy, hz), (lame + 1) / (lame + 2), self.dtype)
        self._reference = isotropic_stiffness(lame, 1.0)
        self._length = 1.0
        self._hardest = 0

    def scale_guess(self, factor: float) -> None:
        if factor == 0:
            for field in (self.mesh.increment, self.mesh.direction, self.mesh.gradient):
                field.fill(0)
            self._length = 1.0
        elif factor != 1:
            self.mesh.increment *= factor

    def local_state(self) -> Array:
        return self.mesh.local_state()

    def solve(self, step: Step, plastic: bool) -> Outcome:
        """Each iteration evaluates one trial point on the search line.

        The secant through it places the minimum at `blend` times the trial's distance, and the gradient
        there is interpolated. For a linear material this is the classical method.
        """
        compliance = step.free @ np.linalg.solve(step.free.T @ self._reference @ step.free, step.free.T)
        # The macroscopic parts of the mesh's increment, direction and gradient.
        strain, direction, gradient = step.strain, np.zeros(6), np.zeros(6)
        slope = residual = 0.0
        for iteration in range(1, self.solver.max_iterations + 1):
            trial = self.mesh.balance(strain, plastic)
            excess = trial.stress - step.stress
            trial_gradient = compliance @ excess
            trial_residual = trial.residual + excess @ trial_gradient
            if not math.isfinite(trial_residual):
                break
            if trial_residual <= self._allowed_residual(step, strain, trial.work, iteration, plastic):
                if plastic:
                    self.mesh.commit(strain)
                self._hardest = max(self._hardest, iteration)
                return Outcome(True, iteration, strain, _best_stress(step, strain, trial.stress, trial.work))

            trial_slope, overlap = trial.slope + excess @ direction, trial.overlap + excess @ gradient
            if slope < min(trial_slope, 0):
                blend = min(slope / (slope - trial_slope), _LONGEST_BLEND)
                with_last = (1 - blend) * residual + blend * overlap
                new_residual = (1 - blend) * with_last + blend * ((1 - blend) * overlap + blend * trial_residual)
                momentum = max(0.0, (new_residual - with_last) / residual)  # Polak–Ribière
                slope, residual = (momentum * (slope + blend * (trial_slope - slope)) - new_residual, new_residual)
            else:  # The first iteration, or a line without curvature: descend from the trial point.
                blend, momentum, slope, residual = 1.0, 0.0, -trial_residual, trial_residual

            shift = (blend - 1) * self._length
            self._length *= max(blend, 0.5)
            self.mesh.advance(blend, shift, momentum, self._length)
            gradient = gradient + blend * (trial_gradient - gradient)
            strain, direction = strain + shift * direction, momentum * direction - gradient
            strain = strain + self._length * direction
        return Outcome(False, iteration, strain, np.full(6, np.nan))

    def _allowed_residual(self, step: Step, strain: Array, work: float, iteration: int, plastic: bool) -> float:
        """After k iterations, the error of the work is about k times the residual."""
        # Squared below the default, so that errors of first order fall in step with the tolerance.
        tolerance = self.solver.tolerance * min(1.0, self.solver.tolerance / DEFAULT_TOLERANCE)
        if not plastic:
            return tolerance * abs(work) / (_ELASTIC_SAFETY * iteration)
        if step.free.shape[1] < 5 or np.any(step.stress):
            tolerance /= _FIRST_ORDER_SAFETY
        # A short step leaves slow errors, which the next guess doubles: so effort is kept even.
        if iteration < min(max(_EVEN_SHARE * self._hardest, _EVEN_RANGE[0]), _EVEN_RANGE[1]):
            tolerance /= 100
        change = abs(work - step.start @ strain)
        for_stress, for_tangent = max(abs(work), change), _TANGENT_SLACK * max(change, 1e-3 * abs(work))
        return tolerance * min(for_stress, for_tangent) / (_PLASTIC_SAFETY * (iteration + self._hardest))

    def stiffness(self) -> tuple[Array, list[Outcome]]:
        """Cᵢⱼ = ⟨εᵢ:σⱼ⟩, whose error is the product of the errors of cases i and j."""
        stiffness = np.zeros((6, 6))
        outcomes: list[Outcome] = []
        displacements: list[DeviceArray] = []
        for j in range(6):
            outcomes.append(self.unit_strain(j))
            stiffness[j, j] = outcomes[j].stress[j]
            for i, displacement in enumerate(displacements):
                correction = self.mesh.force_product(np.eye(6)[j], displacement)
                stiffness[i, j] = stiffness[j, i] = outcomes[j].stress[i] + correction
            displacements.append(self.mesh.increment.copy())
        return stiffness, outcomes


def _best_stress(step: Step, strain: Array, mean: Array, work: float) -> Array:
    """The mean stress, moved to meet its prescribed part and, if strain alone drives the step, the work.

    The work ⟨σ:Δε⟩ has an error of second order, the plain mean one of first order.
    """
    along_free = step.free @ step.free.T
    stress = mean + along_free @ (step.stress - mean)
    driving = strain - along_free @ strain
    if np.any(along_free @ step.stress) or not np.any(driving):
        return np.asarray(stress)
    return np.asarray(stress + (work - stress @ strain) / (driving @ driving) * driving)
