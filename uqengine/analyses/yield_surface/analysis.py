"""The yield surface as three analyses: its headline strengths, its shape, and the cap that buckling puts on it.

Only the strengths are solved on every grid and for the scans, and so get the corrections and the design values.
The shape and the cap are solved for the samples alone, and are then scaled to the corrected headline values.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.buckling.analysis import Buckling
from uqengine.analyses.declaration import Declaration
from uqengine.analyses.yield_surface.cap import buckling_states, solve_cap
from uqengine.analyses.yield_surface.envelope import CAP, NORMALS, POINTS, STATE, SURFACE_STRENGTH, SYMMETRY
from uqengine.analyses.yield_surface.figures import figures
from uqengine.analyses.yield_surface.solving import Yielding, solve_yield
from uqengine.analyses.yield_surface.states import components, headline_states, spread_states, state_count
from uqengine.analyses.yield_surface.symmetry import CUBIC, symmetries
from uqengine.errors import InputError
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.problem.loads import MOST_STRAIN, Uniaxial
from uqengine.mechanics.problem.slenderness import slenderness_warning
from uqengine.mechanics.solver.solving import solve_stiffness, solver_memory
from uqengine.mechanics.voigt import COMPONENTS, dyad
from uqengine.variables import STRENGTH, STRESS, Quantity
from uqkernels.arrays import Array

_NOT_CONVERGED = "a load step did not converge; raise max_iterations, or start anew with a looser tolerance"
_NO_LOAD_PATH = "the solid has no load path for some stresses, so it has no yield surface; check the threshold and crop"
_SOFTEST = 1e-7
"""A stiffness that is below this share of the greatest is that of a mechanism."""


def _yielding(case: Case, states: Sequence[Array] | Array) -> tuple[list[Yielding], dict[str, Any]]:
    """The result for each state, and the bookkeeping. It stops at the first failure."""
    found: list[Yielding] = []
    for state in states:
        found.append(solve_yield(case.body, state, case.solver, case.device, case.on_step))
        if np.isnan(found[-1].strength):
            break
    failure = _NOT_CONVERGED if np.isnan(found[-1].strength) else ""
    return found, {"iterations": sum(own.iterations for own in found), "failure": failure}


def _stiffness(case: Case) -> tuple[Array | None, dict[str, Any]]:
    """None if it failed, or if some stress cannot be carried."""
    solved, active = solve_stiffness(case.body, case.solver, case.device), components(case.grid.ndim)
    bookkeeping = {"iterations": solved.iterations, "failure": solved.failure}
    if solved.failure:
        return None, bookkeeping
    values = np.linalg.eigvalsh(solved.stiffness[np.ix_(active, active)])
    if values[0] <= _SOFTEST * values[-1]:
        return None, bookkeeping | {"warnings": [_NO_LOAD_PATH]}
    return solved.stiffness, bookkeeping


class Strengths(Analysis):
    name = "multiaxial"
    outputs: ClassVar = {
        SURFACE_STRENGTH: Quantity(
            "stress at 0.2 % of work-conjugate plastic strain",
            STRESS,
            (STATE,),
            words="multiaxial yield strength",
            headline=True,
            proportional_to="yield_stress",
            tested_as=STRENGTH,
            in_part="weakest layer",
        )
    }

    ndim: int
    checks_slenderness: bool
    """In a study with loads, the description of the images does."""

    def coordinates(self) -> Mapping[str, Any]:
        return {STATE: list(headline_states(self.ndim))}

    def memory(self, setup: Setup) -> float:
        reflections = 2 ** len(setup.faces.mirrored) if setup.solver.scheme == "spectral" else 1
        return solver_memory(reflections * setup.grid.size, setup.law, setup.solver, grey=setup.is_grey)

    def solve(self, case: Case) -> Mapping[str, Any]:
        states = headline_states(self.ndim)
        found, bookkeeping = _yielding(case, list(states.values()))
        warnings = [
            f"the {label} stress causes no yield within a strain of {100 * MOST_STRAIN:g} %, so its strength is only "
            "a lower limit"
            for label, own in zip(states, found, strict=False)
            if not own.is_reached
        ]
        if self.checks_slenderness and (slender := slenderness_warning(case.body, Uniaxial(strain=-0.01))):
            warnings.append(f"{slender} with a compressive load and buckling = true")
        return bookkeeping | {SURFACE_STRENGTH: [own.strength for own in found], "warnings": warnings}


class Shape(Analysis):
    name = "yield_surface"
    outputs: ClassVar = {
        POINTS: Quantity("stress at yield", STRESS, ("surface_point", "component"), may_be_nan=True, diagnostic=True),
        NORMALS: Quantity(
            "gradient of the yield function",
            f"1/({STRESS})",
            ("surface_point", "component"),
            may_be_nan=True,
            diagnostic=True,
        ),
        SYMMETRY: Quantity(
            "1 if the image has this symmetry of a cube", "1", ("surface_operation",), may_be_nan=True, diagnostic=True
        ),
    }

    ndim: int

    def coordinates(self) -> Mapping[str, Any]:
        points, operations = np.arange(state_count(self.ndim)), np.arange(len(CUBIC))
        return {"surface_point": points, "surface_operation": operations, "component": COMPONENTS}

    def memory(self, setup: Setup) -> float:
        voxels = setup.grid.size * 2 ** len(setup.faces.mirrored)  # A general stress needs the mirror images.
        return solver_memory(voxels, setup.law, setup.solver, stiffness=True, grey=setup.is_grey)

    def solve(self, case: Case) -> Mapping[str, Any]:
        stiffness, elastic = _stiffness(case)
        if stiffness is None:
            return elastic
        symmetry = symmetries(case.body)
        states = spread_states(stiffness, self.ndim)[: state_count(self.ndim, int(symmetry.sum()))]
        found, bookkeeping = _yielding(case, states)
        bookkeeping["iterations"] += elastic["iterations"]
        strengths = np.array([own.strength for own in found])[:, None]
        if not (strengths > 0).all():
            return bookkeeping | {"warnings": [] if bookkeeping["failure"] else [_NO_LOAD_PATH]}
        normals = np.array([own.normal for own in found]) / strengths
        return bookkeeping | {POINTS: states * strengths, NORMALS: normals, SYMMETRY: symmetry}


class BucklingCap(Analysis):
    name = "buckling_cap"
    outputs: ClassVar = {
        CAP: Quantity(
            "stress up to which nothing buckles",
            STRESS,
            ("surface_cap_point", "component"),
            may_be_nan=True,
            diagnostic=True,
        )
    }

    ndim: int
    loads: tuple[Uniaxial, ...]

    def coordinates(self) -> Mapping[str, Any]:
        count = len(buckling_states(self.ndim)[0]) + len(self.loads)
        return {"surface_cap_point": np.arange(count), "component": COMPONENTS}

    def memory(self, setup: Setup) -> float:
        return Buckling().memory(setup)

    def solve(self, case: Case) -> Mapping[str, Any]:
        stiffness, elastic = _stiffness(case)
        if stiffness is None:
            return elastic | {CAP: np.zeros((len(self.coordinates()["surface_cap_point"]), 6)), "warnings": []}
        of_loads = np.reshape([np.sign(load.strain) * dyad(load.direction) for load in self.loads], (-1, 6))
        cap = solve_cap(case, stiffness, of_loads)
        return cap._asdict() | {CAP: cap.points, "iterations": cap.iterations + elastic["iterations"]}


def _strengths(study: Any) -> Strengths | None:
    if not study.yield_surface:
        return None
    if study.boundary == "platens":
        raise InputError("a yield surface belongs to a material and not to a specimen, so it cannot go with platens")
    if Assignment(materials=study.materials).is_elastic:
        raise InputError("a yield surface needs a solid that yields, such as a datasheet or a j2 material")
    return Strengths(ndim=len(study.shape), checks_slenderness=not study.loads)


def _cap(study: Any) -> BucklingCap | None:
    loads = tuple(load for load in study.loads if isinstance(load, Uniaxial))
    return BucklingCap(ndim=len(study.shape), loads=loads) if study.yield_surface and study.buckling else None


MULTIAXIAL = Declaration(
    "multiaxial_",
    "multiaxial strengths",
    Strengths,
    _strengths,
    example={"yield_surface": True},
    bookkeeping=("iterations", "warnings"),
    assumptions="The yield surface holds for stresses that rise in proportion, and that vary little across a cell.",
)
SURFACE = Declaration(
    "yield_surface_",
    "yield surfaces",
    Shape,
    lambda study: Shape(ndim=len(study.shape)) if study.yield_surface else None,
    bookkeeping=("iterations", "warnings"),
    is_for_samples_only=True,
    figures=figures,
)
BUCKLING_CAP = Declaration(
    "buckling_cap_",
    "buckling caps of the yield surface",
    BucklingCap,
    _cap,
    bookkeeping=("iterations", "warnings"),
    is_for_samples_only=True,
)
