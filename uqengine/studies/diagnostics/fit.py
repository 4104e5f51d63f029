"""Whether the scans decide the fitted parameters."""

from collections.abc import Iterator

from uqengine.store.roles import INTERVALS
from uqengine.studies.findings import Findings


def undetermined(findings: Findings) -> Iterator[str]:
    if INTERVALS not in findings.groups:
        return
    intervals = findings.groups[INTERVALS]
    if names := [str(name) for name, values in intervals.data_vars.items() if values.compute().isnull().any()]:
        yield (
            f"The scans do not pin down {', '.join(names)}: the fit has no interval there, so other values may fit as "
            "well and give other results. Add scans, or free fewer parameters."
        )
