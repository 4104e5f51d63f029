"""Results that are not there."""

from collections.abc import Iterator

from uqengine.store.integrity import missing_results
from uqengine.store.schema import COARSE
from uqengine.studies.findings import GROUP_NAMES, Findings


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
    for group, results in findings.solved_groups.items():
        if missing := missing_results(results):
            yield (
                f"Some results ({GROUP_NAMES[group]}) are marked as done, but have no {', '.join(missing)}. "
                "The store has lost data, perhaps in a partial copy; copy it again, or run the study into a new one."
            )
