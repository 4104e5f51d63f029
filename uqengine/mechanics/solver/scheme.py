"""What a discretisation must offer, so that load paths and stiffness are written once.

A scheme works on the kernels' axes, and in the unit of stress of its material law.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg
from pydantic import Field

from uqengine.definition import Changeable, Definition
from uqengine.mechanics.solver.soft_modes import with_soft_modes
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.faces import Faces
from uqkernels.law import MaterialLaw

DEFAULT_TOLERANCE = 1e-3


class Solver(Definition):
    """The settings of the solver.

    Example:
        >>> quick = uq.Solver(tolerance=0.01)
    """

    tolerance: float | None = Field(None, gt=0, le=0.1)
    """The largest relative error in stress and stiffness; the tangent modulus may have 30 times as much. If it is left
    out, it is 1e-3, and is relaxed where the grid's error is far larger: for thin members, and in a study that
    extrapolates."""
    precision: Literal["auto", "float32", "float64"] = "auto"
    """The number format of the fields. "auto" takes float64 for a tolerance below 1e-4, if the solids' moduli differ by
    a factor of over 2e5, or if an elastic solve with voids or a nearly incompressible solid fails in float32."""
    scheme: Literal["hexahedra", "spectral"] = "hexahedra"
    """The discretisation: hexahedral finite elements, or a Fourier series as in the paper."""
    max_iterations: Changeable[int] = Field(10_000, ge=1)
    """The most iterations for one attempt at a step. If you raise it and resume a study, the solves that did not
    converge are tried again."""


def tolerance_of(solver: Solver) -> float:
    """Before any relaxation."""
    return solver.tolerance or DEFAULT_TOLERANCE


class Accuracy(NamedTuple):
    tolerance: float
    loosest: float
    """The error that a slowly converging solve may settle for."""

    @property
    def is_relaxed(self) -> bool:
        return self.loosest > self.tolerance


def field_type(solver: Solver, law: MaterialLaw) -> type[np.floating]:
    contrast = max(1 / law.shear.min(where=law.shear > 0, initial=1), law.incompressibility)
    beyond_single = tolerance_of(solver) < 1e-4 or contrast > 2e5
    if solver.precision == "float64" or (solver.precision == "auto" and beyond_single):
        return np.float64
    return np.float32


@dataclass(frozen=True)
class Problem:
    law: MaterialLaw
    grid: Grid
    faces: Faces
    idle_strains: Array
    """Orthonormal columns that span the mean strains which meet no resistance."""
    stand_ins: Array
    """The indices of the materials that seem to stand for voids."""
    accuracy: Accuracy


@dataclass(frozen=True)
class Step:
    """One increment under mixed control."""

    free: Array
    """Orthonormal columns that span the strains left to the solver."""
    strain: Array
    """A first guess of the change of strain. Across `free` it is prescribed."""
    stress: Array
    """The stress at the end, prescribed along `free`."""
    start: Array
    """The stress at the start."""


@dataclass(frozen=True)
class Outcome:
    converged: bool
    iterations: int
    strain: Array
    """The change of strain."""
    stress: Array
    is_idle: bool = False
    """Nothing resists this step: it needs no stress or, if one is prescribed, has no solution."""
    void_work: float = 0.0
    """What the stand-ins for voids add to the work. Only `unit_strain` measures it."""
    error: float = 0.0
    """The estimate of the relative error that the iterations leave in the stress."""
    excess: float = 0.0
    """The share of the stress that has been subtracted, since further iterations would remove it."""

    def followed_by(self, later: "Outcome") -> "Outcome":
        """With the cost and the findings of a solve that improves on it."""
        iterations, error = self.iterations + later.iterations, max(self.error, later.error)
        return replace(self, iterations=iterations, error=error, is_idle=self.is_idle or later.is_idle)


class Scheme(ABC):
    def __init__(self, filling: Array, problem: Problem, solver: Solver, device: Device) -> None:
        """`filling` is as `uqkernels.mesh.Mesh` describes it."""
        self.problem, self.solver = problem, solver
        self.dtype = field_type(solver, problem.law)

    @abstractmethod
    def solve(self, step: Step, plastic: bool) -> Outcome:
        """Solves a step, starting from the increment of the last call.

        If `plastic`, the step starts from the material's state and, once converged, moves it on.
        If not, the material is linear and unloaded, and its state is left alone.
        """

    @abstractmethod
    def scale_guess(self, factor: float) -> None:
        """Scales the increment that the next call starts from. Zero forgets it, whatever it holds."""

    @abstractmethod
    def local_state(self) -> DeviceArray:
        """A copy of the law's state, [quantity, x, y, z], on the device."""

    @abstractmethod
    def _work_in(self, strain: Array, chosen: Array) -> float: ...

    def void_work(self, strain: Array) -> float:
        """The work of the stand-ins for voids over the last increment, if they were unloaded before it."""
        return self._work_in(strain, self.problem.stand_ins) if self.problem.stand_ins.size else 0.0

    def solve_elastic(self, free: Array, strain: Array, stress: Array) -> Outcome:
        """From rest. What the connectivity already settles takes no iteration."""
        self.scale_guess(0)
        idle = self.problem.idle_strains
        if idle.size and stress.any():
            unresisted = idle @ scipy.linalg.null_space(np.hstack([idle, free]))[: idle.shape[1]]
            if np.abs(stress @ unresisted).max(initial=0) > 1e-9 * np.abs(stress).max():
                return Outcome(False, 0, strain, np.full(6, np.nan), is_idle=True)
        elif idle.size:
            amounts = np.linalg.lstsq(np.hstack([idle, free]), strain)[0]
            relaxed = strain - free @ amounts[idle.shape[1] :]
            if np.allclose(relaxed, idle @ amounts[: idle.shape[1]], rtol=0, atol=1e-9 * np.abs(strain).max()):
                return Outcome(True, 0, relaxed, np.zeros(6), is_idle=True)
        return self.solve(Step(free, strain, stress, np.zeros(6)), plastic=False)

    def unit_strain(self, component: int) -> Outcome:
        outcome = self.solve_elastic(np.zeros((6, 0)), np.eye(6)[component], np.zeros(6))
        return replace(outcome, void_work=self.void_work(outcome.strain))

    def stiffness(self, faces: Sequence[Faces]) -> tuple[Array, list[Outcome]]:
        """`faces` says how the box is held under each unit strain. If a solve fails, the stiffness has NaN."""
        outcomes = [self.unit_strain(component) for component in range(6)]
        columns = np.array([outcome.stress for outcome in outcomes])

        def solve_mix(strains: Array, _: Array, case: int) -> Array:
            outcome = self.solve_elastic(np.zeros((6, 0)), strains[case].copy(), np.zeros(6))
            outcomes[case] = outcomes[case].followed_by(outcome)
            return np.asarray(strains @ outcome.stress)

        return with_soft_modes((columns + columns.T) / 2, range(6), self.problem.idle_strains, solve_mix), outcomes
