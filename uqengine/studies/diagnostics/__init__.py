"""Every warning about a study. `run`, in Python and on the command line, `status` and the report all give these.

A diagnostic takes a store's `Findings`, and yields whole sentences that name the cause and the remedy.
"""

from collections.abc import Callable, Iterable

from uqengine.store import legacy
from uqengine.studies.budget.convergence import too_coarse
from uqengine.studies.diagnostics import design, failures, fit, lab_tests, meaning, precision, scans, solid, symmetry
from uqengine.studies.findings import Findings

DIAGNOSTICS: list[Callable[[Findings], Iterable[str]]] = [
    failures.failed,
    failures.missing_values,
    scans.as_read,
    lambda findings: legacy.former_default_warnings(findings.groups),
    scans.unlike_the_samples,
    lab_tests.as_read,
    lab_tests.unlike_the_prediction,
    lab_tests.carried_too_far,
    lab_tests.unlike_the_weighings,
    design.misses_its_requirement,
    too_coarse,
    meaning.of_the_analyses,
    meaning.of_own_quantities,
    meaning.of_the_samples,
    fit.undetermined,
    fit.poor_fit,
    solid.disconnected,
    solid.stand_in_for_a_void,
    solid.thin_members,
    symmetry.triangle_too_small,
    precision.missed,
]


def warnings_about(findings: Findings) -> list[str]:
    return [message for diagnostic in DIAGNOSTICS for message in diagnostic(findings)]
