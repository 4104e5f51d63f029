"""The conductivity of an image, for heat or for electric current."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import AfterValidator

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.conduction.solving import Medium, check_labels, conduction_memory, solve_conduction
from uqengine.analyses.declaration import Declaration
from uqengine.analyses.one_image import analysed, case_of
from uqengine.definition import FrozenDict
from uqengine.errors import InputError
from uqengine.mechanics.materials.solids import Void
from uqengine.mechanics.solver.scheme import Solver
from uqengine.variables import Quantity
from uqengine.voxels.boundary import checked_boundary, is_wrapped_unasked, seam_warnings
from uqengine.voxels.grid import AXES


def _along_the_axes(tensor: xr.DataArray) -> xr.DataArray:
    if "flux" not in tensor.dims:
        return tensor
    along = xr.DataArray(list(AXES), {"axis": list(AXES)})
    return tensor.sel(flux=along, gradient=along, drop=True).reset_coords(drop=True)


class Conduction(Analysis):
    name = "conduction"
    outputs: ClassVar = {
        "conductivity": Quantity(
            "conductivity",
            "unit of the conductivities",
            ("flux", "gradient"),
            words="conductivity",
            headline=True,
            as_headline=_along_the_axes,
        )
    }

    conductivities: Annotated[dict[int, float], AfterValidator(FrozenDict)]

    def coordinates(self) -> Mapping[str, Any]:
        return {"flux": AXES, "gradient": AXES}

    def memory(self, setup: Setup) -> float:
        return conduction_memory(setup.grid.size, setup.solver, [k for k in self.conductivities.values() if k])

    def medium(self, case: Case) -> Medium:
        return Medium(case.image, case.grid, case.faces, self.conductivities)

    def solve(self, case: Case) -> Mapping[str, Any]:
        tensor, iterations, warnings = solve_conduction(self.medium(case), case.solver, case.device)
        failure = "the conductivity did not converge; raise max_iterations, or start anew with a looser tolerance"
        return {
            "conductivity": tensor,
            "iterations": iterations,
            "warnings": warnings,
            "failure": "" if np.isfinite(tensor).all() else failure,
        }


def _checked(conductivities: Any, solver: Solver) -> Conduction:
    if not isinstance(conductivities, Mapping) or not conductivities:
        raise InputError("conductivities should give a number for each label, such as {1: 7.0, 0: 0.0}")
    values = {label: 0.0 if isinstance(given, Void) else given for label, given in conductivities.items()}
    for label, value in values.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"the conductivity of label {label} should be a number from 0 up, not {value!r:.60}")
    if not any(values.values()):
        raise InputError("every conductivity is zero; give the solid's label one")
    if solver.scheme != "hexahedra":
        raise InputError(f"the scheme {solver.scheme!r} cannot solve conduction; use the scheme 'hexahedra'")
    return Conduction(conductivities=values)


def _configure(study: Any) -> Conduction | None:
    if not study.conductivity:
        return None
    if study.boundary == "platens":
        raise InputError("the conductivity belongs to a material and not to a specimen, so it cannot go with platens")
    check_labels(study.conductivity, study.model.labels)
    return _checked(study.conductivity, study.solver)


CONDUCTION = Declaration(
    "conduction_",
    "conductivities",
    Conduction,
    _configure,
    example={"conductivity": {1: 7.0, 0: 0.0}},
    bookkeeping=("iterations", "warnings"),
)


def conduct(
    phase: Any,
    conductivities: Mapping[int, float],
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Computes the effective thermal or electrical conductivity of an image, as a 3×3 tensor.

    Args:
        phase: A 2D or 3D image. It holds integer labels, or each voxel's solid fraction (that of label 1) from 0 to 1.
        conductivities: The conductivity of each label, in any one unit. Zero marks an insulator.
        boundary: "periodic", "mirror", or "auto", which mirrors a scan along the axes whose faces do not match.
        spacing: The voxel size along each axis, in any one unit. By default it comes from the image's coordinates.
        tolerance: The largest relative error of the solver. The default is 1e-3.
        device: "cpu", "cuda", or "auto", which uses a GPU if one works.
        settings: Any other fields of `Solver`.

    Returns:
        A dataset with `conductivity` along x, y and z, in the unit of `conductivities`; `converged`; and `iterations`.
        A 2D image is treated as the cross-section of a prism along z. The attributes name the `boundary` and the
        `device` that were used. A result that did not converge is NaN, and a warning says so.

    Example:
        >>> layers = np.indices((4, 4, 4))[0] // 2
        >>> np.diag(uq.conduct(layers, {0: 1.0, 1: 3.0}).conductivity).round(2).tolist()
        [1.5, 2.0, 2.0]
    """
    case = case_of(phase, {}, checked_boundary(boundary, platens=False), spacing, tolerance, device, settings)
    analysis = _checked(conductivities, case.solver)

    def seams() -> list[str]:
        is_wrapped = is_wrapped_unasked(phase, boundary)
        return seam_warnings(case.image, analysis.medium(case).at, "lowers its conductivity") if is_wrapped else []

    return analysed(CONDUCTION, analysis, case, seams)[0].rename(flux="i", gradient="j")
