"""Whether the scans determine the fitted parameters."""

from collections.abc import Iterator

from uqengine.store.roles import INTERVALS
from uqengine.studies.findings import Findings


def undetermined(findings: Findings) -> Iterator[str]:
    if INTERVALS not in findings.groups:
        return
    intervals = findings.groups[INTERVALS]
    if names := [str(name) for name, values in intervals.data_vars.items() if values.compute().isnull().any()]:
        yield (
            f"The scans do not determine {', '.join(names)}: the fit has no confidence interval there, so other "
            "values may fit equally well and give different results. Add scans, or fit fewer parameters."
        )
