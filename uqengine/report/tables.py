"""A store's figures as tables of text."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtri

from uqengine.report.wording import case_words, number, parameter_words, percent, span, titled
from uqengine.statistics import tails
from uqengine.statistics.parts import part_deviation
from uqengine.store.roles import COARSE, COARSER, DESIGN, DESIGNED, FINER, INTERVALS
from uqengine.studies.budget.convergence import convergence, grid_check
from uqengine.studies.budget.sources import budget
from uqengine.studies.findings import Findings
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, OWN_UNITS, STRENGTH

_MOST_ROWS = 400
_MOST_SCANS = 24
_MOST_LOADS, _MOST_ANSWERS = 4, 6
_USUAL_PART = 27


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: int = 2


def cases(values: xr.DataArray) -> Iterator[dict[Any, Any]]:
    """Selections of each load, label and point of the sweep."""
    dims = [dim for dim in values.dims if dim not in ("sample", "statistic")]
    for index in list(np.ndindex(*(values.sizes[dim] for dim in dims)))[:_MOST_ROWS]:
        yield {dim: values[dim].values[at] for dim, at in zip(dims, index, strict=True)}


def at(values: xr.DataArray, case: dict[Any, Any]) -> xr.DataArray:
    """A baseline lacks the dimensions of a sweep that do not change it."""
    return values.sel({dim: label for dim, label in case.items() if dim in values.dims})


def chief_loads(labels: list[str]) -> list[str]:
    """Few enough to read: of many, the corners of the symmetry triangle."""
    corners: list[str] = [label for label in ("[1 0 0]", "[1 1 0]", "[1 1 1]") if label in labels]
    return labels if len(labels) <= _MOST_LOADS else corners if len(corners) > 1 else labels[:_MOST_LOADS]


def chief_quantities(findings: Findings) -> list[str]:
    """The modulus and the strength; or what stands in for them."""
    known = [name for name in _shown(findings) if findings.summary[name].sel(statistic="mean").count()]
    stand_ins = () if STRENGTH in known or findings.study.is_elastic else (FINAL_STRESS,)
    return [name for name in known if name != FRACTION and (name != FINAL_STRESS or name in stand_ins)] or known


def baseline_mean(findings: Findings, group: str, name: str, case: dict[Any, Any]) -> float:
    """On an endlessly fine grid, if the study extrapolates."""
    if group in (limits := findings.once(convergence)) and name in limits[group][0]:
        return float(at(limits[group][0][name].sel(statistic="estimate"), case))
    own = at(findings.baselines[group][name], case).values if name in findings.baselines[group] else np.empty(0)
    mean = float(own[np.isfinite(own)].mean()) if np.isfinite(own).any() else np.nan
    if group == DESIGNED and findings.once(grid_check) is not None:  # It stands beside an answer that is corrected.
        estimates = at(findings.once(budget)[name].sel(statistic="estimate"), case)
        return mean * float((estimates.sel(source="grid") / estimates.sel(source="sampling")).fillna(1))
    return mean


def part_cells(findings: Findings) -> float:
    return findings.settings.cells or _USUAL_PART * max(findings.study.cells, 1)


def answer(findings: Findings) -> Table:
    totals, rows = findings.once(budget).sel(source="total", drop=True), []
    of_part = part_deviation(findings.results, part_cells(findings))
    for name in chief_quantities(findings):
        chosen = (
            totals[name].sel(load=chief_loads(totals["load"].values.tolist()))
            if "load" in totals[name].dims
            else totals[name]
        )
        for case in list(cases(chosen))[:_MOST_ANSWERS]:
            (estimate, lower, upper), (mean, deviation) = (
                chosen.sel(case).values,
                findings.summary[name].sel(case).values[:2],
            )
            scatters = (deviation, float(of_part[name].sel(case)) if name in of_part else np.nan)
            rows.append(
                [titled(findings, name), case_words(chosen.sel(case)), number(estimate, 3), span(lower, upper, 3)]
            )
            rows[-1] += [percent(scatter / abs(mean) if mean else np.nan) for scatter in scatters]
            rows[-1] += [number(baseline_mean(findings, group, name, case), 3) for group in findings.baselines]
    part = f"{part_cells(findings):g} {'cells' if findings.study.cells else 'such boxes'}"
    columns = ["quantity", "", "mean", "95 % range", "one sample", part, *map(findings.name_of, findings.baselines)]
    note = (
        f"The range is that of the material's mean, and covers every error that was measured. The two shares are the "
        f"scatter, as a standard deviation: of one sample, which is {findings.box}, and of a part of {part}."
    )
    if rows and (count := int(findings.summary[chief_quantities(findings)[0]].sel(statistic="count").min()) - 1) > 0:
        least, most = np.sqrt(count / chdtri(count, [0.025, 0.975]))
        note += f" From {count + 1} samples, the true scatter may be {least:.2g} to {most:.2g} times as large."
    return Table("The answer", columns, rows, note)


def errors(findings: Findings) -> Table:
    table, rows = findings.once(budget), []
    for name in _shown(findings):
        for case in cases(table[name].isel(source=0, drop=True)):
            mean, own = findings.summary[name].sel(case).values[0] or np.nan, table[name].sel(case)
            rows.append([titled(findings, name), case_words(own.isel(source=0))])
            for lower, upper in np.sort(own.values[:, 1:] / mean - 1):
                is_even = abs(lower + upper) < 0.02 * (upper - lower) + 1e-9
                text = f"± {percent(upper)}" if is_even else f"{100 * lower:+.1f} to {percent(upper, '+')}"
                rows[-1].append(text if math.isfinite(lower + upper) else "-")
    note = "How far the material's mean may lie from the samples', by each source alone. A dash was not measured."
    return Table("The error budget", ["quantity", "", *table["source"].values.tolist()], rows, note)


def _shown(findings: Findings) -> list[str]:
    return [
        str(name)
        for name in findings.values
        if name != STRENGTH or findings.meaning(STRENGTH).is_own or not findings.study.is_elastic
    ]


def summary(findings: Findings) -> Table:
    rows = []
    for name in _shown(findings):
        for case in cases(found := findings.summary[name]):
            mean, deviation, lower, upper, count = found.sel(case).values[:5]
            rows.append(
                [
                    titled(findings, name),
                    case_words(found.sel(case)),
                    number(mean),
                    number(deviation, 3),
                    span(lower, upper),
                ]
            )
            rows[-1].append(f"{count:.0f}")
            for theirs in findings.baselines.values():
                own = at(theirs[name], case).values if name in theirs else np.array([np.nan])
                own = own[np.isfinite(own)]
                scatter = f" ± {number(own.std(ddof=1), 2)}" if len(own) > 1 else ""
                rows[-1].append(f"{number(own.mean())}{scatter}" if len(own) else "-")
    columns = [
        "quantity",
        "",
        "mean",
        "deviation",
        "95 % interval",
        "n",
        *map(findings.name_of, findings.baselines),
    ]
    note = (
        "On the study's own grid. The interval is for the mean, and covers sampling alone. "
        f"The store calls these {', '.join(_shown(findings))}."
    )
    if COARSE in findings.groups:
        note += f" Means and intervals also use {findings.groups[COARSE].sizes['sample']:,} coarse samples."
    if any(findings.summary[name][0].size > _MOST_ROWS for name in findings.summary):
        note += f" Only the first {_MOST_ROWS} cases of a quantity are listed."
    return Table("The samples", columns, rows, note)


def worst_cases(findings: Findings) -> Table:
    level, rows = findings.settings.level, []
    for name in (name for name in _shown(findings) if name != FRACTION):
        values = findings.values[name]
        for case in cases(values):
            known = values.sel(case).dropna("sample").values
            if len(known) > 1:
                # A stress is poor when it is small in size. Of a user's quantity, either end may be.
                row = findings.meaning(name)
                is_low_bad = (known.mean() >= 0) != row.larger_is_worse
                signs = [-1, 1] if row.units == OWN_UNITS else [-1 if is_low_bad else 1]
                for sign in signs:
                    estimate = partial(tails.tail_estimate, level=level, sign=sign, confidence=0.95, values=known)
                    rows.append(
                        [titled(findings, name), case_words(values.sel(case)), "lower" if sign < 0 else "upper"]
                    )
                    for found, lower, upper in map(estimate, (tails.upper_quantile, tails.upper_cvar)):
                        rows[-1] += [number(found), span(lower, upper)]
    note = (
        f"The worst {100 * (1 - level):g} % of the samples begin at the value-at-risk, and average the CVaR. "
        f"They are of {findings.box}, on the study's own grid."
    )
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
        for case in cases(values := findings.values[name]):
            if len(known := values.sel(case).dropna("sample").values):
                size: Any = abs if name == FINAL_STRESS else np.asarray  # A compression is negative.
                share, lower, upper = tails.binomial_estimate(size(limit), 0.95, size(known))
                chance = [
                    f"{round(share * len(known))} of {len(known)}",
                    percent(share),
                    f"{percent(lower)} to {percent(upper)}",
                ]
                rows.append([titled(findings, name), case_words(values.sel(case)), number(limit), *chance])
    columns = ["quantity", "", "limit", "below it", "probability", "95 % interval"]
    return Table(
        "The chance of falling below a limit", columns, rows, "Stresses count by size. The interval is the exact one."
    )


def grid_error(findings: Findings) -> Table:
    errors, rows, note = findings.once(grid_check), [], ""
    if errors is not None:
        for name in (name for name in _shown(findings) if name in errors):
            for case in cases(errors[name]):
                mean = findings.summary[name].sel(case).values[0] or np.nan
                coarser, finer, _, error, sampling = errors[name].sel(case).values / mean
                shifts = [percent(share, "+") for share in (coarser, finer, error)]
                rows.append(
                    [
                        titled(findings, name),
                        case_words(errors[name].sel(case)),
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
    has_size = bool(findings.results.attrs["box_size"])
    for name, values in intervals.items():
        for case in list(cases(values))[:_MOST_SCANS]:
            estimate, lower, upper = values.sel(case).values
            (words, length), (_, ends) = (
                parameter_words(findings, str(name), part) for part in ([estimate], [lower, upper])
            )
            rows.append(
                [f"{words} ({name})", f"scan {case['scan'] + 1}" if case else "", number(estimate), span(lower, upper)]
            )
            rows[-1] += ["".join(length) or "-", " to ".join(ends) or "-"] if has_size else []
    note = "An interval holds if the model is of the right kind. A bare length is a fraction of the box's longest edge."
    return Table("The fit", ["parameter", "", "estimate", "95 % interval", *["as a length", ""] * has_size], rows, note)


def parameters(findings: Findings) -> Table:
    """Those that vary from sample to sample."""
    rows = []
    for name, spread in findings.variation.items():
        lower, middle, upper = np.quantile(findings.results[name].values, [0.05, 0.5, 0.95])
        kind = f"predicted from {spread.fits} fits" if spread.fits else f"normal, deviation {spread.deviation:.3g}"
        rows.append([name, kind, number(middle), span(lower, upper)])
    return Table("Parameters that vary", ["parameter", "its θ is", "median drawn", "middle 90 %"], rows)


def design(findings: Findings) -> Table:
    found, rows = findings.groups.get(DESIGN, xr.Dataset()), []
    if found.attrs.get("converged") and findings.study.design:
        for name in findings.study.design.free:
            length = parameter_words(findings, name, [found.attrs["optimum"][name]])[1]
            rows.append([name, " = ".join([number(found.attrs["optimum"][name]), *length]), ""])
        for name in (name for name in ("objective", "reserve") if name in found):
            estimate, lower, upper = found[name].values
            rows.append([name, number(estimate), span(lower, upper)])
    note = "The reserve is the mean modulus of the worst samples over the required one, on the design's own seeds."
    return Table("The design", ["", "optimum", "95 % interval"], rows, note if "reserve" in found else "", 1)
