"""Results that are not there."""

from collections.abc import Iterator

from uqengine.store.reader import LOST
from uqengine.store.roles import COARSE
from uqengine.studies.findings import Findings


def failed(findings: Findings) -> Iterator[str]:
    for reason in findings.stopped_by.values():
        yield f"The study stopped before its samples were solved: {reason}."
    if findings.failure_count and not findings.stopped_by:
        yield (
            f"{findings.failure_count} results failed. They are left out of every mean, which may bias it. `uqengine "
            "status` and the variable `failure` give the reasons."
        )
    if any(tally.failed and tally.group == COARSE for tally in findings.tallies):
        yield (
            "Some samples failed on the coarse grid. Where such a sample was also solved on the fine grid, the mean "
            "for that load uses the fine samples only."
        )


def missing_values(findings: Findings) -> Iterator[str]:
    yield from (group.attrs[LOST] for group in findings.groups.values() if LOST in group.attrs)
