"""The scans: how they were read, and whether the samples behave like them."""

from collections.abc import Iterator
from itertools import groupby

from uqengine.analyses.registry import words_for
from uqengine.errors import sentence
from uqengine.statistics.comparison import Difference
from uqengine.studies.budget.agreement import Agreement, agreement
from uqengine.studies.findings import Findings


def as_read(findings: Findings) -> Iterator[str]:
    return map(sentence, findings.results.attrs["scan_warnings"])


def _in_words(difference: Difference, found: Agreement) -> str:
    name, ratio = found.names[difference.quantity], difference.ratio
    words, scans = words_for(name, found.scans), "the scan" if found.scans.sizes["sample"] == 1 else "the scans"
    where = "" if difference.load is None else f" under load {found.scans['load'].values[difference.load]}"
    change = (
        f"{100 * abs(ratio - 1):.0f} % {'higher' if ratio > 1 else 'lower'}"
        if ratio < 2
        else f"{ratio:.2g} times as high"
    )
    return {
        "mean": f"{words}{where} is {change} in {scans}",
        "anisotropy": f"{words}{where}, relative to its mean for all loads, is {change} in {scans}",
        "scatter": f"{words} scatters {ratio:.2g} times as much among {scans}",
    }[difference.aspect]


def unlike_the_samples(findings: Findings) -> Iterator[str]:
    found = findings.once(agreement)
    if found is None or found.comparison is None:
        return
    is_alone = found.scans.sizes["sample"] == 1
    for aspect, differences in groupby(found.comparison.differences, lambda difference: difference.aspect):
        told = "; ".join(_in_words(difference, found) for difference in differences)
        effect = (
            ("The confidence interval is extended to include the scan")
            if is_alone
            else "The prediction uses the scans' own mean"
        )
        effect = f"{effect}. " if aspect != "scatter" else "The report uses the larger of the two scatters. "
        yield (
            f"The {'scan differs' if is_alone else 'scans differ'} significantly from the samples, so do not trust "
            f"the model's {aspect}: {told}. {effect}{_other_model(findings)}"
        )


def _other_model(findings: Findings) -> str:
    if findings.study.model.is_resampled:
        return (
            "Check the scans with `uqengine inspect`. For a lattice, a calibration with `variation` lets whole cells "
            "differ."
        )
    return "Try the Resampled model, which takes its geometry directly from the scans."
