"""Results that are not what their names say."""

import re
from collections.abc import Iterator

import numpy as np

from uqengine.mechanics.diagnostics import load_warnings
from uqengine.statistics.summary import missing_own_values
from uqengine.studies.findings import Findings, sentence
from uqengine.studies.study import Draft
from uqengine.variables import BUCKLING, Task


def of_the_loads(findings: Findings) -> Iterator[str]:
    loads = Draft(loads=findings.study["loads"]).loads
    return map(sentence, dict.fromkeys(message for load in loads for message in load_warnings(load)))


def of_own_quantities(findings: Findings) -> Iterator[str]:
    return map(sentence, missing_own_values(findings.results))


def of_the_samples(findings: Findings) -> Iterator[str]:
    """What the solves themselves doubted. Messages that differ only in their numbers count as one."""
    for task in Task:
        if (name := f"{task.value}warnings") not in findings.results or findings.is_own(name):
            continue
        if task is Task.PHASE and Task.BUCKLING.status in findings.results:
            continue  # Images only warn that they may buckle, and that may have been solved since.
        rows, kinds = findings.results[name].values.ravel().tolist(), dict[str, list[str]]()
        for message in (message for row in rows for message in row.splitlines()):
            kinds.setdefault(re.sub(r"[\d.]+", "", message), []).append(message)
        for alike in kinds.values():
            yield f"In {len(alike)} of {len(rows)} {task.results}, {alike[0]}."


def never_buckles(findings: Findings) -> Iterator[str]:
    if Task.BUCKLING.status in findings.results:
        endless = findings.results[BUCKLING].compute() == np.inf
        if (endless.any("sample") & ~endless.all("sample")).any():
            yield "Some samples buckle and others never do, so the buckling stress has no mean; read each sample's."
