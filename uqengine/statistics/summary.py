"""Means, deviations and intervals over the samples that finished."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.errors import InputError
from uqengine.store.schema import Status, status_of

STATISTICS = ("mean", "deviation", "lower", "upper", "count")


def _statistics(values: xr.DataArray, confidence: float) -> xr.DataArray:
    count = values.count("sample")
    mean = values.sum("sample") / count.where(count > 0)
    freedom = (count - 1).where(count > 1)
    deviation = (((values - mean) ** 2).sum("sample") / freedom) ** 0.5
    half: xr.DataArray = stdtrit(freedom, (1 + confidence) / 2) * deviation / np.sqrt(count.where(count > 0))
    return xr.concat([mean, deviation, mean - half, mean + half, count], "statistic").assign_attrs(values.attrs)


def summarize(results: xr.Dataset, confidence: float = 0.95) -> xr.Dataset:
    """Each quantity over `statistic`: mean, deviation, the mean's Student interval (lower, upper), and count.

    Only solves whose status is done count, so a failed one's partial curve is left out whole.
    `failed` and `not_run` say how many were left out for each load. The yield strength has statistics only
    where every sample reached its 0.2 % offset.
    """
    if not 0 < confidence < 1 or "sample" not in results.dims:
        raise InputError("summarize needs results over `sample`, and a confidence between 0 and 1")
    summary = xr.Dataset(coords={"statistic": list(STATISTICS)})
    for name, values in results.data_vars.items():
        if values.dtype.kind == "f" and "x" not in values.dims and not np.isinf(values).any():
            flag = status_of(str(name), tuple(map(str, values.dims)))
            if flag not in results:
                raise InputError(f"summarize needs `{flag}` beside `{name}`, to leave out what failed")
            summary[name] = _statistics(values.where(results[flag] == Status.DONE).compute(), confidence)
    if "yield_strength" in summary:  # Those that never yield are the strongest, so the rest give no fair mean.
        strengths = summary["yield_strength"]
        all_yielded = strengths.sel(statistic="count", drop=True) == (results["status"] == Status.DONE).sum("sample")
        summary["yield_strength"] = strengths.where(all_yielded.compute() | (strengths["statistic"] == "count"))
    for prefix in ("", "stiffness_"):
        if f"{prefix}status" in results:
            status = results[f"{prefix}status"].compute()
            summary[f"{prefix}failed"] = (status > Status.DONE).sum("sample").drop_attrs()
            summary[f"{prefix}not_run"] = (status == Status.NOT_RUN).sum("sample").drop_attrs()
    return summary
