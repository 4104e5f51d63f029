"""A store's contents on the terminal."""

import itertools
from collections.abc import Callable

from uqengine.cli import display
from uqengine.report import tables
from uqengine.studies.budget.advice import next_steps
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings

_MOST_REASONS = 10


def summary(findings: Findings) -> None:
    def show(*parts: Callable[[Findings], tables.Table]) -> None:
        for table in (part(findings) for part in parts):
            if table.rows:
                display.say(f"{table.title}. {table.note}")
                display.table(table.columns, table.rows, table.text_columns)

    show(tables.answer, tables.errors)
    if findings.has_results:
        display.say("What to do next.\n" + "".join(f"- {step}\n" for step in next_steps(findings)))
    show(tables.fits, tables.parameters, tables.design, tables.summary, tables.limits, tables.grid_error)


def outcomes(findings: Findings) -> int:
    """Says what is done, on which devices, what failed and why, and what is in doubt. Returns the exit status."""
    for tally in findings.tallies:
        display.say(str(tally))
    display.say(findings.boundaries)
    for what, reason in itertools.islice(findings.failures(), _MOST_REASONS):
        display.say(f"failed: {what}: {reason}")
    if findings.failure_count > _MOST_REASONS:
        display.say(f"and {findings.failure_count - _MOST_REASONS} more: see the variable `failure`")
    display.warnings(warnings_about(findings))
    return 1 if findings.failure_count else 0
