"""The response of one voxel image: its stiffness, and its curve under a load."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.grid import Grid, distinct, unpack
from uqengine.mechanics.hexahedra import Hexahedra
from uqengine.mechanics.loads import Leg, Load, LoadPath
from uqengine.mechanics.materials import Assignment, Material, material_table
from uqengine.mechanics.scheme import DEFAULT_TOLERANCE, Scheme, Solver
from uqengine.mechanics.spectral import Spectral
from uqengine.mechanics.stepping import Stepper
from uqengine.mechanics.voigt import COMPONENTS, kernel_order
from uqengine.resources import require_memory, select_device, working_on
from uqengine.variables import described
from uqkernels.arrays import Array

OFFSET_STRAIN = 0.002
_SCHEMES: dict[str, type[Scheme]] = {"hexahedra": Hexahedra, "spectral": Spectral}
_MAX_PHASES = 2**16


def solver_memory(grid: Grid, table: Array, solver: Solver, stiffness: bool = False, device: str = "cpu") -> float:
    """Bytes that one solve needs. A GPU also holds the stresses, a spectrum and cuFFT's work areas."""
    numbers = 90 if solver.scheme == "spectral" else (30 if stiffness else 19) + 15 * (device == "cuda")
    return float(grid.size) * (numbers * np.dtype(solver.dtype(table)).itemsize + 4)


def _indices(labels: Array, present: list[int], grid: Grid) -> Array:
    phase, values = np.empty(labels.shape, np.uint16), np.array(present, labels.dtype)
    for layer, indices in zip(labels, phase, strict=True):
        indices[...] = np.searchsorted(values, layer)
    return phase.reshape(grid.kernel_shape)


@contextmanager
def _scheme(
    labels: Array, grid: Grid, assignment: Assignment, solver: Solver, device: str, stiffness: bool
) -> Iterator[tuple[Scheme, float, str]]:
    what = f"solving {grid.shape} voxels"
    require_memory(2.0 * grid.size, what)
    present = distinct(labels, _MAX_PHASES)
    table, unit = material_table(assignment.for_labels(present))
    if len(present) > _MAX_PHASES:
        raise InputError(f"the image has over {_MAX_PHASES} phases, which is more than the solver takes")
    with working_on(device, solver_memory(grid, table, solver, stiffness, select_device(device).name), what) as chosen:
        yield _SCHEMES[solver.scheme](_indices(labels, present, grid), table, grid, solver, chosen), unit, chosen.name


def solve_stiffness(labels: Array, grid: Grid, assignment: Assignment, solver: Solver, device: str) -> xr.Dataset:
    with _scheme(labels, grid, assignment, solver, device, stiffness=True) as (scheme, unit, used):
        stiffness, outcomes = scheme.stiffness()
    back = np.argsort(kernel_order(grid.ndim))
    converged = all(outcome.converged for outcome in outcomes)
    variables = {
        "stiffness": (("i", "j"), stiffness[np.ix_(back, back)] * (unit if converged else np.nan)),
        "converged": converged,
        "iterations": sum(outcome.iterations for outcome in outcomes),
    }
    return described(xr.Dataset(variables, {"i": list(COMPONENTS), "j": list(COMPONENTS)}, {"device": used}))


def solve_curve(
    labels: Array,
    grid: Grid,
    assignment: Assignment,
    load: Load,
    solver: Solver,
    device: str,
    fields: bool = False,
    on_step: Callable[[], object] = lambda: None,
) -> xr.Dataset:
    path, order = load.path(grid.ndim), kernel_order(grid.ndim)
    back = np.argsort(order)
    strains, stresses = np.full((2, load.step_count, 6), np.nan)
    with _scheme(labels, grid, assignment, solver, device, stiffness=False) as (scheme, unit, used):
        stepper = Stepper(scheme, path.held[:, order])
        legs = [Leg(leg.strain[order], leg.stress[order] / unit, leg.steps) for leg in path.legs]
        for step, _ in enumerate(stepper.follow(legs)):
            strains[step], stresses[step] = stepper.strain[back], stepper.stress[back] * unit
            on_step()
        local = scheme.local_state().reshape(7, *grid.shape) if fields else None

    modulus = np.nan
    if first := stepper.initial_response:
        modulus = unit * float(_slope(first.stress[back] @ path.stress_gauge, first.strain[back] @ path.strain_gauge))
    curve = _curve(path, strains, stresses, modulus).assign(iterations=stepper.iterations)
    if local is not None:
        if not curve.converged.all():
            local[...] = np.nan
        curve["local_stress"] = (("component", *grid.dims), local[back] * unit)
        curve["plastic_strain"] = grid.field(local[6].copy(), "plastic_strain")
    return described(curve.assign_attrs(device=used))


def _slope(rise: Any, run: Any) -> Array:
    """NaN where the strain stands still."""
    return np.asarray(rise / np.where(np.abs(run) > 1e-15, run, np.nan))


def offset_yield(strain: Array, stress: Array, modulus: float) -> float:
    """The size of the stress where the curve first meets the elastic line shifted by 0.2 %; else NaN."""
    stress = np.append(0.0, stress)
    lasting = np.abs(np.append(0.0, strain) - stress / modulus)
    beyond = np.flatnonzero(lasting >= OFFSET_STRAIN)
    if not beyond.size:
        return np.nan
    around = slice(beyond[0] - 1, beyond[0] + 1)
    return abs(float(np.interp(OFFSET_STRAIN, lasting[around], stress[around])))


def _curve(path: LoadPath, strains: Array, stresses: Array, modulus: float) -> xr.Dataset:
    strain, stress = strains @ path.strain_gauge, stresses @ path.stress_gauge
    variables = {
        "strain": ("step", strain),
        "stress": ("step", stress),
        "tangent_modulus": ("step", _slope(np.diff(stress, prepend=0), np.diff(strain, prepend=0))),
        "stress_tensor": (("step", "component"), stresses),
        "strain_tensor": (("step", "component"), strains),
        "converged": ("step", np.isfinite(stress)),
        "young_modulus": modulus,
        "yield_strength": offset_yield(strain, stress, modulus) if modulus else np.nan,
    }
    return xr.Dataset(variables, {"step": np.arange(1, len(strain) + 1), "component": list(COMPONENTS)})


def failure_reason(result: xr.Dataset) -> str:
    """Empty if the result converged."""
    if result.converged.all():
        return ""
    what = f"step {int(result.converged.argmin('step')) + 1}" if "step" in result.dims else "the stiffness"
    return f"{what} did not converge; raise max_iterations, or use precision 'float64' or a looser tolerance"


def _warned(result: xr.Dataset) -> xr.Dataset:
    if reason := failure_reason(result):
        warnings.warn(reason, ResultWarning, stacklevel=3)
    return result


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
    return _warned(solve_stiffness(*unpack(phase, spacing), Assignment(materials=materials), solver, device))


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
    return _warned(solve_curve(*unpack(phase, spacing), Assignment(materials=materials), load, solver, device, fields))
