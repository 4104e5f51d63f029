"""Solving a body for its stiffness or its curve. Here the user's axes and units meet the kernels'."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.linalg

from uqengine.errors import InputError
from uqengine.mechanics.curves import gauged_modulus, linear_response
from uqengine.mechanics.materials.assignment import material_law
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Leg, Load, Uniaxial, load_path, step_count
from uqengine.mechanics.problem.supports import Support, between_mirrors, support_for
from uqengine.mechanics.solver.hexahedra import Hexahedra
from uqengine.mechanics.solver.prolongation import CoarseSolutions
from uqengine.mechanics.solver.results import ElasticResponse, PathResponse
from uqengine.mechanics.solver.scheme import Problem, Scheme, Solver, field_type
from uqengine.mechanics.solver.spectral import Spectral
from uqengine.mechanics.solver.stepping import Stepper
from uqengine.mechanics.solver.tolerance import accuracy_for
from uqengine.mechanics.voigt import kernel_order
from uqengine.resources import select_device, working_on
from uqengine.voxels.grid import is_grey
from uqkernels.arrays import Array
from uqkernels.law import PLASTIC_STRAIN, MaterialLaw

_SCHEMES: dict[str, type[Scheme]] = {"hexahedra": Hexahedra, "spectral": Spectral}
_NEARLY_INCOMPRESSIBLE = 100
"""λ/μ at a Poisson's ratio of 0.495."""


def solver_memory(
    voxels: int, law: MaterialLaw, solver: Solver, stiffness: bool = False, device: str = "cpu", grey: bool = False
) -> float:
    """Bytes that one solve needs at most: the processor keeps less for empty space.

    A GPU also holds the stresses, a spectrum and cuFFT's work areas.
    """
    numbers = 30 if stiffness else 12 + law.state_size
    if device == "cuda":
        numbers += 15
    if grey:  # Each part has its shares and its state.
        numbers += (law.state_size + 2) * int(np.count_nonzero(law.shear)) - law.state_size
    if solver.scheme == "spectral":
        numbers = 83 + law.state_size
    return float(voxels) * (numbers * np.dtype(field_type(solver, law)).itemsize + 4)


def check_scheme(solver: Solver, has_voids: bool, grey: bool, platens: bool) -> None:
    for what, present in {"Void": has_voids, "partial volumes": grey, "platens": platens}.items():
        if present and solver.scheme == "spectral":
            raise InputError(f"the scheme 'spectral' cannot take {what}; use the default scheme, 'hexahedra'")


@contextmanager
def opened_scheme(
    body: Body,
    support: Support,
    solver: Solver,
    device: str,
    stiffness: bool = False,
    coarse: CoarseSolutions | None = None,
) -> Iterator[tuple[Scheme, float]]:
    """The scheme, and its unit of stress."""
    grid, grey = support.grid, is_grey(body.image)
    check_scheme(solver, bool(body.voids), grey, support.specimen is not None)
    law = material_law(body.materials)
    size = solver_memory(grid.size, law, solver, stiffness, select_device(device).name, grey)
    with working_on(device, size, f"solving {grid.shape} voxels") as chosen:
        soft = np.flatnonzero(np.isin(body.meshed_labels, body.stand_ins))
        idle = support.idle_strains[kernel_order(grid.ndim)]
        problem = Problem(law, grid, support.faces, idle, soft, accuracy_for(body, solver))
        shape = (-1, *grid.kernel_shape) if grey else grid.kernel_shape
        filling = body.filling(chosen.to_device(support.image)).reshape(shape)
        scheme = _SCHEMES[solver.scheme](filling, problem, solver, chosen)
        del filling  # The scheme keeps what it needs of it.
        if isinstance(scheme, Hexahedra):
            scheme.coarse = coarse
        yield scheme, law.unit


def _void_share(stiffness: Array, by_voids: Array) -> float:
    """The greatest under uniaxial stress along an axis, or under a shear.

    `by_voids` is their work under each unit strain. They are isotropic, which gives the rest of their stiffness.
    """
    if not by_voids.any() or not np.isfinite(stiffness).all():
        return 0.0
    compliance = np.linalg.pinv(stiffness, hermitian=True)
    theirs = np.diag(by_voids)
    theirs[:3, :3] += (by_voids[:3].mean() - 2 * by_voids[3:].mean()) * (1 - np.eye(3))
    works, their_works = np.diag(compliance), np.diag(compliance @ theirs @ compliance)
    return float(np.max(their_works[works > 0] / works[works > 0], initial=0))


def _in_double(body: Body, solver: Solver) -> Solver | None:
    """The solver for a second attempt, where a mode may be too soft for float32 to find.

    Among voids a piece may hang by a hinge, and a nearly incompressible solid shears almost freely.
    """
    law = material_law(body.materials)
    single = solver.precision == "auto" and field_type(solver, law) is np.float32
    may_be_soft = body.voids or law.incompressibility > _NEARLY_INCOMPRESSIBLE
    return solver.model_copy(update={"precision": "float64"}) if single and may_be_soft else None


def solve_stiffness(body: Body, solver: Solver, device: str, coarse: CoarseSolutions | None = None) -> ElasticResponse:
    solved = _stiffness(body, solver, device, coarse)
    if np.isnan(solved.stiffness).any() and (finer := _in_double(body, solver)):
        again = _stiffness(body, finer, device)
        return replace(again, iterations=solved.iterations + again.iterations)
    return solved


def _stiffness(body: Body, solver: Solver, device: str, coarse: CoarseSolutions | None = None) -> ElasticResponse:
    order = kernel_order(body.grid.ndim)
    back = np.argsort(order)
    # The spectral scheme has no faces, so it solves all the reflections.
    drivers = np.ones((6, 6), bool) if solver.scheme == "spectral" else np.eye(6, dtype=bool)[order]
    cases = [between_mirrors(body, driven) for driven in drivers]
    with opened_scheme(body, cases[0], solver, device, stiffness=True, coarse=coarse) as (scheme, unit):
        stiffness, outcomes = scheme.stiffness([case.faces for case in cases])
    converged = np.isfinite(stiffness).all()
    resisted = np.eye(6) - body.idle_strains @ body.idle_strains.T
    resisted[np.abs(resisted) < 1e-12] = 0
    stiffness = resisted @ stiffness[np.ix_(back, back)] @ resisted
    return ElasticResponse(
        stiffness=stiffness * (unit if converged else np.nan),
        iterations=sum(outcome.iterations for outcome in outcomes),
        solver_error=max(outcome.error for outcome in outcomes) if converged else np.nan,
        void_share=_void_share(stiffness, np.array([outcome.void_work for outcome in outcomes])[back]),
        has_load_path=not body.idle_strains.size and not any(outcome.is_idle for outcome in outcomes),
    )


def solve_curve(
    body: Body,
    load: Load,
    solver: Solver,
    device: str,
    fields: bool = False,
    on_step: Callable[[], object] = lambda: None,
    coarse: CoarseSolutions | None = None,
) -> PathResponse:
    curve = _curve(body, load, solver, device, fields, on_step, coarse)
    never_started = curve.has_load_path and np.isnan(curve.stress_tensor[0]).all() and np.isnan(curve.young_modulus)
    if never_started and (finer := _in_double(body, solver)):
        again = _curve(body, load, finer, device, fields, on_step)
        return replace(again, iterations=curve.iterations + again.iterations)
    return curve


def _curve(
    body: Body,
    load: Load,
    solver: Solver,
    device: str,
    fields: bool,
    on_step: Callable[[], object],
    coarse: CoarseSolutions | None = None,
) -> PathResponse:
    support, order = support_for(body, load), kernel_order(body.grid.ndim)
    if solver.scheme == "spectral" and not support.specimen:
        support = between_mirrors(body, np.ones(6, bool))
    path, back = support.holding(load_path(load, body.grid.ndim)), np.argsort(order)
    strains, stresses = np.full((2, step_count(load), 6), np.nan)
    limit, overstrain = path.strain_limit, 0.0
    # Only along a uniaxial load is the elastic solve as accurate as a step.
    scaled = body.assignment.is_elastic and isinstance(load, Uniaxial) and not fields
    with opened_scheme(body, support, solver, device, coarse=coarse) as (scheme, local_unit):
        unit, stepper = local_unit * support.stress_factor, Stepper(scheme, path.held[:, order], scaled)
        legs = [Leg(leg.strain[order], leg.stress[order] / unit, leg.steps) for leg in path.legs]
        for step, _ in enumerate(stepper.follow(legs)):
            if (reached := float(np.abs(stepper.strain).max())) > limit:
                overstrain = reached
                break
            strains[step], stresses[step] = stepper.strain[back], np.where(support.live, stepper.stress[back] * unit, 0)
            on_step()
        local = scheme.local_state().reshape(-1, *support.grid.shape) if fields else None

    modulus = np.nan
    if first := stepper.initial_response:
        modulus = unit * gauged_modulus(path, first.strain[back], first.stress[back])
    if support.specimen:  # Free sides have no one strain.
        strains[:, path.strain_gauge == 0] = np.nan
    curve = PathResponse(
        path=path,
        strain_tensor=strains,
        stress_tensor=stresses,
        young_modulus=modulus,
        iterations=stepper.iterations,
        solver_error=stepper.error if first else np.nan,
        has_platens=body.boundary.has_platens,
        void_share=stepper.void_share,
        has_load_path=stepper.has_load_path,
        specimen=support.specimen,
        overstrain=overstrain,
    )
    if local is None:
        return curve
    local = support.on_image(local, body.grid.shape)
    if curve.failure:
        local[...] = np.nan
    stress = local[back.tolist()] * float(local_unit)
    return replace(curve, local_stress=stress, plastic_strain=local[PLASTIC_STRAIN].copy())


def elastic_curve(load: Load, stiffness: Array, ndim: int) -> PathResponse:
    """The curve of a linear material, from its stiffness alone."""
    path = load_path(load, ndim)
    free = scipy.linalg.null_space(path.held) if len(path.held) else np.eye(6)
    changes = [linear_response(stiffness, free, leg) for leg in path.legs]
    strains, stresses = (
        np.repeat(part, [leg.steps for leg in path.legs], axis=0).cumsum(axis=0) for part in zip(*changes, strict=True)
    )
    moving = [(strain, stress) for strain, stress in changes if strain.any()]
    reached = np.abs(strains).max(axis=1)
    beyond = np.logical_or.accumulate(reached > path.strain_limit)
    strains[beyond] = stresses[beyond] = np.nan
    return PathResponse(
        path=path,
        strain_tensor=strains,
        stress_tensor=stresses,
        young_modulus=gauged_modulus(path, *moving[0]),
        has_load_path=all(np.abs(stress).max() > 0 for _, stress in moving),
        overstrain=float(reached[beyond][0]) if beyond.any() else 0.0,
    )
