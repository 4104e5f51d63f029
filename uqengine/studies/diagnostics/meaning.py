"""Results that are not what their names say."""

import re
from collections.abc import Iterator

from uqengine.errors import sentence
from uqengine.statistics.summary import missing_own_values
from uqengine.studies.findings import Findings


def of_the_analyses(findings: Findings) -> Iterator[str]:
    for analysis in findings.analyses:
        yield from analysis.warnings(findings.solved)


def of_own_quantities(findings: Findings) -> Iterator[str]:
    return map(sentence, missing_own_values(findings.results))


def of_the_samples(findings: Findings) -> Iterator[str]:
    """The warnings of individual solves. Messages that differ only in their numbers count as one."""
    silenced = [prefix for analysis in findings.analyses for prefix in analysis.silences]
    for analysis in findings.analyses:
        name = f"{analysis.prefix}warnings"
        if name not in analysis.outputs or name not in findings.results or analysis.prefix in silenced:
            continue
        rows, kinds = findings.results[name].values.ravel().tolist(), dict[str, list[str]]()
        for message in (message for row in rows for message in row.splitlines()):
            kinds.setdefault(re.sub(r"[\d.]+", "", message), []).append(message)
        for alike in kinds.values():
            yield f"In {len(alike)} of {len(rows)} {analysis.results}, {alike[0].rstrip('.')}."
