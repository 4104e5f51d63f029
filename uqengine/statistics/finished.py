"""The part of a study's results that may be averaged."""

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.mechanics.directions import is_plane, young_modulus
from uqengine.store.schema import Status
from uqengine.variables import (
    BUCKLING,
    CONDUCTIVITY,
    FINAL_STRESS,
    MODULUS,
    OWN_UNITS,
    QUANTITIES,
    STRENGTH,
    Task,
    attributes,
    headlines,
    task_of,
    tasks_in,
)
from uqengine.voxels.grid import AXES

_USUAL_DIRECTIONS = ("[1 0 0]", "[0 1 0]", "[0 0 1]", "[1 1 0]", "[1 1 1]")


LIMITS = (STRENGTH, BUCKLING)
"""The strongest samples may never reach these, and the rest then give no fair mean."""


def swept_dims(results: xr.Dataset) -> list[str]:
    dims = (dim for task in tasks_in(results) for dim in results[task.status].dims)
    return [str(dim) for dim in dict.fromkeys(dims) if dim not in ("sample", "load")]


def case_name(values: xr.DataArray) -> str:
    """The load, label and point of the sweep that have been selected."""
    chosen = {str(name): along.item() for name, along in values.coords.items() if not along.ndim}
    if "axis" in chosen:
        chosen["load"] = f"along {chosen.pop('axis')}"
    named = (f"{name} = {value:g}" for name, value in chosen.items() if name not in ("load", "sample", "statistic"))
    return ", ".join([*([chosen["load"]] if "load" in chosen else []), *named])


def _last(curves: xr.DataArray) -> xr.DataArray:
    return curves.isel(step=(curves.count("step") - 1).clip(0)).drop_vars("step")


def finished(results: xr.Dataset) -> xr.Dataset:
    """Every real-valued result but the fields, in memory, and NaN wherever its solve is not done.

    Curves gain their `final_stress`. Without any, the stiffness gives `young_modulus` in the usual directions.
    """
    if "sample" not in results.dims:
        raise InputError("these results have no dimension `sample`")
    results, kept = results.drop_dims("x", errors="ignore"), {}
    wanted = [name for name, values in results.data_vars.items() if values.dtype.kind == "f"]
    results = results[[*wanted, *(task.status for task in tasks_in(results))]].compute()
    if Task.BUCKLING.status in results and BUCKLING in results:  # Like the yield strength of what never yields.
        results[BUCKLING] = results[BUCKLING].where(np.isfinite(results[BUCKLING]))
    for name in (name for name in wanted if not np.isinf(results[name]).any()):
        values = results[name]
        flag = task_of(str(name), (*values.dims, *values.coords), results).status
        if flag not in results and flag != Task.PHASE.status:
            raise InputError(f"`{flag}` is needed beside `{name}`, to leave out what failed")
        vouched = flag in results and set(results[flag].dims) <= set(values.dims)
        kept[name] = values.where(results[flag] == Status.DONE) if vouched else values
    if "stress" in kept and "step" in kept["stress"].dims:
        kept[FINAL_STRESS] = _last(kept["stress"]).assign_attrs(attributes(FINAL_STRESS))
    if "stiffness" in kept and "load" not in results.coords and {"i", "j"} <= set(results.dims):
        usual = [label for label in _USUAL_DIRECTIONS if label.endswith("0]") or not is_plane(kept["stiffness"])]
        kept[MODULUS] = young_modulus(kept["stiffness"], usual)
    return xr.Dataset(kept)


def headline(results: xr.Dataset) -> xr.Dataset:
    """The finished results that are one number for each sample and load, without the model's parameters."""
    # Only the final stress needs a curve.
    curves = [name for name, row in QUANTITIES.items() if "step" in row.dims and name != "stress"]
    values = finished(results.drop_vars(curves, errors="ignore"))
    if CONDUCTIVITY in values and "flux" in values.dims:
        along = xr.DataArray(list(AXES), {"axis": list(AXES)})
        values[CONDUCTIVITY] = values[CONDUCTIVITY].sel(flux=along, gradient=along, drop=True).reset_coords(drop=True)
    own = [name for name in values if values[name].attrs.get("units") == OWN_UNITS]
    return values[[name for name in dict.fromkeys([*headlines(), *own]) if name in values]]


def is_complete(values: xr.Dataset, name: str = STRENGTH) -> xr.DataArray:
    """Of finished results: whether every sample that was solved has a yield strength, or a buckling stress."""
    solved = values[MODULUS].count("sample") if MODULUS in values else values.sizes["sample"]
    return values[name].count("sample") >= solved
