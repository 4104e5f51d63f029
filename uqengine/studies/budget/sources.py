"""The errors that the computation leaves in the material's mean. docs/explanation/errors.md explains each."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.statistics.datasets import filled, mean_of, over, variance_of
from uqengine.store.roles import PROBE, PROBES, SAMPLES
from uqengine.studies.budget.agreement import agreement, with_stated_solid
from uqengine.studies.budget.convergence import RANGE, convergence
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.variability import scanned_parts_error
from uqengine.variables import FRACTION

SOURCES = ("sampling", "fit", "grid", "threshold", "model")
_NORMAL = float(ndtri(0.975))
_BORROWED_FREEDOM = 3
"""A few scans estimate their variance poorly, so the samples' variance adds this many degrees of freedom."""


class Error(NamedTuple):
    """Fractions of the magnitude of the samples' mean. Each is NaN where it was not measured."""

    factor: xr.Dataset
    below: xr.Dataset
    above: xr.Dataset

    @property
    def relative(self) -> tuple[xr.Dataset, xr.Dataset]:
        """The errors below and above, as fractions of this source's own estimate."""
        return over(self.below, self.factor), over(self.above, self.factor)

    @classmethod
    def around(cls, half: xr.Dataset, factor: xr.Dataset | None = None) -> "Error":
        return cls(1 + 0 * half if factor is None else factor, half, half)


def _student(freedom: xr.Dataset) -> xr.Dataset:
    return xr.apply_ufunc(stdtrit, freedom.where(freedom > 0), 0.975)  # type: ignore[no-any-return]


def _statistic(findings: Findings, name: str) -> xr.Dataset:
    return findings.summary.sel(statistic=name, drop=True)


def _probes(findings: Findings) -> xr.Dataset | None:
    """Each probe's relative change of the mean, on common seeds."""
    if PROBES not in findings.groups:
        return None
    values = findings.headline_of(PROBES, partial=True)
    moved, base = values.isel({PROBE: slice(1, None)}), values.isel({PROBE: 0}, drop=True)
    paired = moved.notnull() & base.notnull()
    return over(mean_of(moved.where(paired)), mean_of(base.where(paired))) - 1


def _sampling(findings: Findings) -> Error:
    mean = _statistic(findings, "mean")
    return Error.around(over(_statistic(findings, "upper") - mean, abs(mean)))


def _fit(findings: Findings) -> Error | None:
    """Where no steps of a fit were probed, it is the sampling error of having only so much of the material."""
    attrs = findings.results.attrs
    if not (boxes := attrs["boxes_scanned"]):
        return None
    scatter = over(variance_of(with_stated_solid(findings)) ** 0.5, abs(_statistic(findings, "mean")))
    half = _student(_statistic(findings, "count") - 1) * scatter / boxes**0.5
    steps, probes = len(json.loads(attrs.get("fit_steps", "[]"))), findings.once(_probes)
    if steps and probes is not None:
        carried = (probes.isel({PROBE: slice(steps)}) ** 2).sum(PROBE, skipna=False) ** 0.5
        varies = findings.study.calibration is not None and findings.study.calibration.variation != "none"
        carried = carried * (stdtrit(boxes - 1, 0.975) if varies else _NORMAL)
        half = half.assign({name: carried[name].fillna(half[name]) for name in carried if name in half})
    # The cells of one part do not show how much another part would differ.
    return Error.around(xr.apply_ufunc(np.fmax, half, filled(findings.once(scanned_parts_error), half)))


def _grid(findings: Findings) -> Error | None:
    mean = _statistic(findings, "mean")
    if SAMPLES not in (found := findings.once(convergence)):
        return None
    estimate, *ends = (over(found[SAMPLES][0].sel(statistic=name, drop=True), mean) for name in RANGE)
    low, high = (xr.apply_ufunc(pick, *ends) for pick in (np.minimum, np.maximum))  # A compression swaps them.
    return Error(estimate, estimate - low, high - estimate)


def _threshold(findings: Findings) -> Error | None:
    half_width, probes = findings.results.attrs.get(FRACTION_ERROR), findings.once(_probes)
    mean = _statistic(findings, "mean")
    if half_width == 0:
        return Error.around(0 * mean)
    if half_width is None or probes is None or probes.sizes[PROBE] == findings.groups[PROBES].attrs["fitted"]:
        return None
    # A result follows a power of the fraction.
    changes = xr.apply_ufunc(np.log1p, probes.isel({PROBE: -1}, drop=True).clip(-0.99))
    return Error.around(abs(changes / changes[FRACTION].where(changes[FRACTION] != 0)) * half_width / mean[FRACTION])


def _model(findings: Findings) -> Error | None:
    """The scans' own mean. Its sampling error does not depend on the samples, which only carry it to their grid."""
    if (found := findings.once(agreement)) is None or not found.is_matched:
        return None
    count, ours = found.scans.count("sample"), _statistic(findings, "count")
    own, borrowed = (variance_of(over(values, mean_of(values))).fillna(0) for values in (found.scans, found.samples))
    lent = (ours - 1).clip(0, _BORROWED_FREEDOM)
    freedom = (count - 1 + lent).where(count > 1)
    variance = ((count - 1) * own + lent * borrowed) / freedom / count.clip(1) + found.variance
    factor = over(mean_of(found.scans), mean_of(found.samples)) * over(
        mean_of(findings.values), _statistic(findings, "mean")
    )
    return Error.around(factor * _student(freedom) * variance**0.5, factor.where(count > 1))


def _lone_scans_miss(findings: Findings) -> xr.Dataset | None:
    """How far a single scan lies from the samples' mean, if that is significant."""
    found = findings.once(agreement)
    if found is None or found.scans.sizes["sample"] > 1 or not (found.comparison and found.comparison.differences):
        return None
    return over(mean_of(found.scans), mean_of(found.samples)) - 1


def _total(errors: Mapping[str, Error], miss: xr.Dataset) -> Error:
    """With a model's error, the estimate is the scans' own mean, and its sampling error overlaps with those of the
    fit and the samples. So only the largest of those three counts."""
    sampling, fit, grid, threshold, model = (errors[source] for source in SOURCES)
    shift, refinement = model.factor.fillna(1), grid.factor.fillna(1)
    apart = sampling.above**2, fit.above.fillna(0) ** 2
    by_samples = (apart[0] + apart[1]).where(model.above.isnull(), xr.apply_ufunc(np.maximum, *apart)) * shift.clip(
        1
    ) ** 2
    variance = xr.apply_ufunc(np.fmax, by_samples, model.above**2) + (shift.clip(1) * threshold.above.fillna(0)) ** 2
    below, above = (
        (variance * refinement.clip(1) ** 2 + (shift.clip(1) * side.fillna(0)) ** 2) ** 0.5
        + refinement * beyond.clip(0)
        for side, beyond in ((grid.below, -miss), (grid.above, miss))
    )
    return Error(shift * refinement, below, above)


def computed_errors(findings: Findings) -> dict[str, Error]:
    """Those of the computation, by source, and under "total" all of them together."""
    mean, found = _statistic(findings, "mean"), zip(SOURCES, (_sampling, _fit, _grid, _threshold, _model), strict=True)
    errors = {
        source: Error(*(filled(part, mean) for part in measure(findings) or [None] * 3)) for source, measure in found
    }
    return errors | {"total": _total(errors, filled(_lone_scans_miss(findings), mean).fillna(0))}
