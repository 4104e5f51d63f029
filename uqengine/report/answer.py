"""The report's first paragraphs: the answer in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.registry import words_for
from uqengine.report.tables.base import at, chief_quantities, part_in_words
from uqengine.report.tables.prediction import baseline_mean
from uqengine.report.wording import capital, case_words, number, span, unit_of
from uqengine.statistics.finished import headline
from uqengine.statistics.summary import statistics
from uqengine.store.roles import DESIGN, DESIGNED
from uqengine.studies.budget.agreement import agreement
from uqengine.studies.budget.total import answer_of
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence, own_evidence
from uqengine.studies.prediction.design_values import caveats
from uqengine.studies.prediction.part import part_cells, part_values
from uqengine.studies.record import RANDOM_STRUCTURES
from uqengine.variables import FRACTION, MODULUS, PEAK
from uqkernels.arrays import Array

_GRID_NOISE = 0.005
"""The least share by which a baseline's own grid may move it."""
_BASELINES = {"as drawn": "your drawing", "as designed": "the same structure without imperfections"}


def _weakest(findings: Findings, name: str) -> tuple[dict[Any, Any], bool]:
    """The case with the least mean in size, and whether every other lies above it by more than noise."""
    sizes = abs(findings.values[name]).transpose("sample", ...)
    means = abs(findings.summary[name].sel(statistic="mean", drop=True)).transpose(*sizes.dims[1:])
    place = np.unravel_index(np.nanargmin(means.values), means.shape)
    case = {dim: means[dim].values[n] for dim, n in zip(means.dims, place, strict=True)}
    # On common seeds, with the risk shared among the comparisons that could have been made.
    lowest = statistics(sizes - sizes.sel(case, drop=True), 1 - 0.05 / means.size).sel(statistic="lower").values.copy()
    lowest[place] = np.inf
    return case, bool(means.size > 1 and (lowest > 0.002 * means.values[place]).all())


def _sentences(findings: Findings, name: str) -> Iterator[str]:
    (case, stands_out), unit = _weakest(findings, name), unit_of(findings, name)
    unit, total = unit and f" {unit}", answer_of(findings)[name].sel(case)
    estimate, lower, upper = total.values
    subject, where = words_for(name, findings.results), case_words(total)
    where = where and (
        f" {where}" if where.startswith("along") else f" under load {where}" if "load" in case else f" at {where}"
    )
    lead = f"Of the cases solved, {subject} is lowest{where}:" if stands_out else f"{capital(subject)}{where} is"
    if not np.isfinite(lower + upper):
        yield f"{lead} {number(estimate, 3)}{unit}, from one sample only."
        return
    yield f"{lead} {number(estimate, 3)}{unit} on average (95 % confidence interval {span(lower, upper, 3)})."
    if DESIGNED in findings.baselines and name in findings.baselines[DESIGNED]:
        yield from _against_design(findings, name, case, total.values, unit)
    elif DESIGNED in findings.groups and findings.study.structure.kind in RANDOM_STRUCTURES:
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


def paragraphs(findings: Findings) -> list[str]:
    texts = (" ".join(_sentences(findings, name)) for name in chief_quantities(findings)[:2] if name != FRACTION)
    verdicts = (text for analysis in findings.analyses for text in analysis.verdicts(findings.solved))
    found = [text for text in (_optimum(findings), *texts, *verdicts) if text]
    return found or ["No solve has succeeded, so there is no answer."]


def validation(findings: Findings) -> str:
    """What ties the answer to physical tests."""
    if evidence := findings.once(own_evidence):
        count = max(len(evidence.of(quantity)) for quantity in evidence.quantities)
        return f"The answer is corrected to {count} physical test{'s' * (count > 1)} of this design."
    if all_evidence(findings):
        return "The answer is corrected by tests of another design; it has not been checked against tests of its own."
    unchecked = "This prediction has not been checked against any physical test."
    if findings.results.attrs["scan_checksums"]:
        return unchecked
    return f"{unchecked} It rests on no scan either, and real prints can be far weaker than drawn."


def to_design_with(findings: Findings) -> list[str]:
    """The B-basis value of the chief strength, or why there is none."""
    values, found = findings.once(part_values, part_cells(findings)).sel(statistic="B_basis", drop=True), []
    known = [name for name in chief_quantities(findings) if values[name].count() and name != FRACTION]
    strengths = [name for name in known if findings.meaning(name).proportional_to == "yield_stress"]
    for name in [name for name in (PEAK, *strengths, *known) if name in known][:1]:
        sizes = abs(values[name]) * (-1 if findings.meaning(name).larger_is_worse else 1)
        worst, unit = values[name][np.unravel_index(np.nanargmin(sizes.values), sizes.shape)], unit_of(findings, name)
        what = ", ".join(filter(None, [words_for(name, findings.results), case_words(worst)]))
        found.append(
            f"For a part of {part_in_words(findings)}, the B-basis value ({what}) is "
            f"{number(worst, 3)}{unit and f' {unit}'}."
        )
    return [*found, *caveats(findings, part_cells(findings))]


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
    limits = [analysis.assumptions for analysis in findings.analyses if analysis.assumptions]
    return [_test_of_the_model(findings), " ".join([*limits, findings.boundaries])]
