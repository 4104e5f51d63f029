"""A store's contents on the terminal."""

import itertools
from collections.abc import Callable

from uqengine.cli import display
from uqengine.report import answer
from uqengine.report.tables import computation, layers, prediction
from uqengine.report.tables.base import Table, cases, shown_quantities
from uqengine.report.wording import case_words, number, span, titled
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.advice import next_steps
from uqengine.studies.prediction.comparison import comparison_warnings, ratio_of

_MOST_REASONS = 10


def summary(findings: Findings) -> None:
    def show(*parts: Callable[[Findings], Table]) -> None:
        for table in (part(findings) for part in parts):
            if table.rows:
                display.say(f"{table.title}.")
                display.table(table.columns, table.rows, table.text_columns, table.note)

    if graded := " ".join(layers.about_the_layers(findings)):
        display.say(f"{graded}\n")
    show(prediction.answer, layers.layers)
    if findings.has_results:
        display.say(f"{answer.validation(findings)}\n")
        show(prediction.against_tests, prediction.design_values)
        display.say(f"Design value. {' '.join(answer.to_design_with(findings))}\n")
    show(prediction.errors)
    if findings.has_results:
        display.say("What to do next.\n" + "".join(f"- {step}\n" for step in next_steps(findings)))
    show(computation.fits, computation.parameters, computation.design, computation.summary)
    show(prediction.limits, computation.grid_error)


def outcomes(findings: Findings) -> int:
    """Says what is done, on which devices, what failed and why, and what may mislead. Returns the exit status."""
    for tally in findings.tallies:
        display.say(str(tally))
    display.say(findings.boundaries)
    for what, reason in itertools.islice(findings.failures(), _MOST_REASONS):
        display.say(f"failed: {what}: {reason}")
    if findings.failure_count > _MOST_REASONS:
        display.say(f"and {findings.failure_count - _MOST_REASONS} more: see the variable `failure`")
    display.warnings(warnings_about(findings))
    return 1 if findings.failure_count else 0


def comparison(a: Findings, b: Findings) -> None:
    found, rows = ratio_of(a, b), []
    for name in (name for name in shown_quantities(a) if name in found):
        for case in cases(found[name]):
            estimate, lower, upper = found[name].sel(case).values
            verdict = "higher" if lower > 1 else "lower" if upper < 1 else "no" if lower <= upper else "-"
            words = [titled(a, name), case_words(found[name].sel(case))]
            rows.append([*words, number(estimate), span(lower, upper), verdict])
    display.say("Each ratio is the second study's mean divided by the first's. Errors that they share cancel out.")
    display.table(["quantity", "", "ratio", "95 % interval", "differs"], rows, 2)
    display.warnings(comparison_warnings(a, b))
