"""The 6×6 elastic stiffness of an image."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import xarray as xr

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.declaration import Declaration
from uqengine.analyses.one_image import analysed, case_of, mechanical_warnings
from uqengine.errors import InputError
from uqengine.mechanics.diagnostics import solve_warnings
from uqengine.mechanics.directions import is_plane, young_modulus
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.solver.solving import solve_stiffness, solver_memory
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.variables import MODULUS, STRESS, Quantity
from uqengine.voxels.boundary import checked_boundary

_USUAL_DIRECTIONS = ("[1 0 0]", "[0 1 0]", "[0 0 1]", "[1 1 0]", "[1 1 1]")
VOID_SHARE = Quantity("share of the load in soft solids that stand for voids", may_be_nan=True, diagnostic=True)
SOLVER_ERROR = Quantity("estimated relative error that the solver leaves", may_be_nan=True, diagnostic=True)


class Stiffness(Analysis):
    name = "stiffness"
    outputs: ClassVar = {
        "stiffness": Quantity("elastic stiffness, Voigt with engineering shear", STRESS, ("i", "j"), extrapolated=True),
        "stiffness_void_share": VOID_SHARE,
        "stiffness_solver_error": SOLVER_ERROR,
    }

    def coordinates(self) -> Mapping[str, Any]:
        return {"i": COMPONENTS, "j": COMPONENTS}

    def memory(self, setup: Setup) -> float:
        return solver_memory(setup.grid.size, setup.law, setup.solver, stiffness=True, grey=setup.is_grey)

    def solve(self, case: Case) -> Mapping[str, Any]:
        solved = solve_stiffness(case.body, case.solver, case.device, case.coarse)
        return STIFFNESS.values_of(solved) | {
            "iterations": solved.iterations,
            "failure": solved.failure,
            "warnings": solve_warnings(solved),
        }


def _configure(study: Any) -> Stiffness | None:
    if study.stiffness and study.boundary == "platens":
        raise InputError(
            "the stiffness matrix describes a material and not a specimen, so it cannot go with platens; "
            "leave out stiffness, or choose another boundary"
        )
    return Stiffness() if study.stiffness else None


def _moduli(values: xr.Dataset) -> dict[str, xr.DataArray]:
    """A study without loads has Young's modulus in the usual directions."""
    if "stiffness" not in values or "load" in values.coords or not {"i", "j"} <= set(values.dims):
        return {}
    usual = [label for label in _USUAL_DIRECTIONS if label.endswith("0]") or not is_plane(values["stiffness"])]
    return {MODULUS: young_modulus(values["stiffness"], usual)}


STIFFNESS = Declaration(
    "stiffness_",
    "stiffnesses",
    Stiffness,
    _configure,
    example={"stiffness": True},
    bookkeeping=("iterations",),
    has_coarse_twin=True,
    derived=_moduli,
)


def homogenize(
    phase: Any,
    materials: Mapping[int, Material],
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """The effective 6×6 elastic stiffness of an image.

    Args:
        phase: A 2D or 3D image of integer labels, or of each voxel's volume fraction of label 1, from 0 to 1.
        materials: The material of each label.
        boundary: "periodic", "mirror" or "auto". "auto" mirrors a scan along the axes whose opposite faces differ.
        spacing: The voxel's edge lengths, in any one unit. By default they come from the image's coordinates.
        tolerance: The largest relative error of the solver. By default it is 1e-3, relaxed to at most 1.2e-2 for thin
            members, whose discretisation error is much larger.
        device: "cpu", "cuda", or "auto" to use a GPU if one works.
        settings: The other fields of `Solver`.

    Returns:
        `stiffness` in Voigt order and in the unit of `young`, `converged`, `iterations`, and the estimated relative
        `solver_error`. The attributes name the `boundary` and the `device` that were used. If the solver does not
        converge, the stiffness is NaN and there is a warning.

    Example:
        >>> block = np.ones((4, 4, 4), int)
        >>> round(float(uq.homogenize(block, {1: uq.Elastic(young=200, poisson=0)}).stiffness[0, 0]))
        200
    """
    case = case_of(phase, materials, checked_boundary(boundary, platens=False), spacing, tolerance, device, settings)
    dataset, _ = analysed(STIFFNESS, Stiffness(), case, lambda: mechanical_warnings(case, phase, boundary))
    dataset["stiffness"].attrs["dimensions"] = case.grid.ndim
    return dataset
