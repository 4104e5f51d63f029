"""An analysis of one image, as functions such as `deform` offer it."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis, Case
from uqengine.analyses.declaration import Declaration
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.diagnostics import image_warnings
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.solver.scheme import Solver
from uqengine.resources import select_device
from uqengine.variables import attributes
from uqengine.voxels.boundary import (
    checked_boundary,
    choose_boundary,
    graded_along,
    is_wrapped_unasked,
    origin_of,
    seam_warnings,
)
from uqengine.voxels.grid import is_grey, unpack
from uqkernels.library import device_watch


def checked_load(load: object) -> Load:
    if not isinstance(load, Load):
        raise InputError(f"load should be Uniaxial, Strain or History, not {type(load).__name__}")
    return load


def case_of(
    phase: Any,
    materials: Mapping[int, Material],
    boundary: str,
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    settings: Mapping[str, Any] | None = None,
    **more: Any,
) -> Case:
    """From a user's arguments. `more` are further fields of the case."""
    solver = Solver(**({} if tolerance is None else {"tolerance": tolerance}) | dict(settings or {}))
    image, grid = unpack(phase, spacing)
    faces = choose_boundary(checked_boundary(boundary), image, origin_of(phase), graded_along(phase))
    return Case(
        image=image,
        is_grey=is_grey(image),
        grid=grid,
        faces=faces,
        materials=materials,
        solver=solver,
        device=device,
        **more,
    )


def mechanical_warnings(case: Case, phase: Any, boundary: str) -> list[str]:
    """About the image itself: a seam that softens it, and members that are too thin."""
    seams = seam_warnings(case.image, case.body.moduli) if is_wrapped_unasked(phase, boundary) else []
    return [*seams, *image_warnings(case.body)]


def solved_with_device(analysis: Analysis, case: Case) -> Mapping[str, Any]:
    """The analysis's results and their "device", which is "cuda" only if a GPU computed for them."""
    used = device_watch()
    return {**analysis.solve(case), "device": "cuda" if case.given.get("device") == "cuda" else used()}


def as_dataset(declaration: Declaration, analysis: Analysis, case: Case, values: Mapping[str, Any]) -> xr.Dataset:
    """The names lose their prefix. Arrays come first, which is the order of a table's columns."""
    arrays, others = dict[str, Any](), dict[str, Any]()
    for name, row in declaration.outputs.items():
        short = name.removeprefix(declaration.prefix)
        serves_a_warning = row.diagnostic and not row.dims and short != "solver_error"
        if values.get(name) is not None and not serves_a_warning and row.dtype is not str:
            part = arrays if row.dims and not row.is_field else others
            part[short] = (row.dims_on(case.grid.dims), values[name], row.attributes)
    if "iterations" in values:
        others["iterations"] = ((), values["iterations"], {"long_name": "solver iterations", "units": "1"})
    converged = values.get("converged", not values.get("failure"))
    flag = {"converged": (("step",) * np.ndim(converged), converged, attributes("converged"))}
    attrs = {"device": values.get("device") or select_device(case.device).name, "boundary": case.faces.words}
    dataset = xr.Dataset(arrays | flag | others, attrs=attrs)
    labels = {
        "axis": case.grid.dims,
        **analysis.coordinates(),
        **dict(zip(case.grid.dims, case.grid.centres(), strict=True)),
    }
    return dataset.assign_coords({dim: list(labels[str(dim)])[:size] for dim, size in dataset.sizes.items()})


def analysed(
    declaration: Declaration, analysis: Analysis, case: Case, of_image: Callable[[], Iterable[str]]
) -> tuple[xr.Dataset, Mapping[str, Any]]:
    """Solves, and warns the caller's caller. Returns the dataset, and all that `solve` gave."""
    values = solved_with_device(analysis, case)
    for message in filter(None, [values.get("failure"), *values.get("warnings", ()), *of_image()]):
        warnings.warn(message, ResultWarning, stacklevel=3)
    return as_dataset(declaration, analysis, case, values), values
