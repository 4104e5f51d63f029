"""The error budget: the computation's errors, the lab tests' correction, and the solid's uncertainty."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uqengine.errors import ResultWarning
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.budget.convergence import RANGE, too_coarse
from uqengine.studies.budget.powers import of_constant
from uqengine.studies.budget.sources import Error, computed_errors
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.correction import correction_of
from uqengine.variables import OWN_UNITS

_NORMAL = float(ndtri(0.975))


def _solid(findings: Findings) -> Error:
    terms = [(of_constant(findings, name) * deviation) ** 2 for name, deviation in findings.study.uncertainty.items()]
    return Error.around(_NORMAL * sum(terms[1:], terms[0]) ** 0.5)


def errors_by_source(findings: Findings) -> dict[str, Error]:
    """Only those that apply to the study, and last the total."""
    errors = dict(findings.once(computed_errors))
    total = errors.pop("total")
    correction, has_tests = findings.once(correction_of), bool(findings.study.tests or findings.study.correction)
    if not (has_tests or findings.study.uncertainty):
        return errors | {"total": total}
    if has_tests:
        errors["tests"] = correction.error
    sides = [side.fillna(0) ** 2 for side in total.relative]
    if findings.study.uncertainty:
        errors["solid"] = _solid(findings)
        sides = [side + errors["solid"].above.fillna(0) ** 2 for side in sides]
    # Where a test measures this very result, the correction takes up every other error.
    sides = [
        side * (1 - correction.is_measured) + own.fillna(0) ** 2
        for side, own in zip(sides, correction.error.relative, strict=True)
    ]
    factor = total.factor * correction.error.factor.fillna(1)
    is_known = total.above.notnull() | correction.error.above.notnull()
    below, above = ((factor * side**0.5).where(is_known) for side in sides)
    return errors | {"total": Error(factor, below, above)}


def budget(findings: Findings) -> xr.Dataset:
    mean, errors = findings.summary.sel(statistic="mean", drop=True), findings.once(errors_by_source)
    rows = []
    for error in errors.values():
        ends = mean * (error.factor - error.below).clip(0), mean * (error.factor + error.above)
        low, high = (xr.apply_ufunc(pick, *ends) for pick in (np.minimum, np.maximum))
        rows.append(xr.concat([mean * error.factor, low, high], "statistic"))
    table: xr.Dataset = xr.concat(rows, "source").assign_coords(source=list(errors), statistic=RANGE)
    # Relative errors mean nothing for a mean of zero, or for a user's quantity that may change sign.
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


def answer_of(findings: Findings) -> xr.Dataset:
    """The corrected means, over `statistic`."""
    return findings.once(budget).sel(source="total", drop=True)


def error_budget(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The material's mean, with a confidence interval that covers every measured error, and the effect of each error.

    Args:
        store: The study's store, as a path or an fsspec URL.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        Each headline quantity in its own unit, along the dimensions `source` and `statistic` (estimate, lower, upper).
        The sources are sampling, fit, grid, threshold and model; then tests and solid, if the study has them; and last
        the total. Each row is the mean and its 95 % confidence interval when only that source is counted. A source that
        was not measured is NaN, and is not included in the total.

    Example:
        >>> modulus = uq.error_budget("rock.zarr").young_modulus.isel(load=0)
        >>> modulus.dropna("source")["source"].values.tolist()
        ['sampling', 'total']
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    for message in too_coarse(findings):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return budget(findings)
