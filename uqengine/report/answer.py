"""The report's first paragraphs: the prediction in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.registry import words_for
from uqengine.errors import listed
from uqengine.report.tables.base import at, chief_quantities, part_in_words
from uqengine.report.tables.layers import about_the_layers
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
"""The smallest relative discretisation error that a baseline is assumed to have."""
_BASELINES = {"as drawn": "your drawing", "as designed": "the same structure without imperfections"}


def _weakest(findings: Findings, name: str) -> tuple[dict[Any, Any], bool]:
    """The case whose mean has the smallest magnitude, and whether every other is significantly higher."""
    sizes = abs(findings.values[name]).transpose("sample", ...)
    means = abs(findings.summary[name].sel(statistic="mean", drop=True)).transpose(*sizes.dims[1:])
    place = np.unravel_index(np.nanargmin(means.values), means.shape)
    case = {dim: means[dim].values[n] for dim, n in zip(means.dims, place, strict=True)}
    # Paired by seed, with a Bonferroni correction for the comparisons that could have been made.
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
        yield f"{lead} {number(estimate, 3)}{unit}, from one sample only, so there is no confidence interval."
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
        why = "" if lower <= designed <= upper else ", which has a small discretisation error of its own"
        yield f"This does not differ significantly from the {number(designed, 3)}{unit} computed for {what}{why}."
        return
    change = f"{100 * abs(estimate / designed - 1):.0f} % {'below' if estimate / designed < 1 else 'above'}"
    yield f"The mean is {change} the {number(designed, 3)}{unit} computed for {what}."
    # A drawing may be heavier than the samples, and a perfect structure's voxel count changes in jumps.
    ours, theirs = at(findings.summary[FRACTION], case).values[0], baseline_mean(findings, DESIGNED, FRACTION, case)
    if name == MODULUS and abs(theirs - ours) > 0.02 * ours:
        yield f"That geometry has a solid fraction of {theirs:.3f}, and the samples have {ours:.3f}."


def _against_own_design(findings: Findings, name: str, case: dict[Any, Any], unit: str) -> Iterator[str]:
    """A random structure is solved without noise for the first seed alone."""
    if name in (designed := headline(findings.groups[DESIGNED])):
        rough, smooth = (at(values[name], case).values[0] for values in (findings.values, designed))
        if np.isfinite(rough + smooth):
            yield f"The first sample has {number(rough)}{unit}, and {number(smooth)}{unit} without its imperfections."


def _optimum(findings: Findings) -> str:
    attrs = findings.groups.get(DESIGN, xr.Dataset()).attrs
    chosen = ", ".join(f"{name} = {number(value)}" for name, value in attrs.get("optimum", {}).items())
    return (
        (f"The optimisation chose {chosen}. The results below verify it with new random samples.")
        if attrs.get("converged")
        else ""
    )


def paragraphs(findings: Findings) -> list[str]:
    texts = (" ".join(_sentences(findings, name)) for name in chief_quantities(findings)[:2] if name != FRACTION)
    verdicts = (text for analysis in findings.analyses for text in analysis.verdicts(findings.solved))
    found = [text for text in (_optimum(findings), " ".join(about_the_layers(findings)), *texts, *verdicts) if text]
    return found or ["No solve has succeeded, so there is no answer. The last sections give the reasons."]


def validation(findings: Findings) -> str:
    """One sentence on whether physical tests support the prediction."""
    if evidence := findings.once(own_evidence):
        count = max(len(evidence.of(quantity)) for quantity in evidence.quantities)
        return f"The prediction is corrected to {count} physical test{'s' * (count > 1)} of this design."
    if all_evidence(findings):
        return (
            "The prediction is corrected by tests of another design. It has not been checked against tests of this one."
        )
    unchecked = "This prediction has not been checked against any physical test."
    if findings.results.attrs["scan_checksums"]:
        return unchecked
    return f"{unchecked} It is not based on a scan either, and real prints can be far weaker than drawn."


def to_design_with(findings: Findings) -> list[str]:
    """The B-basis value of the main strength, or why there is none."""
    values, found = findings.once(part_values, part_cells(findings)).sel(statistic="B_basis", drop=True), []
    known = [name for name in chief_quantities(findings) if values[name].count() and name != FRACTION]
    strengths = [name for name in known if findings.meaning(name).proportional_to == "yield_stress"]
    for name in [name for name in (PEAK, *strengths, *known) if name in known][:1]:
        sizes = abs(values[name]) * (-1 if findings.meaning(name).larger_is_worse else 1)
        worst, unit = values[name][np.unravel_index(np.nanargmin(sizes.values), sizes.shape)], unit_of(findings, name)
        what = ", ".join(filter(None, [words_for(name, findings.results), case_words(worst)]))
        found.append(
            f"For a part of {part_in_words(findings)}, the B-basis value ({what}) is "
            f"{number(worst, 3)}{unit and ' ' + unit}. With 95 % confidence, 90 % of parts are better than this."
        )
    return [*found, *caveats(findings, part_cells(findings))]


def _test_of_the_model(findings: Findings) -> str:
    if (found := findings.once(agreement)) is None:
        return "No scan was solved and compared with the samples, so the model has not been tested."
    if not found.names:
        return "The comparison with the scans needs loads or the stiffness, so the model has not been tested."
    if found.comparison is None:
        return "Too few solves have finished to compare the scans with the samples."
    if found.comparison.differences:
        return "The samples differ significantly from the scans, so the model fails its test. See the warning above."
    aspects = listed(found.comparison.aspects)
    seen = zip(found.names[:2], found.comparison.smallest_bias, strict=False)
    biases = [f"{100 * bias:.0f} % in {words_for(name, found.scans)}" for name, bias in seen if np.isfinite(bias)]
    return (
        f"The scans were also solved directly, and they do not differ significantly from the samples in {aspects}. "
        f"The smallest bias that this test would detect with 90 % probability is {' and '.join(biases)}."
    )


def trust(findings: Findings) -> list[str]:
    limits = [analysis.assumptions for analysis in findings.analyses if analysis.assumptions]
    return [_test_of_the_model(findings), " ".join([*limits, findings.boundaries])]
