"""A store's figures as tables of text."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.statistics import tails
from uqengine.statistics.finished import case_name
from uqengine.store.schema import COARSE, COARSER, DESIGN, FINER, INTERVALS
from uqengine.studies.findings import GROUP_NAMES, Findings
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, STRENGTH

_MOST_ROWS = 400
_MOST_SCANS = 24


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: int = 2


def number(value: Any, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{float(value):.0f}" if 10**digits <= abs(value) < 1e7 else f"{float(value):.{digits}g}"


def span(lower: Any, upper: Any, digits: int = 4) -> str:
    return f"{number(lower, digits)} to {number(upper, digits)}" if math.isfinite(lower + upper) else "-"


def percent(share: Any, sign: str = "") -> str:
    return f"{100 * float(share):{sign}.{1 if abs(share) >= 0.01 else 2}f} %" if math.isfinite(share) else "-"


def cases(values: xr.DataArray) -> Iterator[dict[Any, Any]]:
    """Selections of each load, label and point of the sweep."""
    dims = [dim for dim in values.dims if dim not in ("sample", "statistic")]
    for index in list(np.ndindex(*(values.sizes[dim] for dim in dims)))[:_MOST_ROWS]:
        yield {dim: values[dim].values[at] for dim, at in zip(dims, index, strict=True)}


def at(values: xr.DataArray, case: dict[Any, Any]) -> xr.DataArray:
    """A baseline lacks the dimensions of a sweep that do not change it."""
    return values.sel({dim: label for dim, label in case.items() if dim in values.dims})


def _shown(findings: Findings) -> list[str]:
    return [str(name) for name in findings.values if name != STRENGTH or not findings.is_elastic]


def summary(findings: Findings) -> Table:
    rows = []
    for name in _shown(findings):
        for case in cases(found := findings.summary[name]):
            mean, deviation, lower, upper, count = found.sel(case).values[:5]
            rows.append([name, case_name(found.sel(case)), number(mean), number(deviation, 3), span(lower, upper)])
            rows[-1].append(f"{count:.0f}")
            for theirs in findings.baselines.values():
                own = at(theirs[name], case).values if name in theirs else np.array([np.nan])
                own = own[np.isfinite(own)]
                rows[-1].append(span(own.min(), own.max()) if len(own) > 1 else number(own[0]) if len(own) else "-")
    columns = [
        "quantity",
        "",
        "mean",
        "deviation",
        "95 % interval",
        "n",
        *map(GROUP_NAMES.__getitem__, findings.baselines),
    ]
    note = "The deviation is that between samples. The interval is for the mean, and covers sampling alone."
    if COARSE in findings.groups:
        note += f" Means and intervals also use {findings.groups[COARSE].sizes['sample']:,} coarse samples."
    if any(findings.summary[name][0].size > _MOST_ROWS for name in findings.summary):
        note += f" Only the first {_MOST_ROWS} cases of a quantity are listed."
    return Table("Means and spread", columns, rows, note)


def worst_cases(findings: Findings) -> Table:
    level, rows = findings.settings.level, []
    for name in (name for name in _shown(findings) if name != FRACTION):
        values = findings.fair_values(name)
        for case in cases(values):
            known = values.sel(case).dropna("sample").values
            if len(known) > 1:
                # A stress is poor when it is small in size. Of a user's quantity, either end may be.
                signs = [-1, 1] if name in findings.study.get("quantities", ()) else [-1 if known.mean() >= 0 else 1]
                for sign in signs:
                    estimate = partial(tails.tail_estimate, level=level, sign=sign, confidence=0.95, values=known)
                    rows.append([name, case_name(values.sel(case)), "lower" if sign < 0 else "upper"])
                    for found, lower, upper in map(estimate, (tails.upper_quantile, tails.upper_cvar)):
                        rows[-1] += [number(found), span(lower, upper)]
    note = f"The worst {100 * (1 - level):g} % of the samples begin at the value-at-risk, and average the CVaR."
    count = (
        int(findings.summary[MODULUS].sel(statistic="count").min())
        if MODULUS in findings.summary
        else findings.results.sizes["sample"]
    )
    if count < tails.samples_needed(level):
        note += f" Too few samples for this tail: with {count}, it looks better than it is, and the intervals"
        note += f" are too narrow. Take {tails.samples_needed(level)} or more."
    columns = ["quantity", "", "tail", "value-at-risk", "95 % interval", "CVaR", "95 % interval"]
    return Table("The worst cases", columns, rows, note, 3)


def limits(findings: Findings) -> Table:
    rows = []
    for name, limit in findings.settings.limits.items():
        for case in cases(values := findings.fair_values(name)):
            if len(known := values.sel(case).dropna("sample").values):
                size: Any = abs if name == FINAL_STRESS else np.asarray  # A compression is negative.
                share, lower, upper = tails.binomial_estimate(size(limit), 0.95, size(known))
                chance = [
                    f"{round(share * len(known))} of {len(known)}",
                    percent(share),
                    f"{percent(lower)} to {percent(upper)}",
                ]
                rows.append([name, case_name(values.sel(case)), number(limit), *chance])
    columns = ["quantity", "", "limit", "below it", "probability", "95 % interval"]
    return Table(
        "The chance of falling below a limit", columns, rows, "Stresses count by size. The interval is the exact one."
    )


def grid_error(findings: Findings) -> Table:
    errors, rows, note = findings.grid_error, [], ""
    if errors is not None:
        for name in (name for name in _shown(findings) if name in errors):
            for case in cases(errors[name]):
                mean = findings.summary[name].sel(case).values[0] or np.nan
                coarser, finer, _, error, sampling = errors[name].sel(case).values / mean
                shifts = [percent(share, "+") for share in (coarser, finer, error)]
                rows.append(
                    [
                        name,
                        case_name(errors[name].sel(case)),
                        *shifts,
                        f"± {percent(abs(sampling))}" if math.isfinite(sampling) else "-",
                    ]
                )
        shapes = (" × ".join(map(str, findings.groups[group].attrs["shape"])) for group in (COARSER, FINER))
        note = (
            f"{findings.groups[FINER].sizes['sample']} of the seeds, again at {' and at '.join(shapes)} voxels. "
            "The grid's error is extrapolated from these, and is negative where the mean is too small in size."
        )
    columns = ["quantity", "", "on the coarser", "on the finer", "grid's error", "sampling error"]
    return Table("The grid's error", columns, rows, note)


def fits(findings: Findings) -> Table:
    intervals, rows = findings.groups.get(INTERVALS, xr.Dataset()).compute(), []
    for name, values in intervals.items():
        for case in list(cases(values))[:_MOST_SCANS]:
            estimate, lower, upper = values.sel(case).values
            rows.append([str(name), f"scan {case['scan'] + 1}" if case else "", number(estimate), span(lower, upper)])
    note = "An interval holds if the model is of the right kind. Lengths are fractions of the box's longest edge."
    return Table("The fit", ["parameter", "", "estimate", "95 % interval"], rows, note)


def parameters(findings: Findings) -> Table:
    """Those that vary from sample to sample."""
    rows = []
    for name, spread in findings.variation.items():
        lower, middle, upper = np.quantile(findings.results[name].values, [0.05, 0.5, 0.95])
        kind = (
            f"predicted from {spread['fits']} fits"
            if spread["fits"]
            else f"normal, deviation {spread['deviation']:.3g}"
        )
        rows.append([name, kind, number(middle), span(lower, upper)])
    return Table("Parameters that vary", ["parameter", "its θ is", "median drawn", "middle 90 %"], rows)


def design(findings: Findings) -> Table:
    found, rows = findings.groups.get(DESIGN, xr.Dataset()), []
    if found.attrs.get("converged"):
        rows = [[name, number(found.attrs["optimum"][name]), ""] for name in findings.study["design"]["free"]]
        for name in (name for name in ("objective", "reserve") if name in found):
            estimate, lower, upper = found[name].values
            rows.append([name, number(estimate), span(lower, upper)])
    note = "The reserve is the mean modulus of the worst samples over the required one, on the design's own seeds."
    return Table("The design", ["", "optimum", "95 % interval"], rows, note if "reserve" in found else "", 1)
