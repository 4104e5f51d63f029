"""The stress–strain curve of an image under a load."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.declaration import Curve, Declaration, Measurement, Solved
from uqengine.analyses.one_image import analysed, case_of, checked_load, mechanical_warnings
from uqengine.analyses.stiffness import SOLVER_ERROR, VOID_SHARE
from uqengine.errors import sentence
from uqengine.experiments.landmarks import OFFSET_STRAIN
from uqengine.experiments.reading import LabTest
from uqengine.mechanics.diagnostics import load_warnings, solve_warnings
from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.problem.loads import MOST_STRAIN, History, Load, compresses, load_path, step_count
from uqengine.mechanics.problem.slenderness import slenderness_warning
from uqengine.mechanics.problem.specimen import Specimen
from uqengine.mechanics.problem.supports import platen_axis, solved_voxels
from uqengine.mechanics.solver.solving import elastic_curve, solve_curve, solver_memory
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.variables import FINAL_STRESS, MODULUS, PEAK, QUANTITIES, SPACE, STRENGTH, STRESS, Quantity
from uqengine.voxels.grid import voxel_edges
from uqkernels.library import on_host

_STEP, _TENSOR = ("step",), ("step", "component")


class LoadPathAnalysis(Analysis):
    name = "load_path"
    per_load = True
    outputs: ClassVar = {
        MODULUS: QUANTITIES[MODULUS],
        STRENGTH: Quantity(
            "stress at 0.2 % offset",
            STRESS,
            words="yield strength",
            headline=True,
            may_be_nan=True,
            censored=True,
            proportional_to="yield_stress",
            in_part="weakest layer",
        ),
        FINAL_STRESS: Quantity(
            "stress at the last step",
            STRESS,
            words="final stress",
            headline=True,
            is_stored=False,
            proportional_to="yield_stress",
            in_part="weakest layer",
        ),
        "strain": Quantity("strain along the load", "1", _STEP),
        "stress": Quantity("stress along the load", STRESS, _STEP, extrapolated=True),
        "tangent_modulus": Quantity("slope of the step", STRESS, _STEP, words="tangent modulus", may_be_nan=True),
        "stress_tensor": Quantity("mean stress", STRESS, _TENSOR),
        "strain_tensor": Quantity("mean strain, with engineering shear", "1", _TENSOR, may_be_nan=True),
        "local_stress": Quantity(
            "stress of each voxel at the last step", STRESS, ("component", SPACE), dtype=np.float32
        ),
        "plastic_strain": Quantity("accumulated plastic strain at the last step", "1", (SPACE,), dtype=np.float32),
        "void_share": VOID_SHARE,
        "solver_error": SOLVER_ERROR,
    }

    steps: int
    """Of the longest load."""

    def coordinates(self) -> Mapping[str, Any]:
        return {"step": np.arange(1, self.steps + 1), "component": COMPONENTS}

    def memory(self, setup: Setup) -> float:
        assert setup.load
        voxels = solved_voxels(setup.grid, setup.faces.mirrored, setup.load)
        return solver_memory(voxels, setup.law, setup.solver, grey=setup.is_grey)

    def solve(self, case: Case) -> Mapping[str, Any]:
        assert case.load
        if case.given:
            curve = elastic_curve(case.load, case.given["stiffness"], case.grid.ndim)
            curve = replace(curve, solver_error=case.given["stiffness_solver_error"])
        else:
            curve = solve_curve(case.body, case.load, case.solver, case.device, case.fields, case.on_step, case.coarse)
            curve = replace(
                curve, local_stress=on_host(curve.local_stress), plastic_strain=on_host(curve.plastic_strain)
            )
        return LOAD_PATH.values_of(curve) | {
            "converged": curve.converged,
            "failure": curve.failure,
            "warnings": [*load_warnings(case.load), *solve_warnings(curve)],
            "specimen": curve.specimen,
        }


def _configure(study: Any) -> LoadPathAnalysis | None:
    for load in study.loads:
        load_path(load, len(study.shape))
        if study.boundary == "platens":
            platen_axis(load, len(study.shape))
    return LoadPathAnalysis(steps=max(map(step_count, study.loads))) if study.loads else None


def _final_stress(values: xr.Dataset) -> dict[str, xr.DataArray]:
    if "stress" not in values or "step" not in values["stress"].dims:
        return {}
    last = values["stress"].isel(step=(values["stress"].count("step") - 1).clip(0)).drop_vars("step")
    return {FINAL_STRESS: last.assign_attrs(LOAD_PATH.outputs[FINAL_STRESS].attributes)}


def _warnings(solved: Solved) -> Iterator[str]:
    yield from map(sentence, dict.fromkeys(message for load in solved.loads for message in load_warnings(load)))
    never_yields = solved.values[STRENGTH].isnull() & solved.values[MODULUS].notnull()
    if never_yields.any() and not Assignment(materials=solved.materials).is_elastic:
        yield (
            "A yield strength is missing: some curves end before the 0.2 % offset, or pass it in a step that is too "
            "long. Increase the load's strain, or its number of steps."
        )


def _for_test(study: Any, axis: int, is_compression: bool) -> tuple[Analysis, tuple[Load, ...]]:
    """Short steps through yield, and long ones from there to the end of the theory."""
    sign, solids = -1 if is_compression else 1, [solid for solid in study.materials.values() if solid.young]
    yielding = [proof_stress(solid) / solid.young for solid in solids if proof_stress(solid) < np.inf]
    ends, steps = [1e-3], [1]
    if yielding:
        ends, steps = [min(1.5 * (max(yielding) + OFFSET_STRAIN), MOST_STRAIN / 2), MOST_STRAIN], [10, 10]
    load = History(strain={COMPONENTS[axis]: [sign * end for end in ends]}, steps=steps)
    return LoadPathAnalysis(steps=sum(steps)), (load,)


def _measurements(test: LabTest, specimen: xr.Dataset) -> dict[str, Measurement]:
    """Small strains give no peak, so the curves are compared at the plastic strain at which the test has its own."""
    specimen = specimen.isel(load=0)
    modulus, strength = specimen[MODULUS].item(), specimen[STRENGTH].item()
    found = {STRENGTH: Measurement("yield strength", STRENGTH, test.yield_strength, strength)}
    if not test.crosshead:
        found[MODULUS] = Measurement("Young's modulus", MODULUS, test.slope, modulus)
    if np.isfinite(strength + test.yield_strength):
        stress = np.abs(specimen["stress"].values)
        ours = np.maximum.accumulate(np.abs(specimen["strain"].values) - stress / modulus)
        rising = slice(int(np.argmax(test.stress >= min(0.998 * test.peak_stress, test.stress.max()))) + 1)
        theirs = np.maximum.accumulate(test.strain[rising] - test.stress[rising] / test.slope)
        words, measured = "peak stress", test.peak_stress
        if theirs[-1] > ours[-1]:
            words = f"stress at {100 * ours[-1]:.2g} % plastic strain"
            measured = float(np.interp(ours[-1], theirs, test.stress[rising]))
        found[PEAK] = Measurement(words, FINAL_STRESS, measured, float(np.interp(theirs[-1], ours, stress)))
    return found


LOAD_PATH = Declaration(
    "",
    "load paths",
    LoadPathAnalysis,
    _configure,
    bookkeeping=("iterations",),
    has_coarse_twin=True,
    follows_from="stiffness_",
    curve=Curve("strain", "stress", STRENGTH, MODULUS, FINAL_STRESS),
    for_test=_for_test,
    measurements=_measurements,
    derived=_final_stress,
    warnings=_warnings,
    assumptions="The load paths assume small strains, so they do not include buckling, contact or fracture.",
)


def specimen_size(specimen: Specimen | None, edges: Sequence[float]) -> dict[str, float]:
    """The area and the length to which a curve between platens refers, in the unit of the voxel's `edges`."""
    if not specimen:
        return {}
    along = edges[specimen.axis]
    return {"area": specimen.section * math.prod(edges) / along, "length": specimen.layers * along}


def deform(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    fields: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """The small-strain stress–strain curve of an image under a load.

    Args:
        phase: A 2D or 3D image of integer labels, or of each voxel's volume fraction of label 1, from 0 to 1.
        materials: The material of each label.
        load: A `Uniaxial`, `Strain` or `History`.
        boundary: As in `homogenize`, or "platens" for a specimen with free sides that is bonded to rigid platens.
        spacing: The voxel's edge lengths, in any one unit. By default they come from the image's coordinates.
        tolerance: The largest relative error of the solver in the stress. By default it is 1e-3, relaxed to at most
            1.2e-2 for thin members, whose discretisation error is much larger.
        device: "cpu", "cuda", or "auto" to use a GPU if one works.
        fields: Whether to add each voxel's `local_stress` and `plastic_strain` at the last step.
        settings: The other fields of `Solver`.

    Returns:
        `strain`, `stress`, `tangent_modulus`, `strain_tensor`, `stress_tensor` and `converged` along the dimension
        `step`, and also `young_modulus`, `yield_strength`, `iterations` and the estimated relative `solver_error`.
        Stresses have the unit of `young`. If a step fails, the values are NaN from there on, and there is a warning.
        The attributes name the `boundary` and the `device`. Between platens they also give the specimen's `area` and
        `length`, in the unit of the voxel's edges.

    Example:
        >>> steel = uq.J2(young=200, poisson=0.3, yield_stress=0.4)
        >>> curve = uq.deform(np.ones((4, 4, 4), int), {1: steel}, uq.Uniaxial(strain=0.01, steps=10))
        >>> round(float(curve.young_modulus)), round(float(curve.yield_strength), 3)
        (200, 0.4)
    """
    load = checked_load(load)
    case = case_of(phase, materials, boundary, spacing, tolerance, device, settings, load=load, fields=fields)

    def of_image() -> list[str]:
        slender = slenderness_warning(case.body, load) if compresses(load) else ""
        return [*mechanical_warnings(case, phase, boundary), slender]

    dataset, values = analysed(LOAD_PATH, LoadPathAnalysis(steps=step_count(load)), case, of_image)
    return dataset.assign_attrs(specimen_size(values["specimen"], voxel_edges(phase, spacing)))
