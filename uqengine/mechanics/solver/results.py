"""What a solve gives. Fields bear the names of the store. Datasets are slow to build, so they come last."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from uqengine.mechanics.curves import offset_yield, slope
from uqengine.mechanics.problem.loads import LoadPath
from uqengine.mechanics.problem.specimen import Specimen
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.variables import Task, described, made_by
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

_REMEDY = "raise max_iterations, or start anew with precision 'float64' or a looser tolerance"


@dataclass(frozen=True, kw_only=True)
class Solved:
    device: str
    boundary: str
    iterations: int = 0
    void_share: float = 0.0
    """Of the load, what soft solids carry that seem to stand for voids."""
    has_load_path: bool = True

    def _dataset(self, task: Task, grid: Grid, converged: tuple[Any, Any]) -> xr.Dataset:
        tensors: dict[str, tuple[tuple[str, ...], Array]] = {}
        others: dict[str, tuple[tuple[str, ...], Array]] = {}
        for stored, row in made_by(task).items():
            name = stored.removeprefix(task.value)
            if not row.diagnostic and (values := getattr(self, name)) is not None:
                part = tensors if row.dims and not row.is_field else others
                part[name] = (row.dims_on(grid.dims), values)
        variables = tensors | {"converged": converged} | others  # The order of a table's columns.
        dataset = described(xr.Dataset(variables, attrs={"device": self.device, "boundary": self.boundary}))
        labels: dict[str, Any] = {dim: list(COMPONENTS) for dim in ("component", "i", "j")}
        labels |= zip(grid.dims, grid.centres(), strict=True)
        labels["step"] = np.arange(1, dataset.sizes.get("step", 0) + 1)
        return dataset.assign_coords({dim: labels[str(dim)] for dim in dataset.dims})


@dataclass(frozen=True, kw_only=True)
class Stiffness(Solved):
    stiffness: Array

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.stiffness).all())

    @property
    def failure(self) -> str:
        return "" if self.converged else f"the stiffness did not converge; {_REMEDY}"

    def dataset(self, grid: Grid) -> xr.Dataset:
        dataset = self._dataset(Task.STIFFNESS, grid, ((), self.converged))
        dataset["stiffness"].attrs["dimensions"] = grid.ndim
        return dataset


@dataclass(frozen=True, kw_only=True)
class Curve(Solved):
    path: LoadPath = field(repr=False)
    strain_tensor: Array
    stress_tensor: Array
    young_modulus: float
    local_stress: Array | None = None
    plastic_strain: Array | None = None
    specimen: Specimen | None = None
    overstrain: float = 0.0
    """The strain beyond the theory to which a prescribed stress drove the step that failed, if it did."""

    @property
    def strain(self) -> Array:
        gauged = self.path.strain_gauge != 0  # Between platens, the others are unknown.
        return np.asarray(self.strain_tensor[:, gauged] @ self.path.strain_gauge[gauged])

    @property
    def stress(self) -> Array:
        return np.asarray(self.stress_tensor @ self.path.stress_gauge)

    @property
    def tangent_modulus(self) -> Array:
        return slope(np.diff(self.stress, prepend=0), np.diff(self.strain, prepend=0))

    @property
    def yield_strength(self) -> float:
        if not self.young_modulus:
            return np.nan if self.has_load_path else 0.0
        return offset_yield(self.strain, self.stress, self.young_modulus)

    @property
    def converged(self) -> Array:
        return np.asarray(np.isfinite(self.stress))

    @property
    def failure(self) -> str:
        if self.converged.all():
            return ""
        step = self.converged.argmin() + 1
        if self.overstrain:
            return (
                f"step {step} needs a strain of {self.overstrain:.3g}, beyond the theory of small strains: "
                "its stress is past collapse, or stress and moduli are in different units; "
                "check them, or prescribe a strain"
            )
        if not self.has_load_path:
            return f"step {step} has no solution, since no load path carries its stress; prescribe a strain"
        if self.path.prescribes_stress:
            return (
                f"step {step} did not converge; if its stress is past collapse, prescribe a strain; if not, {_REMEDY}"
            )
        return f"step {step} did not converge; {_REMEDY}"

    def dataset(self, grid: Grid) -> xr.Dataset:
        return self._dataset(Task.LOAD, grid, (("step",), self.converged))
