"""Results that are not what their names say."""

from collections.abc import Iterator

from uqengine.mechanics.diagnostics import load_warnings
from uqengine.statistics.summary import missing_own_values
from uqengine.studies.findings import Findings, sentence
from uqengine.studies.study import Draft


def of_the_loads(findings: Findings) -> Iterator[str]:
    loads = Draft(loads=findings.study["loads"]).loads
    return map(sentence, dict.fromkeys(message for load in loads for message in load_warnings(load)))


def of_own_quantities(findings: Findings) -> Iterator[str]:
    return map(sentence, missing_own_values(findings.results))
