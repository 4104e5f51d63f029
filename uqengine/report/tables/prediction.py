"""The tables of the corrected prediction: the mean, its errors, the design values and the tails."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import chdtri

from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.report.tables.base import (
    Table,
    all_cases,
    at,
    chief_cases,
    chief_quantities,
    part_in_words,
    shown_quantities,
)
from uqengine.report.wording import capital, number, percent, span
from uqengine.statistics import tails
from uqengine.statistics.datasets import mean_of, over, variance_of
from uqengine.studies.budget.sources import computed_errors
from uqengine.studies.budget.total import answer_of, budget
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence, ratios
from uqengine.studies.prediction.distribution import (
    corrected_baseline,
    corrected_values,
    systematic_error,
    variability_of,
)
from uqengine.studies.prediction.part import DISCLAIMER, part_cells, part_values, scatter_of_part
from uqengine.studies.prediction.sensitivity import shares_of_variance
from uqengine.studies.prediction.variability import varied_inputs
from uqengine.variables import FINAL_STRESS, FRACTION, OWN_UNITS, STRENGTH

_BASELINES = {
    "as drawn": "the result for the geometry of your drawing",
    "scans": "the mean result of solving the scanned images directly",
}
_SOURCES = {
    "sampling": "Only a limited number of random samples were solved.",
    "fit": "Other scans of the same material would have given a slightly different model.",
    "grid": "The voxel mesh has a discretisation error.",
    "threshold": "The segmentation may misplace the surface in the scans.",
    "model": "The model may not reproduce the scans, and a few scans can test that only roughly.",
    "tests": "The correction to the physical tests is itself uncertain.",
    "solid": "The material constants of the solid are uncertain.",
    "total": "The sources combine as a root sum of squares. Where they overlap, they are counted only once.",
}


def baseline_mean(findings: Findings, group: str, name: str, case: dict[Any, Any]) -> float:
    """The mean of the drawing or the scans, corrected for discretisation error if the study measures it."""
    values = findings.once(corrected_baseline, group)
    return float(at(mean_of(values[[name]])[name], case)) if name in values else np.nan


def answer(findings: Findings) -> Table:
    totals, rows, found = answer_of(findings), [], findings.once(variability_of)
    of_sample = over(
        variance_of(findings.once(corrected_values)) ** 0.5, abs(totals.sel(statistic="estimate", drop=True))
    )
    of_part, has_tests = findings.once(scatter_of_part, part_cells(findings)).deviation, bool(all_evidence(findings))
    uncorrected = findings.summary.sel(statistic="mean") * findings.once(computed_errors)["total"].factor
    for name, case, row in chief_cases(findings):
        estimate, lower, upper = totals[name].sel(case).values
        row += [number(estimate, 3), span(lower, upper, 3), *[number(uncorrected[name].sel(case), 3)] * has_tests]
        scatter = percent(of_part[name].sel(case))
        row += [percent(of_sample[name].sel(case))]
        row += [scatter if found.is_measured[name].sel(case) or scatter == "-" else f"at least {scatter}"]
        rows.append(row + [number(baseline_mean(findings, group, name, case), 3) for group in findings.baselines])
    columns = ["quantity", "", "mean", "95 % confidence interval", *["mean without tests"] * has_tests]
    columns += ["CV of one sample", f"CV of a part of {part_in_words(findings)}"]
    is_lower_limit = any(row[5 + has_tests].startswith("at least") for row in rows)
    note = "\n".join(_explained_columns(findings, has_tests, is_lower_limit)) if rows else ""
    return Table("Prediction", [*columns, *map(findings.name_of, findings.baselines)], rows, note)


def _explained_columns(findings: Findings, has_tests: bool, is_lower_limit: bool) -> Iterator[str]:
    shown = chief_quantities(findings)
    if any(findings.meaning(name).proportional_to for name in shown):
        has_yield = STRENGTH in shown and not findings.meaning(STRENGTH).is_own
        offset = f" The yield strength is the {100 * OFFSET_STRAIN:g} % offset stress." if has_yield else ""
        yield f"Stresses and moduli refer to the whole cross-section, including any voids.{offset}"
    yield (
        "The confidence interval is the uncertainty of the mean, from every error that was measured. "
        "It is not the range of individual parts."
    )
    if has_tests:
        yield "“Mean without tests” is the simulation alone, before it is corrected to the physical tests."
    scatter = (
        f"CV is the coefficient of variation, or standard deviation divided by mean. One sample is {findings.box}. In "
        "a part, local differences mostly average out, but differences between whole parts remain."
    )
    if (count := int(findings.summary[shown[0]].sel(statistic="count").min())) > 1:
        least, most = np.sqrt((count - 1) / chdtri(count - 1, [0.025, 0.975]))
        scatter += f" With {count} samples, the true CV of one sample may be {least:.2g} to {most:.2g} times as large."
    yield scatter
    if is_lower_limit:
        yield "“At least” marks a lower limit: the scatter between parts, which is usually larger, was not measured."
    for group in findings.baselines:
        name = findings.name_of(group)
        yield f"“{capital(name)}” is {_BASELINES.get(name, 'the result for the structure without imperfections')}."


def design_values(findings: Findings) -> Table:
    values, rows = findings.once(part_values, part_cells(findings)), []
    for name, case, row in chief_cases(findings):
        if np.isfinite((found := values[name].sel(case).values)[2]):
            rows.append(row + [number(value, 3) for value in found])
    note = (
        f"These values are for a part of {part_in_words(findings)}, and allow for its free surfaces and its weakest "
        "layer. With 95 % confidence, 90 % of parts are better than the B-basis value, and 99 % are better than the "
        f"A-basis value. {DISCLAIMER}"
    )
    return Table("Design values", ["quantity", "", "mean", "standard deviation", "B-basis", "A-basis"], rows, note)


def against_tests(findings: Findings) -> Table:
    rows = []
    for ratio in findings.once(ratios):
        measured, predicted = np.mean([(one.measured, one.predicted) for one in ratio.observations], axis=0)
        rows.append([capital(ratio.observations[0].words), ratio.where, str(len(ratio.observations))])
        rows[-1] += [
            number(measured, 3),
            number(predicted, 3),
            f"{ratio.estimate:.3g}",
            span(ratio.lower, ratio.upper, 3),
        ]
    note = (
        "The predicted value is that of the simulated specimen between its platens, before the correction. A specimen "
        "differs from the bulk material, so it is the ratio that corrects the prediction. The confidence interval of "
        "the ratio covers the scatter of the tests and the errors of the simulation."
    )
    columns = ["quantity", "", "tests", "measured", "predicted", "test / prediction", "95 % interval"]
    return Table("Comparison with the physical tests", columns, rows, note)


def errors(findings: Findings) -> Table:
    table, rows = findings.once(budget), []
    for name, case, row in all_cases(findings):
        own, raw = table[name].sel(case).values, findings.summary[name].sel(case).values[0] or np.nan
        for lower, upper in np.sort(own[:, 1:] / np.where(own[:, :1], own[:, :1], np.nan) - 1):
            is_even = abs(lower + upper) < 0.02 * (upper - lower) + 1e-9
            text = f"± {percent(upper)}" if is_even else f"{100 * lower:+.1f} to {percent(upper, '+')}"
            row.append(text if math.isfinite(lower + upper) else "-")
        rows.append([*row, percent(own[-1, 0] / raw - 1, "+")])
    sources = table["source"].values.tolist()
    lines = [
        "Each column is the 95 % confidence interval of the mean if only that source of error is counted, as a "
        "percentage of the mean. A dash marks an error that was not measured.",
        *(f"{capital(source)}: {_SOURCES[source]}" for source in sources if source in _SOURCES),
        "Correction: The predicted mean differs by this much from the mean of the raw samples.",
    ]
    return Table("Error budget", ["quantity", "", *sources, "correction"], rows, "\n".join(lines))


def variability(findings: Findings) -> Table:
    found, rows = findings.once(variability_of), []
    for name, case, row in chief_cases(findings):
        for component in (found.cell, found.part, found.build):
            deviation, upper = (part[name].sel(case).item() for part in component)
            row.append(f"{percent(deviation)} (up to {percent(upper)})" if math.isfinite(deviation) else "not measured")
        rows.append(row)
    note = (
        "The table gives coefficients of variation (standard deviation divided by mean), with their upper 95 % "
        "confidence limits. These are real differences between cells, parts and builds. Unlike the errors in the "
        "error budget, they do not decrease with more data."
    )
    return Table("Variability", ["quantity", "", "within a part", "between parts", "between builds"], rows, note)


def shares(findings: Findings) -> Table:
    if not varied_inputs(findings):
        return Table("", [], [])
    found = shares_of_variance(findings)
    rows = [
        row
        + [
            f"{100 * one:.0f} % ({100 * low:.0f} to {100 * high:.0f})"
            for one, low, high in found[name].sel(case).values
        ]
        for name, case, row in chief_cases(findings)
        if found[name].sel(case).notnull().all()
    ]
    note = (
        "The table gives the percentage of the variance between samples that each input causes (its first-order "
        "Sobol index), with a 95 % confidence interval."
    )
    return Table("Causes of the scatter between samples", ["quantity", "", *found["input"].values.tolist()], rows, note)


def _widened(estimate: float, lower: float, upper: float, share: float) -> tuple[float, float]:
    return estimate - math.hypot(estimate - lower, share * estimate), estimate + math.hypot(
        upper - estimate, share * estimate
    )


def worst_cases(findings: Findings) -> Table:
    """If there are too few samples, the table has a note and no rows."""
    level, rows, needed = findings.settings.level, [], tails.samples_needed(findings.settings.level)
    values, shared_error = findings.once(corrected_values), systematic_error(findings)
    for name, case, row in all_cases(findings, [name for name in shown_quantities(findings) if name != FRACTION]):
        if len(known := values[name].sel(case).dropna("sample").values) < needed:
            continue
        # For a stress, a small magnitude is bad. For a user's quantity, either tail may be.
        meaning = findings.meaning(name)
        is_low_bad = (known.mean() >= 0) != meaning.larger_is_worse
        for sign in [-1, 1] if meaning.units == OWN_UNITS else [-1 if is_low_bad else 1]:
            rows.append([*row, "lower" if sign < 0 else "upper"])
            for measure in (tails.upper_quantile, tails.upper_cvar):
                found, lower, upper = tails.tail_estimate(measure, level, sign, 0.95, known)
                rows[-1] += [number(found), span(*_widened(found, lower, upper, shared_error[name].sel(case).item()))]
    note = (
        f"Too few samples were solved to estimate the worst {100 * (1 - level):g} % of them. That takes {needed} "
        "samples or more."
    )
    if rows:
        note = (
            f"The value-at-risk is the quantile at which the worst {100 * (1 - level):g} % of the samples begin. The "
            f"conditional value-at-risk (CVaR) is their mean. Both are for one sample ({findings.box}), and include "
            "the same corrections as the predicted mean."
        )
    columns = ["quantity", "", "tail", "value-at-risk", "95 % interval", "CVaR", "95 % interval"]
    return Table("Worst cases", columns, rows, note, 3)


def limits(findings: Findings) -> Table:
    values, shared_error, rows = findings.once(corrected_values), systematic_error(findings), []
    for name, case, row in all_cases(findings, findings.settings.limits):
        if len(known := values[name].sel(case).dropna("sample").values):
            size: Any = abs if name == FINAL_STRESS else np.asarray  # A compression is negative.
            limit, error = findings.settings.limits[name], shared_error[name].sel(case).item()
            share, *_ = tails.binomial_estimate(size(limit), 0.95, size(known))
            ends = [tails.binomial_estimate(size(limit), 0.95, size(known) * (1 + by))[1:] for by in (-error, error)]
            count, interval = (
                f"{round(share * len(known))} of {len(known)}",
                f"{percent(np.min(ends))} to {percent(np.max(ends))}",
            )
            rows.append([*row, number(limit), count, percent(share), interval])
    note = (
        "The probability is for one sample, with the same corrections as the predicted mean. Stresses are compared by "
        "magnitude. The confidence interval is the exact binomial one, widened by the error budget."
    )
    columns = ["quantity", "", "limit", "samples below it", "probability", "95 % interval"]
    return Table("Probability of falling below a limit", columns, rows, note)
