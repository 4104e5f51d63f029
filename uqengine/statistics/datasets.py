"""Arithmetic on datasets of results, in which NaN stands for what is not known."""

import numpy as np
import xarray as xr


def mean_of(values: xr.Dataset) -> xr.Dataset:
    """Over the samples that are known; NaN without any."""
    return values.sum("sample") / values.count("sample").where(values.count("sample") > 0)


def variance_of(values: xr.Dataset) -> xr.Dataset:
    count = values.count("sample")
    return ((values - mean_of(values)) ** 2).sum("sample") / (count - 1).where(count > 1)


def over(values: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    return values / reference.where(reference != 0)


def filled(part: xr.Dataset | None, like: xr.Dataset) -> xr.Dataset:
    """With every quantity and case of `like`, and NaN where it has none."""
    known = {name: values + 0 * like[name] for name, values in (part or {}).items() if name in like}
    return (like * np.nan).assign(known)
