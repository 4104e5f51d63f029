"""The scans: how they were read, and whether the samples behave like them."""

from collections.abc import Iterator

import numpy as np

from uqengine.boundary import Seam
from uqengine.grid import AXES
from uqengine.statistics.checks import spread_limits
from uqengine.statistics.finished import headline
from uqengine.store.schema import SCANS, Status
from uqengine.studies.findings import Findings, sentence
from uqengine.variables import Task, quantity

_MOST_SCANS = 8


def as_read(findings: Findings) -> Iterator[str]:
    return map(sentence, findings.results.attrs.get("scan_warnings", ()))


def wrapped(findings: Findings) -> Iterator[str]:
    """A store from before `boundary` takes its scans as periodic, whether or not they are."""
    is_old = "boundary" not in findings.study or "boundary" in findings.results.attrs.get("kept_defaults", ())
    if not is_old or SCANS not in findings.groups:
        return
    scans = findings.groups[SCANS]
    written = np.flatnonzero(scans[Task.PHASE.status] == Status.DONE)[:_MOST_SCANS]
    images = (scans["phase"][number].values for number in written)
    if any(Seam(image, axis).stands_out for image in images for axis in range(image.ndim)):
        yield (
            "This store was begun when every scan was taken as periodic, and it keeps to that. But its scans' faces do "
            "not match, so they can come out several times too soft, and the fit is biased. "
            "Run the study into a new store, whose boundary then mirrors them."
        )


def outside_the_spread(findings: Findings) -> Iterator[str]:
    if not findings.scans_compare:
        return
    scans = findings.groups[SCANS]
    limits, theirs = spread_limits(findings.results, scans.sizes["sample"]), headline(scans)
    caveat = ""
    if [scans.sizes[axis] for axis in AXES if axis in scans.dims] != findings.study["shape"]:
        caveat = " The scans have another resolution than the samples, which may be the cause."
    for name in map(str, limits):
        lower, upper = limits[name].transpose("statistic", "load").values
        values = theirs[name].transpose("sample", "load").values
        excess = np.nan_to_num(np.maximum(lower - values, values - upper) / np.maximum(upper - lower, 1e-300))
        if outside := np.count_nonzero((excess > 0).any(axis=1)):
            scan, load = np.unravel_index(excess.argmax(), excess.shape)
            who = "The scan falls" if len(values) == 1 else f"{outside} of {len(values)} scans fall"
            worst = "it" if len(values) == 1 else f"scan {scan + 1}"
            yield (
                f"{who} outside the samples' spread, so do not trust the model's {quantity(name).words}: "
                f"under load {limits['load'].values[load]}, {worst} has {values[scan, load]:.4g}, "
                f"and the samples allow {lower[load]:.4g} to {upper[load]:.4g}.{caveat}"
            )
