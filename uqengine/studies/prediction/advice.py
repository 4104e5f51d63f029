"""What would narrow a study's confidence interval, and what that interval leaves out."""

import numpy as np
from scipy.special import ndtri

from uqengine.analyses.registry import words_for
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.studies.budget.agreement import agreement, are_smaller_specimens
from uqengine.studies.budget.convergence import RANGE
from uqengine.studies.budget.sources import SOURCES
from uqengine.studies.budget.total import budget
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence
from uqengine.studies.lab_tests.correction import correction_of
from uqengine.studies.prediction.distribution import variability_of
from uqengine.studies.prediction.part import part_cells, scatter_of_part
from uqengine.studies.study import leaves_its_scans
from uqengine.variables import FINAL_STRESS, FRACTION, OWN_UNITS

_WORDS = {
    "sampling": "the limited number of samples",
    "fit": "the limited amount of scanned material (fit)",
    "grid": "the discretisation (grid)",
    "threshold": "the segmentation of the scans (threshold)",
    "model": "testing the model on only a few scans (model)",
    "tests": "the correction by physical tests",
    "solid": "the material constants of the solid",
}
_NO_LONGER_HELPS = 0.4
"""Below this fraction of the total error, removing the sampling error would narrow the interval by less than 10 %."""


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def _chief(findings: Findings) -> tuple[str, ...]:
    """The moduli and strengths or, without any, whatever the study has."""
    known = [str(name) for name in findings.values if findings.values[name].count()]
    mechanical = [name for name in known if findings.meaning(name).proportional_to and name != FINAL_STRESS]
    return tuple(mechanical[:2] or [name for name in known if name != FRACTION][:1] or known)


def half_widths(findings: Findings, names: tuple[str, ...] = ()) -> dict[str, float]:
    """The half width of each measured source, relative to the mean and averaged over these quantities and their cases.

    A result that a test measures directly has only that test's error.
    """
    table, is_measured = findings.once(budget), findings.once(correction_of).is_measured
    shares = []
    for name in names or _chief(findings):
        estimate, lower, upper = (table[name].sel(statistic=end, drop=True) for end in RANGE)
        half = (upper - lower) / 2 / abs(estimate).where(estimate != 0)
        half = half.where(half["source"].isin(["tests", "total"]) | (is_measured[name] == 0), 0 * half)
        shares.append(half.transpose("source", ...).values.reshape(half.sizes["source"], -1))
    rows = dict(zip(table["source"].values.tolist(), np.hstack(shares), strict=True)) if shares else {}
    return {source: float(np.nanmean(row)) for source, row in rows.items() if np.isfinite(row).any()}


def _remedy(findings: Findings, source: str) -> str:
    more_scans, study = "scan more cells, or more of the material", findings.study
    found = findings.once(agreement)
    is_wrong = found is not None and found.comparison is not None and found.comparison.differences
    has_fraction = any(evidence.fraction for evidence in all_evidence(findings))
    return {
        "sampling": "draw more samples; four times as many halve the error",
        "fit": f"{more_scans}; four times as much halves the error",
        "grid": "use a finer grid, by increasing `shape`",
        "threshold": "weigh the part more accurately, and give the accuracy as `solid_fraction_error`"
        if (study.calibration or study.model).is_weighed
        else "weigh the part, and give its relative density as `solid_fraction`",
        "model": "try another model, or add scans" if is_wrong else more_scans,
        "tests": "test more specimens of this design"
        if has_fraction
        else "weigh the tested specimens, which distinguishes thinner members from a weaker solid, or test more "
        "specimens of this design",
        "solid": "test a bar of the solid material, printed in the same way as the part",
    }[source]


def _why_not_measured(findings: Findings, source: str) -> str:
    attrs = findings.results.attrs
    if source == "sampling":
        return "draw at least two samples"
    if source == "grid":
        return (
            'set resolution = "extrapolate", because on a coarse grid the discretisation error can exceed all the '
            "others"
        )
    if not attrs["scan_checksums"] and all_evidence(findings):
        return "the study has no scans, so only the tests link its model to the real material"
    if not attrs["scan_checksums"]:
        return (
            "the study has no scans, so the prediction holds for the model as you defined it, and not for a real "
            "material"
        )
    if source == "model" and findings.scans_compare and findings.groups["scans"].sizes["sample"] == 1:
        return "one scan cannot distinguish a small bias from sampling variability, so add scans"
    if source == "model" and leaves_its_scans(findings.study):
        return (
            "a sweep, a design or a fit to a measured response deliberately moves the model away from the scans, so "
            "test the model in a study without one"
        )
    if source == "model" and are_smaller_specimens(findings):
        return "between platens the scans are smaller specimens than the samples, so test the model at the scans' size"
    if source == "threshold" and attrs.get(FRACTION_ERROR, 0) is None:
        return "read the scans with `read_scan`, which estimates the uncertainty of their segmentation"
    return "the solves that measure this are switched off, or have not finished"


def unmeasured(findings: Findings) -> list[str]:
    measured, reasons = findings.once(half_widths), dict[str, list[str]]()
    for source in (source for source in SOURCES if source not in measured):
        reasons.setdefault(_why_not_measured(findings, source), []).append(source)
    found = [
        (
            f"These errors were not measured, so the confidence interval leaves them out: {', '.join(sources)}. "
            f"{why[0].upper()}{why[1:]}."
        )
        for why, sources in reasons.items()
    ]
    table = findings.once(budget)
    for name in (str(name) for name in table if name != FRACTION and findings.meaning(str(name)).units != OWN_UNITS):
        counts = table[name].sel(statistic="estimate").count(table[name].dims[2:])
        if counts.any() and (lacking := [s for s in SOURCES if s in measured and not counts.sel(source=s)]):
            found.append(
                f"The confidence interval of the {words_for(name, findings.results)} leaves out these errors: "
                f"{', '.join(lacking)}."
            )
    return found


def samples_no_longer_help(findings: Findings, names: tuple[str, ...] = ()) -> str:
    widths = half_widths(findings, names)
    if "sampling" not in widths or not widths["sampling"] < _NO_LONGER_HELPS * widths["total"]:
        return ""
    return (
        f"More samples no longer help: the sampling error is ± {_percent(widths['sampling'])}, and the total error is "
        f"± {_percent(widths['total'])}."
    )


def largest_error(findings: Findings) -> str:
    parts = {source: width for source, width in findings.once(half_widths).items() if source != "total"}
    if not any(parts.values()):
        return ""
    largest = max(parts, key=parts.__getitem__)
    return (
        f"The largest error that was measured comes from {_WORDS[largest]}. It is about ± {_percent(parts[largest])}, "
        f"averaged over the main results. To reduce it, {_remedy(findings, largest)}."
    )


def best_measurement(findings: Findings) -> str:
    """The measurement that would raise the design value most, or would make one possible."""
    if not all_evidence(findings):
        return (
            "Test three or more specimens, and add their curves to the study as `tests`. They show how much parts "
            "differ, and they check the prediction, whose real error can be far larger than its confidence interval."
        )
    scatter, names = findings.once(scatter_of_part, part_cells(findings)), _chief(findings)
    unknown = {name: float((scatter.upper[name] - scatter.deviation[name]).fillna(0).mean()) for name in names}
    prevails = any(ndtri(0.9) * unknown[name] > half_widths(findings, (name,)).get("total", 0) for name in names)
    is_measured = any(findings.once(variability_of).is_measured[name].any() for name in names)
    if not is_measured or prevails:
        return (
            "Test more specimens, from three builds or more in all. With so few, the scatter between parts is poorly "
            "known, and that lowers the design value more than any error of the mean."
        )
    return ""


def next_steps(findings: Findings) -> list[str]:
    """The most useful first."""
    precision = findings.study.precision
    enough = samples_no_longer_help(findings, (precision.quantity,) if precision else ())
    return [
        step for step in (best_measurement(findings), largest_error(findings), enough, *unmeasured(findings)) if step
    ]
