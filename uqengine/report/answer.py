"""The report's first paragraphs: the answer in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from uqengine.report.tables import at, number, percent, span
from uqengine.statistics.checks import spread_limits
from uqengine.statistics.finished import case_name, headline
from uqengine.store.schema import DESIGN, DESIGNED, SCANS
from uqengine.studies.diagnostics.scans import outside_the_spread
from uqengine.studies.findings import RANDOM_STRUCTURES, Findings
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, STRENGTH, STRESS, quantity, words_for


def _extremes(findings: Findings, name: str) -> list[dict[Any, Any]]:
    """The cases with the least and the greatest mean, in size."""
    means = abs(findings.summary[name].sel(statistic="mean", drop=True))
    if not means.count():
        return []
    places = dict.fromkeys(np.unravel_index(find(means.values), means.shape) for find in (np.nanargmin, np.nanargmax))
    return [{dim: means[dim].values[n] for dim, n in zip(means.dims, place, strict=True)} for place in places]


def _sentences(findings: Findings, name: str, unit: str) -> Iterator[str]:
    cases = _extremes(findings, name)
    for rank, case in enumerate(cases):
        found = findings.summary[name].sel(case)
        mean, deviation, lower, upper, count = found.values[:5]
        where = case_name(found)
        subject = words_for(name, findings.results)
        order = "" if len(cases) == 1 else " lowest" if not rank else " highest"
        place = where and (f" under load {where}" if "load" in case else f" at {where}")
        text = f"{subject} is{order}{place}: " if order else f"{subject}{place} is "
        text = f"Of the cases solved, {text}" if order and not rank else text[0].upper() + text[1:]
        if count < 2:
            yield f"{text}{number(mean)}{unit}, from one sample only."
            continue
        yield f"{text}{number(mean)}{unit} on average (95 % interval {span(lower, upper)}),"
        yield f"with a standard deviation of {number(deviation, 2)}{unit} from part to part."
        if DESIGNED in findings.baselines and name in findings.baselines[DESIGNED] and not rank:
            yield from _against_design(findings, name, case, unit)
        elif DESIGNED in findings.groups and findings.structure_kind in RANDOM_STRUCTURES and not rank:
            yield from _against_own_design(findings, name, case, unit)


def _against_design(findings: Findings, name: str, case: dict[Any, Any], unit: str) -> Iterator[str]:
    def both(quantity: str) -> tuple[float, float]:
        return at(findings.summary[quantity], case).values[0], at(findings.baselines[DESIGNED][quantity], case).item()

    (mean, designed), (ours, theirs) = both(name), both(FRACTION)
    if np.isfinite(designed) and designed:
        change = f"{percent(abs(mean / designed - 1))} {'below' if mean / designed < 1 else 'above'}"
        yield f"The mean is {change} the {number(designed)}{unit} of the same structure without imperfections."
        # A perfect structure's voxel count moves in jumps, which can outweigh what the imperfections do.
        if name == MODULUS and abs(theirs - ours) > 0.02 * ours:
            yield f"On this grid its volume fraction is {number(theirs, 3)}, against the samples' {number(ours, 3)}."


def _against_own_design(findings: Findings, name: str, case: dict[Any, Any], unit: str) -> Iterator[str]:
    """A random structure is solved without noise for the first seed alone."""
    if name in (designed := headline(findings.groups[DESIGNED])):
        rough, smooth = (at(values[name], case).values[0] for values in (findings.values, designed))
        if np.isfinite(rough + smooth):
            yield f"The first sample has {number(rough)}{unit}, and {number(smooth)}{unit} without its imperfections."


def _optimum(findings: Findings) -> str:
    attrs = findings.groups.get(DESIGN, xr.Dataset()).attrs
    chosen = ", ".join(f"{name} = {number(value)}" for name, value in attrs.get("optimum", {}).items())
    return f"The design chose {chosen}. The samples test it on fresh seeds." if attrs.get("converged") else ""


def paragraphs(findings: Findings) -> list[str]:
    names = [MODULUS, STRENGTH] if MODULUS in findings.summary else list(map(str, findings.summary))
    if STRENGTH in findings.summary and not findings.is_elastic and not _extremes(findings, STRENGTH):
        names[1] = FINAL_STRESS
    unit = findings.settings.unit and f" {findings.settings.unit}"
    texts = (
        " ".join(_sentences(findings, name, unit if quantity(name).units == STRESS else ""))
        for name in names
        if name in findings.summary
    )
    return [text for text in (_optimum(findings), *texts) if text] or ["No solve has succeeded, so there is no answer."]


def _allowance(findings: Findings) -> float:
    """How far from the samples' mean a scan's modulus may lie and pass, as a share. NaN if that is not yet known."""
    scans = findings.baselines[SCANS]
    if MODULUS not in scans or scans[MODULUS].isnull().any():
        return np.nan
    lower, upper = spread_limits(findings.results, scans.sizes["sample"])[MODULUS].values
    return float(np.max((upper - lower) / np.abs(upper + lower)))


def trust(findings: Findings) -> list[str]:
    """How sure the answer is, beyond its sampling error."""
    found = []
    if not findings.scans_compare:
        found.append("No scan's own response was compared with the samples', so nothing here tests the model.")
    elif any(outside_the_spread(findings)):
        found.append("The model fails the test against its scans, as the warning above says.")
    elif np.isfinite(allowance := _allowance(findings)):
        found.append(
            "The scans' own response lies within the samples' spread, which lets Young's modulus differ from the mean "
            f"by up to {percent(allowance)}. More samples make that test stricter."
        )
    else:
        found.append("Too few solves have finished to compare the scans' own response with the samples'.")
    errors = findings.grid_error
    if errors is not None and MODULUS in errors and errors[MODULUS].sel(statistic="error").count():
        shares = errors[MODULUS] / findings.summary[MODULUS].sel(statistic="mean", drop=True)
        grid, sampling = (float(abs(shares.sel(statistic=name)).max()) for name in ("error", "sampling"))
        beside = f", beside a sampling error of {percent(sampling)}" if np.isfinite(sampling) else ""
        found.append(f"In the worst case, the grid's error in the modulus is estimated at {percent(grid)}{beside}.")
        if errors[MODULUS].sel(statistic="order").isnull().any():
            found[-1] += " The three grids show no steady trend, so that figure is rough."
    else:
        found.append("The grid's error was not measured; on coarse grids it can outweigh the sampling error.")
    return [*found, f"The solver assumes small strain, with no fracture or buckling. {findings.boundaries}"]
