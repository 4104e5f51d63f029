"""The tables of the corrected prediction: the answer, its errors, the design values and the tails."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtri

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
from uqengine.variables import FINAL_STRESS, FRACTION, OWN_UNITS


def baseline_mean(findings: Findings, group: str, name: str, case: dict[Any, Any]) -> float:
    """Corrected for its grid, if the study measures that."""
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
    part = part_in_words(findings)
    columns = ["quantity", "", "mean", "95 % interval", *["without tests"] * has_tests, "one sample", part]
    note = (
        "The confidence interval is that of the material's mean, and covers every error that was measured. The two "
        f"percentages are coefficients of variation: of one sample, which is {findings.box}, and of a part of {part}."
    )
    if rows and (count := int(findings.summary[chief_quantities(findings)[0]].sel(statistic="count").min())) > 1:
        least, most = np.sqrt((count - 1) / chdtri(count - 1, [0.025, 0.975]))
        note += f" From {count} samples, the true scatter may be {least:.2g} to {most:.2g} times as large."
    if any(row[5 + has_tests].startswith("at least") for row in rows):
        note += (
            " Where it says “at least”, the scatter between parts is unmeasured, and the figure is only a lower limit."
        )
    return Table("The answer", [*columns, *map(findings.name_of, findings.baselines)], rows, note)


def design_values(findings: Findings) -> Table:
    values, rows = findings.once(part_values, part_cells(findings)), []
    for name, case, row in chief_cases(findings):
        if np.isfinite((found := values[name].sel(case).values)[2]):
            rows.append(row + [number(value, 3) for value in found])
    note = (
        f"For a part of {part_in_words(findings)}, with its free surfaces and its weakest layer. With 95 % confidence, "
        f"90 % of parts are better than the B-basis value, and 99 % than the A-basis value. {DISCLAIMER}"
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
        "The prediction is for the specimen between its platens, before the correction. The interval of the ratio "
        "covers the tests' scatter and the prediction's errors."
    )
    columns = ["quantity", "", "tests", "measured", "predicted", "test / prediction", "95 % interval"]
    return Table("The tests", columns, rows, note)


def errors(findings: Findings) -> Table:
    table, rows = findings.once(budget), []
    for name, case, row in all_cases(findings):
        own, raw = table[name].sel(case).values, findings.summary[name].sel(case).values[0] or np.nan
        for lower, upper in np.sort(own[:, 1:] / np.where(own[:, :1], own[:, :1], np.nan) - 1):
            is_even = abs(lower + upper) < 0.02 * (upper - lower) + 1e-9
            text = f"± {percent(upper)}" if is_even else f"{100 * lower:+.1f} to {percent(upper, '+')}"
            row.append(text if math.isfinite(lower + upper) else "-")
        rows.append([*row, percent(own[-1, 0] / raw - 1, "+")])
    note = (
        "The uncertainty of the answer from each source alone, as a percentage of the answer. A dash was not measured. "
        "The correction is how far the answer lies from the mean of the raw samples."
    )
    return Table("The error budget", ["quantity", "", *table["source"].values.tolist(), "correction"], rows, note)


def variability(findings: Findings) -> Table:
    found, rows = findings.once(variability_of), []
    for name, case, row in chief_cases(findings):
        for component in (found.cell, found.part, found.build):
            deviation, upper = (part[name].sel(case).item() for part in component)
            row.append(f"{percent(deviation)} (up to {percent(upper)})" if math.isfinite(deviation) else "unmeasured")
        rows.append(row)
    note = (
        "Coefficients of variation, with their upper 95 % confidence limits. Unlike the errors of the budget, "
        "these are real differences, which more knowledge does not reduce."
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
    note = "Each input's share of the samples' variance, with its 95 % confidence interval."
    return Table("What makes the samples differ", ["quantity", "", *found["input"].values.tolist()], rows, note)


def _widened(estimate: float, lower: float, upper: float, share: float) -> tuple[float, float]:
    return estimate - math.hypot(estimate - lower, share * estimate), estimate + math.hypot(
        upper - estimate, share * estimate
    )


def worst_cases(findings: Findings) -> Table:
    """It has no rows, but a note, if the samples are too few."""
    level, rows, needed = findings.settings.level, [], tails.samples_needed(findings.settings.level)
    values, shared_error = findings.once(corrected_values), systematic_error(findings)
    for name, case, row in all_cases(findings, [name for name in shown_quantities(findings) if name != FRACTION]):
        if len(known := values[name].sel(case).dropna("sample").values) < needed:
            continue
        # A stress is poor when it is small in size. Of a user's quantity, either end may be.
        meaning = findings.meaning(name)
        is_low_bad = (known.mean() >= 0) != meaning.larger_is_worse
        for sign in [-1, 1] if meaning.units == OWN_UNITS else [-1 if is_low_bad else 1]:
            rows.append([*row, "lower" if sign < 0 else "upper"])
            for measure in (tails.upper_quantile, tails.upper_cvar):
                found, lower, upper = tails.tail_estimate(measure, level, sign, 0.95, known)
                rows[-1] += [number(found), span(*_widened(found, lower, upper, shared_error[name].sel(case).item()))]
    note = f"Too few samples to show the worst {100 * (1 - level):g} % of them; that takes {needed} or more."
    if rows:
        note = (
            f"The worst {100 * (1 - level):g} % of the samples begin at the value-at-risk, and average the CVaR. They "
            f"are of {findings.box}, with the corrections of the answer."
        )
    columns = ["quantity", "", "tail", "value-at-risk", "95 % interval", "CVaR", "95 % interval"]
    return Table("The worst cases", columns, rows, note, 3)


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
        "Of one sample, with the corrections of the answer. Stresses count by size. The interval is the exact binomial "
        "one, widened by the error budget."
    )
    columns = ["quantity", "", "limit", "below it", "probability", "95 % interval"]
    return Table("The probability of falling below a limit", columns, rows, note)
