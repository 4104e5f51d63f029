"""A study that ran out of samples before it was precise enough."""

from collections.abc import Iterator

import numpy as np

from uqengine.analyses.declaration import case_name
from uqengine.statistics.summary import relative_errors
from uqengine.store.roles import COARSE, SAMPLES
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.advice import samples_no_longer_help


def missed(findings: Findings) -> Iterator[str]:
    results, precision = findings.results, findings.study.precision
    if not precision or any(tally.not_run and tally.group == SAMPLES for tally in findings.tallies):
        return
    name, within = precision.quantity, precision.within
    errors, count = relative_errors(results, name, findings.groups.get(COARSE)), results.sizes["sample"]
    worst = errors[np.unravel_index(errors.values.argmax(), errors.shape)]
    error, name = worst.item(), " at ".join(filter(None, [name, case_name(worst)]))
    if np.isnan(error):
        yield (
            f"The precision was not reached: after {count} samples, {name} has no confidence interval. Check for "
            "failed solves."
        )
    elif error > within:
        yield (
            f"The precision was not reached: after {count} samples the mean of {name} is within {100 * error:.2g} %, "
            f"not {100 * within:g} %. That needs about {count * (error / within) ** 2:,.0f} samples."
            f" {samples_no_longer_help(findings, (precision.quantity,))}"
        ).strip()
