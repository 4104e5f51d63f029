"""What a discretisation must offer, so that load paths and stiffness are written once.

A scheme works on the kernels' axes, and in the unit of stress of its material table.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from uqengine.definition import Definition
from uqengine.grid import Grid
from uqkernels.arrays import Array
from uqkernels.device import Device

DEFAULT_TOLERANCE = 1e-3


class Solver(Definition):
    """How a response is computed. docs/solver.md explains each setting."""

    tolerance: float = Field(DEFAULT_TOLERANCE, gt=0, le=0.1)
    precision: Literal["auto", "float32", "float64"] = "auto"
    scheme: Literal["hexahedra", "spectral"] = "hexahedra"
    max_iterations: int = Field(10_000, ge=1)

    def _dtype(self, table: Array) -> type[np.floating]:
        contrast = 1 / table[0, :, 1].min()
        beyond_single = self.tolerance < 1e-4 or contrast > 2e5
        return np.float64 if self.precision == "float64" or (self.precision == "auto" and beyond_single) else np.float32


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


class Scheme(ABC):
    def __init__(self, phase: Array, table: Array, grid: Grid, solver: Solver, device: Device) -> None:
        """`phase` holds indices into `table`, the result of `material_table`."""
        self.solver = solver
        self.dtype = solver._dtype(table)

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
    def local_state(self) -> Array:
        """Six stresses and the accumulated plastic strain, (7, nx, ny, nz), on the host."""

    def unit_strain(self, component: int) -> Outcome:
        self.scale_guess(0)
        return self.solve(Step(np.zeros((6, 0)), np.eye(6)[component], np.zeros(6), np.zeros(6)), plastic=False)

    def stiffness(self) -> tuple[Array, list[Outcome]]:
        outcomes = [self.unit_strain(component) for component in range(6)]
        columns = np.array([outcome.stress for outcome in outcomes])
        return (columns + columns.T) / 2, outcomes
