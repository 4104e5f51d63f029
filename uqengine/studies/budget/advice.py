"""What would narrow a study's range, and what it leaves out."""

import numpy as np

from uqengine.analyses.registry import words_for
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.studies.budget.agreement import agreement, are_smaller_specimens
from uqengine.studies.budget.sources import SOURCES, budget
from uqengine.studies.findings import Findings
from uqengine.variables import FRACTION, MODULUS, OWN_UNITS, STRENGTH

_WORDS = {
    "sampling": "sampling",
    "fit": "having only these scans",
    "grid": "the grid",
    "threshold": "the threshold",
    "model": "testing the model on few scans",
}
_NO_LONGER_HELPS = 0.4
"""Once sampling is this share of the range, endlessly many samples would narrow it by under a tenth."""


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def half_widths(findings: Findings, names: tuple[str, ...] = (MODULUS, STRENGTH)) -> dict[str, float]:
    """Of each source that was measured, as a share of the answer: the mean over these quantities and their cases."""
    table = findings.once(budget)
    known = [table[name] for name in names if name in table and table[name].count()] or list(table.values())[:1]
    shares = []
    for values in known:
        size = abs(values.sel(source="total", statistic="estimate", drop=True))
        half = (values.sel(statistic="upper", drop=True) - values.sel(statistic="lower", drop=True)) / 2
        shares.append((half / size.where(size > 0)).transpose("source", ...).values.reshape(values.sizes["source"], -1))
    rows = dict(zip(table["source"].values.tolist(), np.hstack(shares), strict=True)) if shares else {}
    return {source: float(np.nanmean(row)) for source, row in rows.items() if np.isfinite(row).any()}


def _is_weighed(findings: Findings) -> bool:
    return (findings.study.calibration or findings.study.model).is_weighed


def _remedy(findings: Findings, source: str) -> str:
    more_scans = "scan more cells, or more of the material"
    found = findings.once(agreement)
    is_wrong = found is not None and found.comparison is not None and found.comparison.differences
    return {
        "sampling": "draw more samples; four times as many halve it",
        "fit": f"{more_scans}; four times as much halves it",
        "grid": "use a finer grid, by raising shape",
        "threshold": "weigh the part more exactly, and give solid_fraction_error"
        if _is_weighed(findings)
        else "weigh the part, and give its solid_fraction",
        "model": "try another model, or add scans" if is_wrong else more_scans,
    }[source]


def _why_not_measured(findings: Findings, source: str) -> str:
    attrs = findings.results.attrs
    if source == "sampling":
        return "draw two samples or more"
    if source == "grid":
        return 'set resolution = "extrapolate"; on a coarse grid it can outweigh all the rest'
    if not attrs["scan_checksums"]:
        return "the study has no scans, so the answer holds for the model as written, and not for a real material"
    if source == "model" and findings.scans_compare and findings.groups["scans"].sizes["sample"] == 1:
        return "one scan cannot tell a small bias from chance, so add scans"
    if source == "model" and (findings.study.sweep or findings.study.design):
        return "a sweep or a design leaves its scans on purpose, so test the model in a study without one"
    if source == "model" and are_smaller_specimens(findings):
        return "between platens the scans are smaller specimens than the samples, so test the model at the scans' size"
    if source == "threshold" and attrs.get(FRACTION_ERROR, 0) is None:
        return "read the scans with read_scan, which says how sure their surface is"
    return "its solves are switched off, or have not finished"


def unmeasured(findings: Findings) -> list[str]:
    measured, reasons = half_widths(findings), dict[str, list[str]]()
    for source in (source for source in SOURCES if source not in measured):
        reasons.setdefault(_why_not_measured(findings, source), []).append(source)
    found = [
        f"Not measured, and not in the range: {', '.join(sources)}. {why[0].upper()}{why[1:]}."
        for why, sources in reasons.items()
    ]
    table = findings.once(budget)
    for name in (str(name) for name in table if name != FRACTION and findings.meaning(str(name)).units != OWN_UNITS):
        counts = table[name].sel(statistic="estimate").count(table[name].dims[2:])
        if counts.any() and (lacking := [s for s in SOURCES if s in measured and not counts.sel(source=s)]):
            found.append(f"The range of the {words_for(name, findings.values)} leaves out: {', '.join(lacking)}.")
    return found


def samples_no_longer_help(findings: Findings, names: tuple[str, ...] = (MODULUS, STRENGTH)) -> str:
    widths = half_widths(findings, names)
    if "sampling" not in widths or not widths["sampling"] < _NO_LONGER_HELPS * widths["total"]:
        return ""
    return (
        f"More samples no longer help: sampling is ± {_percent(widths['sampling'])} "
        f"of a total of ± {_percent(widths['total'])}."
    )


def next_steps(findings: Findings) -> list[str]:
    widths, steps = half_widths(findings), []
    if (parts := {source: widths[source] for source in SOURCES if source in widths}) and any(parts.values()):
        largest = max(parts, key=parts.__getitem__)
        steps.append(
            f"The largest error that was measured comes from {_WORDS[largest]}: about ± {_percent(parts[largest])}. "
            f"To shrink it, {_remedy(findings, largest)}."
        )
    precision = findings.study.precision
    steps.append(
        samples_no_longer_help(findings, (precision.quantity,)) if precision else samples_no_longer_help(findings)
    )
    return [step for step in (*steps, *unmeasured(findings)) if step]
