"""Results that are not there."""

from collections.abc import Iterator

from uqengine.store.reader import LOST
from uqengine.store.roles import COARSE
from uqengine.studies.findings import Findings


def failed(findings: Findings) -> Iterator[str]:
    for reason in findings.stopped_by.values():
        yield f"The study stopped before its samples: {reason}."
    if findings.failure_count and not findings.stopped_by:
        yield (
            f"{findings.failure_count} results failed, as `status` and `failure` show. "
            "They are left out of every mean, which may bias it."
        )
    if any(tally.failed and tally.group == COARSE for tally in findings.tallies):
        yield "Where a fine sample's coarse twin failed, that load's mean rests on the fine samples alone."


def missing_values(findings: Findings) -> Iterator[str]:
    yield from (group.attrs[LOST] for group in findings.groups.values() if LOST in group.attrs)
