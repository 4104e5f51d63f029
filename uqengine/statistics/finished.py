"""The part of a study's results that may be averaged."""

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Status
from uqengine.analyses.registry import BUILT_IN, built_in_outputs, declarations_in, maker_of, meaning_of
from uqengine.errors import InputError
from uqengine.store.reader import with_texts


def swept_dims(results: xr.Dataset) -> list[str]:
    dims = (dim for analysis in declarations_in(results) for dim in results[analysis.status].dims)
    return [str(dim) for dim in dict.fromkeys(dims) if dim not in ("sample", "load")]


def is_done(results: xr.Dataset, name: str) -> xr.DataArray:
    """Where the solve that makes this variable is done."""
    values = results[name]
    flag = maker_of(name, values.attrs, (*values.dims, *values.coords)).status
    if flag not in results and {"load", "i"} & set(values.coords):
        raise InputError(f"`{flag}` is needed beside `{name}`, to leave out what failed")
    if flag not in results or not set(results[flag].dims) <= set(values.dims):
        return xr.DataArray(True)
    return results[flag].compute() == Status.DONE


def finished(results: xr.Dataset, partial: bool = False) -> xr.Dataset:
    """Every real-valued result but the fields, in memory, and NaN wherever its solve is not done.

    The analyses add what they derive. Where some samples never reach a censored result, such as the yield strength,
    the rest are no fair choice, and so all are NaN unless `partial`.
    """
    if "sample" not in results.dims:
        raise InputError("these results have no dimension `sample`")
    results = with_texts(results).drop_dims("x", errors="ignore")
    wanted = [str(name) for name, values in results.data_vars.items() if values.dtype.kind == "f"]
    results = results[[*wanted, *(analysis.status for analysis in declarations_in(results))]].compute()
    found = {}
    for name in wanted:
        values, done = results[name], is_done(results, name)
        if meaning_of(values).censored:
            reached = xr.apply_ufunc(np.isfinite, values)
            done = done & (reached if partial else (reached | ~done).all("sample"))
        elif np.isinf(values).any():
            continue
        found[name] = values.where(done)
    kept = xr.Dataset(found)
    for analysis in BUILT_IN:
        kept = kept.assign(analysis.derived(kept))
    return kept


def headline(results: xr.Dataset, partial: bool = False) -> xr.Dataset:
    """The finished results that the terminal and the report list, in that order."""
    # Reading the other curves would only take time.
    unused = [name for name in results if "step" in results[name].dims]
    unused = [name for name in unused if not (row := meaning_of(results[name])).extrapolated and not row.is_own]
    values, order = finished(results.drop_vars(unused), partial), list(built_in_outputs())
    rows = {str(name): meaning_of(values[name]) for name in values}
    names = [name for name, row in rows.items() if row.headline]
    names.sort(key=lambda name: len(order) if rows[name].is_own else order.index(name))
    return xr.Dataset({name: (rows[name].as_headline or xr.DataArray.copy)(values[name]) for name in names})
