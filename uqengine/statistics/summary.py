"""Means, standard deviations, confidence intervals and quantiles of the finished samples."""

import json
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.analyses.declaration import Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declarations_in, meaning_of
from uqengine.errors import InputError, ResultWarning
from uqengine.statistics.finished import finished, headline, is_done
from uqengine.statistics.multifidelity import controlled_mean
from uqengine.variables import FINAL_STRESS, STRENGTH
from uqkernels.arrays import Array

STATISTICS = ("mean", "deviation", "lower", "upper", "count")


def _quantiles(values: Array, levels: Sequence[float]) -> list[Array]:
    """NumPy's linear ones along the first axis. Its own are slow with NaN, and warn where all are."""
    ordered, last = np.sort(values, axis=0), np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0)
    found = []
    for place in (level * last for level in levels):
        low, high = (np.take_along_axis(ordered, rounded(place).astype(int), 0) for rounded in (np.floor, np.ceil))
        found.append((low + (high - low) * (place % 1))[0])
    return found


def statistics(
    values: xr.DataArray, confidence: float = 0.95, quantiles: Sequence[float] = (), coarse: xr.DataArray | None = None
) -> xr.DataArray:
    """Over `statistic`, of the values that are not NaN."""
    values = values.transpose("sample", ...)
    data = values.values
    count = np.isfinite(data).sum(axis=0)
    freedom = np.where(count > 1, count - 1, np.nan)
    mean = np.nansum(data, axis=0) / np.where(count, count, np.nan)
    deviation = np.sqrt(np.nansum((data - mean) ** 2, axis=0) / freedom)
    deviation = np.where(deviation < 1e-13 * np.abs(mean), 0, deviation)  # Equal values, and a rounded mean.
    error = deviation / np.sqrt(freedom + 1)
    if coarse is not None:
        coarse = coarse.sel({dim: values[dim].values for dim in coarse.dims if dim != "sample"})
        fine, coarse = xr.align(values, coarse.transpose(*values.dims), join="outer", exclude=values.dims[1:])
        better = controlled_mean(fine.values, coarse.values)
        mean, error, freedom = np.where(np.isfinite(better[0]), better, (mean, error, freedom))
    half = stdtrit(freedom, (1 + confidence) / 2) * error
    rows = np.array([mean, deviation, mean - half, mean + half, count, *_quantiles(data, quantiles)])
    labels = [*STATISTICS, *(f"{100 * level:.10g}%" for level in quantiles)]
    coordinates = {name: along for name, along in values.coords.items() if "sample" not in along.dims}
    return xr.DataArray(rows, coordinates | {"statistic": labels}, ("statistic", *values.dims[1:]), attrs=values.attrs)


def _control(coarse: xr.Dataset, name: str) -> xr.DataArray:
    """The control variate. It needs a value for every solved coarse sample, because a selection would be biased.

    Any value that correlates with the fine one will do, so a sample that never yields uses its final stress.
    """
    if name != STRENGTH or FINAL_STRESS not in coarse:
        return coarse[name]
    return coarse[name].fillna(abs(coarse[FINAL_STRESS]))


def missing_own_values(results: xr.Dataset) -> Iterator[str]:
    """Warnings about a user's results that are NaN for some samples whose solves are done."""
    for name, values in results.data_vars.items():
        if meaning_of(values).is_own and "x" not in values.dims:
            done = is_done(results, str(name)).broadcast_like(values)
            if missing := int((values.compute().isnull() & done).sum()):
                yield (
                    f"{name} is NaN for {missing} of {int(done.sum())} finished results, so its statistics use only "
                    "the rest and may be biased; make the function return a number for every sample"
                )


def summarized(
    values: xr.Dataset, coarse: xr.Dataset | None, confidence: float = 0.95, quantiles: Sequence[float] = ()
) -> xr.Dataset:
    """Of finished results. The `coarse` ones are partial."""
    summary = xr.Dataset()
    for name, variable in values.data_vars.items():
        solved = coarse is not None and name in coarse and {"load", "i"} & set(variable.coords)
        twin = _control(coarse, str(name)) if coarse is not None and solved else None
        summary[name] = statistics(variable, confidence, quantiles, twin)
    return summary


def summarize(
    results: xr.Dataset,
    *,
    confidence: float = 0.95,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    coarse: xr.Dataset | None = None,
) -> xr.Dataset:
    """The statistics of a study's results, over the samples whose solves are done.

    They describe the raw samples on the study's own grid. For corrected values, use `error_budget` and `design_values`.

    Args:
        results: A study's results, from `run` or `open_results`.
        confidence: The confidence level of the intervals of the means, from 0 to 1. They cover sampling error only.
        quantiles: The levels of the quantiles to list, from 0 to 1.
        coarse: The group "coarse" of a multi-fidelity study. The means and their intervals then use it too.

    Returns:
        Each quantity in its own unit, along the dimension `statistic`: mean, deviation (the standard deviation), lower
        and upper (Student's confidence interval of the mean), count, and the quantiles, such as "5%". The yield
        strength has statistics only where every sample yields. `failed` and `not_run` count the samples that were left
        out, and `disconnected` counts those that have no load path along some axis.

    Example:
        >>> uq.summarize(results).young_modulus.sel(statistic="count").item()
        4.0
    """
    if not isinstance(results, xr.Dataset):
        raise InputError(f"summarize needs a study's results, as open_results gives them, not {type(results).__name__}")
    if not 0 < confidence < 1 or not all(0 <= level <= 1 for level in quantiles):
        raise InputError("the confidence and the quantiles must lie between 0 and 1")
    if coarse is None and json.loads(results.attrs.get("study", "{}")).get("multifidelity"):
        message = 'these means leave out the coarse samples; give coarse=open_results(store, "coarse")'
        warnings.warn(message, ResultWarning, stacklevel=2)
    for message in missing_own_values(results):
        warnings.warn(message, ResultWarning, stacklevel=2)
    values = finished(results)
    twins = None if coarse is None else finished(coarse, partial=True)
    summary = summarized(
        values.drop_vars([name for name in values if meaning_of(values[name]).diagnostic]), twins, confidence, quantiles
    )
    for name in (name for name in summary if meaning_of(values[name]).censored):
        reached = (xr.apply_ufunc(np.isfinite, results[name].compute()) & is_done(results, str(name))).sum("sample")
        summary[name].loc["count"] = reached.reset_coords(drop=True)
    if "disconnected" in values:
        summary["disconnected"] = (values["disconnected"] == 1).sum("sample").drop_attrs()
    for analysis in (analysis for analysis in declarations_in(results) if analysis is not IMAGE):
        status = results[analysis.status].compute()
        summary[f"{analysis.prefix}failed"] = (status > Status.DONE).sum("sample").drop_attrs()
        summary[f"{analysis.prefix}not_run"] = (status == Status.NOT_RUN).sum("sample").drop_attrs()
    return summary


def relative_errors(results: xr.Dataset, name: str, coarse: xr.Dataset | None = None) -> xr.DataArray:
    """The half width of each mean's 95 % confidence interval, relative to that mean."""
    found = summarized(headline(results), None if coarse is None else headline(coarse, partial=True))[name]
    mean, upper = (found.sel(statistic=statistic, drop=True) for statistic in ("mean", "upper"))
    return (upper - mean) / abs(mean).clip(1e-300)
