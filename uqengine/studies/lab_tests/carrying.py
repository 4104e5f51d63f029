"""Fetching what another study's tests showed."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uqengine.errors import InputError
from uqengine.store.location import Location
from uqengine.store.reader import open_groups, stored_attributes
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence
from uqengine.studies.lab_tests.evidence import Evidence, stored_evidence
from uqengine.studies.record import StudyRecord


def carried_evidence(source: str | None, stored: Mapping[str, Any] | None) -> list[Evidence]:
    """From the store `source`. If that is gone, a store that is being resumed keeps its own copy."""
    if source is None:
        return []
    location = Location.of(source)
    try:
        if stored and stored["correction"] and stored_attributes(location) is None:
            earlier = StudyRecord(**json.loads(stored["study"])).correction
            if Path(earlier or "").name == Path(source).name:
                return stored_evidence(stored)
        findings = Findings(open_groups(location))
    except InputError as error:
        raise InputError(f"correction: {error}") from None
    if any(tally.not_run for tally in findings.tallies):
        raise InputError(f"correction: the study in {location} is not finished; run it again first")
    if not (evidence := all_evidence(findings)):
        raise InputError(
            f"correction: {location} holds no tests that could be compared with a simulation; run its study with "
            "`tests`"
        )
    return evidence
