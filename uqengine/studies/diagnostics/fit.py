"""Whether the scans determine the fitted parameters."""

from collections.abc import Iterator

import xarray as xr

from uqengine.calibration.printed import misfit_warnings
from uqengine.store.roles import CALIBRATION, INTERVALS
from uqengine.studies.findings import Findings

_SHAPES = {"waviness_length": "waviness", "overhang_exponent": "downskin"}
"""Parameters that only shape a defect. They cannot matter if the scans do not show that defect."""


def _is_open(intervals: xr.Dataset, name: object) -> bool:
    defect = intervals.get(_SHAPES.get(str(name)))
    is_absent = defect is not None and bool((defect.sel(statistic="lower").compute() == 0).all())
    return not is_absent and bool(intervals[name].compute().isnull().any())


def undetermined(findings: Findings) -> Iterator[str]:
    if INTERVALS not in findings.groups:
        return
    intervals = findings.groups[INTERVALS]
    if names := [str(name) for name in intervals.data_vars if _is_open(intervals, name)]:
        yield (
            f"The scans do not determine {', '.join(names)}: the fit has no confidence interval there, so other "
            "values may fit equally well and give different results. Add scans, or fit fewer parameters."
        )


def poor_fit(findings: Findings) -> Iterator[str]:
    if INTERVALS in findings.groups and findings.study.cells * len(findings.results.attrs["scan_checksums"]) > 1:
        yield from (f"{text[0].upper()}{text[1:]}." for text in misfit_warnings(findings.groups[CALIBRATION]))
