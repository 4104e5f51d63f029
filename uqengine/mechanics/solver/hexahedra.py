"""The default scheme: one-point hexahedra, solved by nonlinear conjugate gradients.

The unknowns are the nodal displacements and the free macroscopic strains. A homogeneous medium's inverse
preconditions both. docs/explanation/solver.md derives the iteration and its stopping rule.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uqengine.mechanics.solver.conjugate_gradients import ConjugateGradients
from uqengine.mechanics.solver.prolongation import HEAD_START, CoarseSolutions
from uqengine.mechanics.solver.scheme import Outcome, Problem, Scheme, Solver, Step
from uqengine.mechanics.solver.soft_modes import with_soft_modes
from uqengine.mechanics.solver.stopping import StoppingRule
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.faces import Faces
from uqkernels.mesh import Balance

_USUAL_RATIO = 2.0
"""The λ/μ that the stopping rule already allows for: a Poisson's ratio of 1/3."""
_NO_WORK = 1e-8
"""Beside the softest solid's own work. Less than this is a mechanism's, which rounding keeps from reaching zero."""


class Hexahedra(Scheme):
    def __init__(self, filling: Array, problem: Problem, solver: Solver, device: Device) -> None:
        super().__init__(filling, problem, solver, device)
        law, grid, stiffest = problem.law, problem.grid, int(problem.law.shear.argmax())
        lame = float(law.lame[stiffest])
        hx, hy, hz = (h / min(grid.spacing) for h in grid.kernel_spacing)
        self.mesh = device.mesh(filling, law, (hx, hy, hz), (lame + 1) / (lame + 2), self.dtype, problem.faces)
        self._reference = law.tangent(stiffest) if law.shear.any() else np.eye(6)
        self._no_work = _NO_WORK * law.shear.min(where=law.shear > 0, initial=1)
        self.coarse: CoarseSolutions | None = None
        """If it is set, the elastic solves start from these, and add their own."""
        self._device, self._length = device, 1.0
        self._hardest = 0
        # Where a solid keeps its volume and a pore does not, the residual hides an error of up to λ/μ times its size.
        self._hidden = max(law.incompressibility - _USUAL_RATIO, 0)

    def scale_guess(self, factor: float) -> None:
        if factor == 0:
            for field in (self.mesh.increment, self.mesh.direction, self.mesh.gradient):
                field.fill(0)
            self._length = 1.0
        elif factor != 1:
            self.mesh.increment *= factor

    def local_state(self) -> DeviceArray:
        return self.mesh.local_state()

    def _work_in(self, strain: Array, chosen: Array) -> float:
        return self.mesh.work_in(strain, chosen)

    def solve(self, step: Step, plastic: bool) -> Outcome:
        if plastic or self.coarse is None:
            return self._iterate(step, plastic, self._hardest if plastic else 0)
        if (strain := self.coarse.start(step, self.mesh, self._device)) is None:
            outcome = self._iterate(step, plastic, 0)
        else:
            outcome = self._iterate(replace(step, strain=strain), plastic, 0, HEAD_START)
        if outcome.converged and not outcome.is_idle:
            self.coarse.keep(step, self.mesh, outcome.strain)
        return outcome

    def _iterate(self, step: Step, plastic: bool, inherited: int, head_start: int = 0) -> Outcome:
        """The first guess has the slow errors that `inherited` iterations leave."""
        compliance = step.free @ np.linalg.solve(step.free.T @ self._reference @ step.free, step.free.T)
        search = ConjugateGradients(self.mesh, step, compliance, self._length)
        rule = StoppingRule(self.problem.accuracy, step, inherited, self._hidden, head_start)
        for iteration in range(1, self.solver.max_iterations + 1):
            trial = search.evaluate(plastic)
            if not math.isfinite(trial.residual):
                break
            if not plastic and self._is_mechanism(step, trial.work):
                return Outcome(True, iteration, search.strain, np.zeros(6), is_idle=True)
            if verdict := rule.judge(trial, search.strain, plastic):
                if plastic:
                    self.mesh.commit(search.strain)
                self._hardest, self._length = max(self._hardest, rule.iteration), search.length
                stress = (1 - verdict.excess) * _best_stress(step, search.strain, trial)
                return Outcome(True, iteration, search.strain, stress, error=verdict.error, excess=verdict.excess)
            search.move(trial)
        return Outcome(False, iteration, search.strain, np.full(6, np.nan))

    def _is_mechanism(self, step: Step, work: float) -> bool:
        """Under a prescribed strain, the work of any trial is more than the solution's."""
        return not step.stress.any() and work < self._no_work * (step.strain @ step.strain)

    def stiffness(self, faces: Sequence[Faces]) -> tuple[Array, list[Outcome]]:
        """Cᵢⱼ = ⟨εᵢ:σⱼ⟩, whose error is the product of the errors of cases i and j.

        Cases that are held differently cancel between mirror images.
        """
        stiffness = np.zeros((6, 6))
        outcomes: dict[int, Outcome] = {}
        for held in dict.fromkeys(faces):
            self.mesh.hold(held)
            stiffness += self._stiffness_among([case for case in range(6) if faces[case] == held], outcomes)
        return stiffness, [outcomes[case] for case in range(6)]

    def _stiffness_among(self, cases: list[int], outcomes: dict[int, Outcome]) -> Array:
        """The entries between these unit strains. Their outcomes are added to the others."""
        stiffness = np.zeros((6, 6))
        displacements: dict[int, DeviceArray] = {}
        kept = np.ones(6)  # Of each work. The entries between two cases get the geometric mean of their shares.

        def works_of(outcome: Outcome, strains: Array, case: int) -> Array:
            """Of the case just solved, on itself and on the others. Its displacement then joins theirs."""
            works = np.zeros(6)
            displacements.pop(case, None)
            if not outcome.is_idle:
                works[case], kept[case] = outcome.stress @ strains[case], 1 - outcome.excess
                for other, displacement in displacements.items():
                    works[other] = self.mesh.work_on(strains[case], strains[other], displacement)
                    works[other] *= math.sqrt(kept[case] * kept[other])
                if len(cases) > 1:
                    displacements[case] = self.mesh.increment.copy()
            return works

        def solve_mix(strains: Array, weights: Array, case: int) -> Array:
            self._guess_mix(displacements, weights)
            step = Step(np.zeros((6, 0)), strains[case].copy(), np.zeros(6), np.zeros(6))
            outcome = self._iterate(step, plastic=False, inherited=self._hardest)
            outcomes[case] = outcomes[case].followed_by(outcome)
            return works_of(outcome, strains, case)

        for case in cases:
            outcomes[case] = self.unit_strain(case)
            stiffness[case] = stiffness[:, case] = works_of(outcomes[case], np.eye(6), case)
        return with_soft_modes(stiffness, cases, self.problem.idle_strains, solve_mix)

    def _guess_mix(self, displacements: dict[int, DeviceArray], weights: Array) -> None:
        """The search's direction is free to hold each term, so that this needs no more memory."""
        self.scale_guess(0)
        for case, displacement in displacements.items():
            self.mesh.direction[...] = displacement
            self.mesh.direction *= float(weights[case])
            self.mesh.increment += self.mesh.direction


def _best_stress(step: Step, strain: Array, trial: Balance) -> Array:
    """The mean stress, moved to meet its prescribed part and, if strain alone drives the step, the work.

    The work ⟨σ:Δε⟩ has an error of second order, the plain mean one of first order.
    """
    along_free = step.free @ step.free.T
    stress = trial.stress + along_free @ (step.stress - trial.stress)
    driving = strain - along_free @ strain
    if np.any(along_free @ step.stress) or not np.any(driving):
        return np.asarray(stress)
    return np.asarray(stress + (trial.work - stress @ strain) / (driving @ driving) * driving)
