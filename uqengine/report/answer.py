"""The report's first paragraphs: the answer in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from uqengine.report.tables import at, baseline_mean, chief_loads, chief_quantities
from uqengine.report.wording import capital, case_words, load_words, number, span, unit_of
from uqengine.statistics.finished import headline
from uqengine.statistics.summary import statistics
from uqengine.store.schema import DESIGN, DESIGNED, Status
from uqengine.studies.budget.agreement import agreement
from uqengine.studies.budget.sources import budget
from uqengine.studies.findings import RANDOM_STRUCTURES, Findings
from uqengine.variables import BUCKLING, FINAL_STRESS, FRACTION, MODULUS, STRENGTH, Task, words_for
from uqkernels.arrays import Array

_GRID_NOISE = 0.005
"""The least share by which a baseline's own grid may move it."""
_BASELINES = {"as drawn": "your drawing", "as designed": "the same structure without imperfections"}


def _weakest(findings: Findings, name: str) -> tuple[dict[Any, Any], bool]:
    """The case with the least mean in size, and whether every other lies above it by more than noise."""
    sizes = abs(findings.fair_values(name)).transpose("sample", ...)
    means = abs(findings.summary[name].sel(statistic="mean", drop=True)).transpose(*sizes.dims[1:])
    place = np.unravel_index(np.nanargmin(means.values), means.shape)
    case = {dim: means[dim].values[n] for dim, n in zip(means.dims, place, strict=True)}
    # On common seeds, with the risk shared among the comparisons that could have been made.
    lowest = statistics(sizes - sizes.sel(case, drop=True), 1 - 0.05 / means.size).sel(statistic="lower").values.copy()
    lowest[place] = np.inf
    return case, bool(means.size > 1 and (lowest > 0.002 * means.values[place]).all())


def _sentences(findings: Findings, name: str) -> Iterator[str]:
    (case, stands_out), unit = _weakest(findings, name), unit_of(findings, name)
    unit, total = unit and f" {unit}", findings.once(budget)[name].sel(case).sel(source="total", drop=True)
    estimate, lower, upper = total.values
    subject, where = words_for(name, findings.results), case_words(total)
    where = where and (
        f" {where}" if where.startswith("along") else f" under load {where}" if "load" in case else f" at {where}"
    )
    lead = f"Of the cases solved, {subject} is lowest{where}:" if stands_out else f"{capital(subject)}{where} is"
    if not np.isfinite(lower + upper):
        yield f"{lead} {number(estimate, 3)}{unit}, from one sample only."
        return
    yield f"{lead} {number(estimate, 3)}{unit} on average (95 % range {span(lower, upper, 3)})."
    if DESIGNED in findings.baselines and name in findings.baselines[DESIGNED]:
        yield from _against_design(findings, name, case, total.values, unit)
    elif DESIGNED in findings.groups and findings.structure_kind in RANDOM_STRUCTURES:
        yield from _against_own_design(findings, name, case, unit)


def _against_design(findings: Findings, name: str, case: dict[Any, Any], total: Array, unit: str) -> Iterator[str]:
    (estimate, lower, upper), designed = total, baseline_mean(findings, DESIGNED, name, case)
    if not np.isfinite(designed) or not designed:
        return
    baseline = findings.name_of(DESIGNED)
    what = _BASELINES.get(baseline, f"the smooth structure ({baseline}), which is not your drawing")
    if lower - _GRID_NOISE * abs(designed) <= designed <= upper + _GRID_NOISE * abs(designed):
        yield f"That cannot be told from the {number(designed, 3)}{unit} of {what}."
        return
    change = f"{100 * abs(estimate / designed - 1):.0f} % {'below' if estimate / designed < 1 else 'above'}"
    yield f"The mean is {change} the {number(designed, 3)}{unit} of {what}."
    # A drawing may be heavier, and a perfect structure's count of voxels moves in jumps.
    ours, theirs = at(findings.summary[FRACTION], case).values[0], baseline_mean(findings, DESIGNED, FRACTION, case)
    if name == MODULUS and abs(theirs - ours) > 0.02 * ours:
        yield f"That has a volume fraction of {theirs:.3f}, and the samples have {ours:.3f}."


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


def _first_failure(findings: Findings) -> Iterator[str]:
    """Under each load: whether buckling or yielding comes first, in the mean and in single samples."""
    if Task.BUCKLING.status not in findings.results or findings.swept:
        return
    buckling = findings.results[BUCKLING].where(findings.results[Task.BUCKLING.status] == Status.DONE).compute()
    for load in chief_loads(buckling["load"].values.tolist()):
        ours, strength = buckling.sel(load=load), findings.values[STRENGTH].sel(load=load)
        reached = abs(findings.values[FINAL_STRESS].sel(load=load))
        # A curve that ends before it yields still shows that yield comes later.
        first, later = int((ours < strength.fillna(reached)).sum()), int((ours >= strength).sum())
        where, count = load_words(load), int(ours.count())
        where = capital(where if where.startswith("along") else f"under load {where}")
        if first:
            yield f"{where}, buckling comes first in {first} of {count} samples, so the yield strength is unsafe."
        elif count and later == count:
            yield f"{where}, yielding comes before elastic buckling in all {count} samples."
        elif count:
            yield f"{where}, nothing buckles within the strain that was solved, and not every sample yields."


def paragraphs(findings: Findings) -> list[str]:
    texts = (" ".join(_sentences(findings, name)) for name in chief_quantities(findings)[:2] if name != FRACTION)
    found = [text for text in (_optimum(findings), *texts, *_first_failure(findings)) if text]
    return found or ["No solve has succeeded, so there is no answer."]


def _test_of_the_model(findings: Findings) -> str:
    if (found := findings.once(agreement)) is None:
        return "No scan's own response was compared with the samples', so nothing here tests the model."
    if not found.names:
        return "The test against the scans needs loads or the stiffness, so nothing here tests the model."
    if found.comparison is None:
        return "Too few solves have finished to compare the scans' own response with the samples'."
    if found.comparison.differences:
        return "The model fails the test against its scans, as the warning above says."
    *first, last = found.comparison.aspects
    aspects = f"{', '.join(first)} and {last}" if first else last
    seen = zip(found.names[:2], found.comparison.smallest_bias, strict=False)
    biases = [f"{100 * bias:.0f} % in {words_for(name, found.scans)}" for name, bias in seen if np.isfinite(bias)]
    return (
        f"The scans' own response cannot be told from the samples' in {aspects}. The smallest bias that this test "
        f"would catch, nine times in ten, is {' and '.join(biases)}."
    )


def trust(findings: Findings) -> list[str]:
    limits = "The solver assumes small strain, with no fracture"
    limits += (
        ". Buckling is elastic; near the yield strength, the two together fail earlier."
        if findings.study.get("buckling")
        else " or buckling."
    )
    return [_test_of_the_model(findings), f"{limits} {findings.boundaries}"]
