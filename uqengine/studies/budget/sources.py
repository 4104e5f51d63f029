"""Each source of error in the material's mean, and their total. docs/errors.md explains each."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from uqengine.errors import ResultWarning
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.store.roles import PROBE, PROBES, SAMPLES
from uqengine.studies.budget.agreement import agreement, mean_of, over, variance_of, with_stated_solid
from uqengine.studies.budget.convergence import RANGE, convergence, too_coarse
from uqengine.studies.findings import Findings
from uqengine.variables import FRACTION, OWN_UNITS

SOURCES = ("sampling", "fit", "grid", "threshold", "model")
_NORMAL = float(ndtri(0.975))
_BORROWED_FREEDOM = 3
"""Few scans give their own scatter poorly, so the samples' counts as this many more."""


class Error(NamedTuple):
    """As shares of the samples' mean, by size. Each is NaN where it was not measured."""

    factor: xr.Dataset
    below: xr.Dataset
    above: xr.Dataset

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
    """Where no steps of a fit were probed, it is the chance of having only so much of the material."""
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
    return Error.around(half)


def _grid(findings: Findings) -> Error | None:
    mean = _statistic(findings, "mean")
    if SAMPLES not in (found := findings.once(convergence)):
        return None
    estimate, *ends = (over(found[SAMPLES][0].sel(statistic=name, drop=True), mean) for name in RANGE)
    low, high = (xr.apply_ufunc(pick, *ends) for pick in (np.minimum, np.maximum))  # A compression swaps them.
    return Error(estimate, estimate - low, high - estimate)


def _threshold(findings: Findings) -> Error | None:
    doubt, probes = findings.results.attrs.get(FRACTION_ERROR), findings.once(_probes)
    mean = _statistic(findings, "mean")
    if doubt == 0:
        return Error.around(0 * mean)
    if doubt is None or probes is None or probes.sizes[PROBE] == findings.groups[PROBES].attrs["fitted"]:
        return None
    # A result follows a power of the fraction.
    changes = xr.apply_ufunc(np.log1p, probes.isel({PROBE: -1}, drop=True).clip(-0.99))
    return Error.around(abs(changes / changes[FRACTION].where(changes[FRACTION] != 0)) * doubt / mean[FRACTION])


def _model(findings: Findings) -> Error | None:
    """The scans' own mean. Its chance does not depend on the samples, which only carry it to their grid."""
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
    """How far a single scan lies from the samples' mean, if that is beyond chance."""
    found = findings.once(agreement)
    if found is None or found.scans.sizes["sample"] > 1 or not (found.comparison and found.comparison.differences):
        return None
    return over(mean_of(found.scans), mean_of(found.samples)) - 1


def _total(errors: Mapping[str, Error], miss: xr.Dataset) -> Error:
    """With a model's error, the estimate is the scans' own mean, and its chance is all that the fit and the samples
    could add. So only the largest of those three counts."""
    sampling, fit, grid, threshold, model = (errors[source] for source in SOURCES)
    shift, refinement = model.factor.fillna(1), grid.factor.fillna(1)
    apart = sampling.above**2, fit.above.fillna(0) ** 2
    by_samples = (apart[0] + apart[1]).where(model.above.isnull(), xr.apply_ufunc(np.maximum, *apart)) * shift.clip(
        1
    ) ** 2
    chance = xr.apply_ufunc(np.fmax, by_samples, model.above**2) + (shift.clip(1) * threshold.above.fillna(0)) ** 2
    below, above = (
        (chance * refinement.clip(1) ** 2 + (shift.clip(1) * side.fillna(0)) ** 2) ** 0.5 + refinement * beyond.clip(0)
        for side, beyond in ((grid.below, -miss), (grid.above, miss))
    )
    return Error(shift * refinement, below, above)


def budget(findings: Findings) -> xr.Dataset:
    mean = _statistic(findings, "mean")

    def filled(part: xr.Dataset | None) -> xr.Dataset:
        known = {name: values + 0 * mean[name] for name, values in (part or {}).items() if name in mean}
        return (mean * np.nan).assign(known)

    found = zip(SOURCES, (_sampling, _fit, _grid, _threshold, _model), strict=True)
    errors = {source: Error(*map(filled, measure(findings) or [None] * 3)) for source, measure in found}
    errors["total"] = _total(errors, filled(_lone_scans_miss(findings)).fillna(0))
    rows = []
    for error in errors.values():
        ends = mean * (error.factor - error.below).clip(0), mean * (error.factor + error.above)
        low, high = (xr.apply_ufunc(pick, *ends) for pick in (np.minimum, np.maximum))
        rows.append(xr.concat([mean * error.factor, low, high], "statistic"))
    table: xr.Dataset = xr.concat(rows, "source").assign_coords(source=list(errors), statistic=RANGE)
    # Shares say nothing of a mean of zero, or of a user's quantity that may change its sign.
    plain = findings.summary.sel(statistic=["mean", "lower", "upper"]).assign_coords(statistic=RANGE)
    for name in table:
        values, row = findings.values[name], findings.meaning(str(name))
        has_both_signs = (values > 0).any("sample") & (values < 0).any("sample")
        has_no_shares = (has_both_signs & row.is_own) | (row.units == OWN_UNITS)
        is_plain = (table["source"] == "sampling") | (
            (table["source"] == "total") & (has_no_shares | (mean[name] == 0))
        )
        kept = table[name].where(is_plain | ~has_no_shares)
        table[name] = (
            kept.where(~is_plain, plain[name])
            .transpose("source", "statistic", ...)
            .assign_attrs(findings.values[name].attrs)
        )
    return table


def error_budget(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The material's mean, with a range that covers every error that was measured, and each error alone.

    Args:
        store: A study's: a path, or an fsspec URL.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        Each headline quantity in its own unit, over `source` (sampling, fit, grid, threshold, model, total) and
        `statistic` (estimate, lower, upper). A row is the mean and its 95 % range when that source alone is counted.
        One that was not measured is NaN, and is not in the total.

    Example:
        >>> modulus = uq.error_budget("rock.zarr").young_modulus.isel(load=0)
        >>> modulus.dropna("source")["source"].values.tolist()
        ['sampling', 'total']
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    for message in too_coarse(findings):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return budget(findings)
