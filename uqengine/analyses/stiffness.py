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
        raise InputError("the stiffness belongs to a material and not to a specimen, so it cannot go with platens")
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
    """The 6×6 elastic stiffness of an image.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        materials: The material of each label.
        boundary: "periodic", "mirror" or "auto", which mirrors a scan along the axes whose faces do not match.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them.
        tolerance: The relative error to stay under; 1e-3 by default.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: The other fields of `Solver`.

    Returns:
        `stiffness` in Voigt order and in the unit of `young`, `converged` and `iterations`. The attributes name the
        `boundary` and the `device` that were used. What did not converge is NaN, with a warning.

    Example:
        >>> block = np.ones((4, 4, 4), int)
        >>> round(float(uq.homogenize(block, {1: uq.Elastic(young=200, poisson=0)}).stiffness[0, 0]))
        200
    """
    case = case_of(phase, materials, checked_boundary(boundary, platens=False), spacing, tolerance, device, settings)
    dataset, _ = analysed(STIFFNESS, Stiffness(), case, lambda: mechanical_warnings(case, phase, boundary))
    dataset["stiffness"].attrs["dimensions"] = case.grid.ndim
    return dataset
