"""Curves that give no yield strength."""

from collections.abc import Iterator

from uqengine.statistics.finished import is_complete
from uqengine.studies.findings import Findings
from uqengine.variables import STRENGTH


def never_yields(findings: Findings) -> Iterator[str]:
    if STRENGTH in findings.values and not findings.is_elastic and not is_complete(findings.values).all():
        yield (
            "A yield strength is missing: some curves end before the 0.2 % offset, or pass it in too long a step. "
            "Raise the strain, or take more steps."
        )
