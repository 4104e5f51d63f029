"""The part of a study's results that may be averaged."""

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Status
from uqengine.analyses.registry import BUILT_IN, built_in_outputs, declarations_in, declared, maker_of
from uqengine.errors import InputError
from uqengine.store.reader import with_texts


def swept_dims(results: xr.Dataset) -> list[str]:
    dims = (dim for analysis in declarations_in(results) for dim in results[analysis.status].dims)
    return [str(dim) for dim in dict.fromkeys(dims) if dim not in ("sample", "load")]


def _done(results: xr.Dataset, name: str) -> xr.Variable:
    values = results[name]
    flag = maker_of(name, values.attrs, (*values.dims, *values.coords)).status
    if flag not in results and {"load", "i"} & set(values.coords):
        raise InputError(f"`{flag}` is needed beside `{name}`, to leave out what failed")
    if flag not in results or not set(results.variables[flag].dims) <= set(values.dims):
        return xr.Variable((), True)
    status = results.variables[flag]
    return xr.Variable(status.dims, status.values == Status.DONE)


def is_done(results: xr.Dataset, name: str) -> xr.DataArray:
    """Where the solve that computes this variable has succeeded."""
    done = _done(results, name)
    return xr.DataArray(done, {dim: results[dim] for dim in done.dims if dim in results.coords})


def finished(results: xr.Dataset, partial: bool = False) -> xr.Dataset:
    """Every real-valued result except the fields, in memory, with NaN wherever its solve is not done.

    The analyses add their derived results. If some samples never reach a censored result, such as the yield strength,
    the others are a biased selection, and so all are NaN unless `partial` is true.
    """
    if "sample" not in results.dims:
        raise InputError("these results have no dimension `sample`")
    variables, found = results.variables, {}
    wanted = [
        name for name in results.data_vars if variables[name].dtype.kind == "f" and "x" not in variables[name].dims
    ]
    results = results[[*wanted, *(analysis.status for analysis in declarations_in(results))]]
    results = with_texts(results).drop_dims("x", errors="ignore").compute()
    # Plain variables have no labels to align, which would take most of the time.
    for name in map(str, wanted):
        values, done = results.variables[name], _done(results, name)
        if declared(name, values.attrs).censored:
            reached = values.copy(data=np.isfinite(values.data))
            done = done & (reached if partial else (reached | ~done).all("sample"))
        elif np.isinf(values.data).any():
            continue
        found[name] = values.where(done)  # type: ignore[no-untyped-call]
    kept = results[list(found)].assign(found)
    kept.attrs = {}
    for analysis in BUILT_IN:
        kept = kept.assign(analysis.derived(kept))
    return kept


def headline(results: xr.Dataset, partial: bool = False) -> xr.Dataset:
    """The finished results that the terminal and the report list, in that order."""
    # Reading the other curves would only take time.
    curves = {name: declared(name, own.attrs) for name, own in results.variables.items() if "step" in own.dims}
    unused = [
        name for name, row in curves.items() if name in results.data_vars and not (row.extrapolated or row.is_own)
    ]
    values, order = finished(results.drop_vars(unused), partial), list(built_in_outputs())
    rows = {str(name): declared(name, values.variables[name].attrs) for name in values}
    names = [name for name, row in rows.items() if row.headline]
    names.sort(key=lambda name: len(order) if rows[name].is_own else order.index(name))
    if not any(rows[name].as_headline for name in names):
        return values[names]
    return xr.Dataset({name: (rows[name].as_headline or xr.DataArray.copy)(values[name]) for name in names})
