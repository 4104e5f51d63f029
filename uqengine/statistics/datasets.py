"""Arithmetic on datasets of results, in which NaN stands for what is not known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from uqkernels.arrays import Array


def _mean(values: Array, axis: Any = None, keepdims: bool = False) -> Array:
    count = (~np.isnan(values)).sum(axis, keepdims=keepdims)
    return np.asarray(np.nansum(values, axis, keepdims=keepdims) / np.where(count > 0, count, np.nan))


def _variance(values: Array, axis: Any = None) -> Array:
    count, residuals = (~np.isnan(values)).sum(axis), values - _mean(values, axis, keepdims=True)
    return np.asarray(np.nansum(residuals**2, axis) / np.where(count > 1, count - 1, np.nan))


def _over_samples(statistic: Callable[..., Array], values: xr.Dataset) -> xr.Dataset:
    """In one pass through xarray, whose overhead far exceeds the arithmetic on these small arrays."""
    with np.errstate(all="ignore"):
        return values.reduce(statistic, "sample", keep_attrs=True)


def mean_of(values: xr.Dataset) -> xr.Dataset:
    """The mean of the samples that are known, or NaN if none is."""
    return _over_samples(_mean, values)


def variance_of(values: xr.Dataset) -> xr.Dataset:
    return _over_samples(_variance, values)


def over(values: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """The ratio, or NaN where the reference is zero."""
    return values / reference.copy(data={name: _nonzero(reference.variables[name].values) for name in reference})


def _nonzero(values: Array) -> Array:
    return np.where(values != 0, values, np.nan)


def filled(part: xr.Dataset | None, like: xr.Dataset) -> xr.Dataset:
    """With every quantity and case of `like`, and NaN where it has none."""
    known = {name: values + 0 * like[name] for name, values in (part or {}).items() if name in like}
    return (like * np.nan).assign(known)
