"""Means, deviations, intervals and quantiles over the samples that finished."""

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
    """A value for every coarse sample that was solved, since those that have one of their own are no fair choice.

    Any will do that follows the fine one. A sample that never yields has its final stress.
    """
    if name != STRENGTH or FINAL_STRESS not in coarse:
        return coarse[name]
    return coarse[name].fillna(abs(coarse[FINAL_STRESS]))


def missing_own_values(results: xr.Dataset) -> Iterator[str]:
    """Of a user's results that are NaN for some samples whose solves are done."""
    for name, values in results.data_vars.items():
        if meaning_of(values).is_own and "x" not in values.dims:
            done = is_done(results, str(name)).broadcast_like(values)
            if missing := int((values.compute().isnull() & done).sum()):
                yield (
                    f"{name} is NaN for {missing} of {int(done.sum())} finished results, so its statistics are "
                    "those of the rest, which may be no fair choice; let the function return a number for every sample"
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

    They describe the raw samples on the study's own grid. `error_budget` and `design_values` have the corrections.

    Args:
        results: As `run` or `open_results` gives them.
        confidence: Of the means' intervals, from 0 to 1. They cover sampling alone.
        quantiles: The levels to list, from 0 to 1.
        coarse: A multi-fidelity study's group "coarse", which the means and their intervals then use too.

    Returns:
        Each quantity in its own unit, over `statistic`: mean, deviation, the mean's Student interval (lower, upper),
        count, and "5%" and so on. The yield strength has them only where every sample has one. `failed` and `not_run`
        say how many were left out, and `disconnected` how many samples have no load path along some axis.

    Example:
        >>> uq.summarize(results).young_modulus.sel(statistic="count").item()
        4.0
    """
    if not isinstance(results, xr.Dataset):
        raise InputError(f"summarize needs a study's results, as open_results gives them, not {type(results).__name__}")
    if not 0 < confidence < 1 or not all(0 <= level <= 1 for level in quantiles):
        raise InputError("the confidence and the quantiles lie between 0 and 1")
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
    """The half width of each mean's 95 % interval over that mean."""
    found = summarized(headline(results), None if coarse is None else headline(coarse, partial=True))[name]
    mean, upper = (found.sel(statistic=statistic, drop=True) for statistic in ("mean", "upper"))
    return (upper - mean) / abs(mean).clip(1e-300)
