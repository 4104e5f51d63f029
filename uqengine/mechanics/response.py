"""The response of one voxel image: its stiffness, and its curve under a load."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.grid import Grid, distinct, unpack
from uqengine.mechanics.curves import Result, as_dataset, curve_of, failure_reason, gauged_modulus
from uqengine.mechanics.hexahedra import Hexahedra
from uqengine.mechanics.loads import Leg, Load, Uniaxial
from uqengine.mechanics.materials import Assignment, Material, material_table
from uqengine.mechanics.scheme import DEFAULT_TOLERANCE, Scheme, Solver
from uqengine.mechanics.spectral import Spectral
from uqengine.mechanics.stepping import Stepper
from uqengine.mechanics.voigt import kernel_order
from uqengine.resources import require_memory, select_device, working_on
from uqkernels.arrays import Array

_SCHEMES: dict[str, type[Scheme]] = {"hexahedra": Hexahedra, "spectral": Spectral}
_MAX_PHASES = 2**16


def solver_memory(grid: Grid, table: Array, solver: Solver, stiffness: bool = False, device: str = "cpu") -> float:
    """Bytes that one solve needs. A GPU also holds the stresses, a spectrum and cuFFT's work areas."""
    numbers = 90 if solver.scheme == "spectral" else (30 if stiffness else 19) + 15 * (device == "cuda")
    return float(grid.size) * (numbers * np.dtype(solver._dtype(table)).itemsize + 4)


def _indices(labels: Array, present: list[int], grid: Grid) -> Array:
    phase, values = np.empty(labels.shape, np.uint16), np.array(present, labels.dtype)
    for layer, indices in zip(labels, phase, strict=True):
        indices[...] = np.searchsorted(values, layer)
    return phase.reshape(grid.kernel_shape)


@contextmanager
def opened_scheme(
    labels: Array, grid: Grid, assignment: Assignment, solver: Solver, device: str, stiffness: bool = False
) -> Iterator[tuple[Scheme, float, str]]:
    """The scheme, its unit of stress, and the name of its device."""
    what = f"solving {grid.shape} voxels"
    require_memory(2.0 * grid.size, what)
    present = distinct(labels, _MAX_PHASES)
    table, unit = material_table(assignment.for_labels(present))
    if len(present) > _MAX_PHASES:
        raise InputError(f"the image has over {_MAX_PHASES} phases, which is more than the solver takes")
    with working_on(device, solver_memory(grid, table, solver, stiffness, select_device(device).name), what) as chosen:
        yield _SCHEMES[solver.scheme](_indices(labels, present, grid), table, grid, solver, chosen), unit, chosen.name


def solve_stiffness(labels: Array, grid: Grid, assignment: Assignment, solver: Solver, device: str) -> Result:
    with opened_scheme(labels, grid, assignment, solver, device, stiffness=True) as (scheme, unit, used):
        stiffness, outcomes = scheme.stiffness()
    back = np.argsort(kernel_order(grid.ndim))
    converged = all(outcome.converged for outcome in outcomes)
    return {
        "stiffness": stiffness[np.ix_(back, back)] * (unit if converged else np.nan),
        "converged": converged,
        "iterations": sum(outcome.iterations for outcome in outcomes),
        "device": used,
    }


def solve_curve(
    labels: Array,
    grid: Grid,
    assignment: Assignment,
    load: Load,
    solver: Solver,
    device: str,
    fields: bool = False,
    on_step: Callable[[], object] = lambda: None,
) -> Result:
    path, order = load._path_in(grid.ndim), kernel_order(grid.ndim)
    back = np.argsort(order)
    strains, stresses = np.full((2, load._step_count, 6), np.nan)
    # Only along a uniaxial load is the elastic solve as accurate as a step.
    scaled = assignment.is_elastic and isinstance(load, Uniaxial) and not fields
    with opened_scheme(labels, grid, assignment, solver, device) as (scheme, unit, used):
        stepper = Stepper(scheme, path.held[:, order], scaled)
        legs = [Leg(leg.strain[order], leg.stress[order] / unit, leg.steps) for leg in path.legs]
        for step, _ in enumerate(stepper.follow(legs)):
            strains[step], stresses[step] = stepper.strain[back], stepper.stress[back] * unit
            on_step()
        local = scheme.local_state().reshape(7, *grid.shape) if fields else None

    modulus = np.nan
    if first := stepper.initial_response:
        modulus = unit * gauged_modulus(path, first.strain[back], first.stress[back])
    curve = curve_of(path, strains, stresses, modulus) | {"iterations": stepper.iterations, "device": used}
    if local is not None:
        if np.isnan(stresses).any():
            local[...] = np.nan
        curve |= {"local_stress": local[back] * unit, "plastic_strain": local[6].copy()}
    return curve


def _reported(result: Result, grid: Grid) -> xr.Dataset:
    if reason := failure_reason(result):
        warnings.warn(reason, ResultWarning, stacklevel=3)
    return as_dataset(result, grid)


def homogenize(
    phase: Any,
    materials: Mapping[int, Material],
    *,
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """The 6×6 elastic `stiffness` of a periodic image of labels, with `converged` and `iterations`.

    `spacing` gives a bare array's voxel edges. `settings` are the other fields of `Solver`.
    A stiffness that did not converge is NaN, with a warning.
    """
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    labels, grid = unpack(phase, spacing)
    return _reported(solve_stiffness(labels, grid, Assignment(materials=materials), solver, device), grid)


def deform(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    fields: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """The response of a periodic image of labels to a load, over `step`.

    The tangent modulus is the slope of each step. `fields` adds the final `local_stress` and
    `plastic_strain`. From a step that fails on, `converged` is false and the values are NaN, with a warning.
    The other arguments are those of `homogenize`.
    """
    if not isinstance(load, Load):
        raise InputError(f"load should be Uniaxial, Strain or History, not {type(load).__name__}")
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    labels, grid = unpack(phase, spacing)
    return _reported(solve_curve(labels, grid, Assignment(materials=materials), load, solver, device, fields), grid)
