"""The ratio of two studies' results, in which the errors that they share cancel."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.errors import InputError, ResultWarning
from uqengine.statistics.datasets import filled, mean_of, over, variance_of
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.budget.convergence import RANGE
from uqengine.studies.budget.sources import Error
from uqengine.studies.budget.total import answer_of, errors_by_source
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence
from uqengine.studies.lab_tests.correction import correction_of
from uqengine.studies.prediction.variability import scanned_parts_error
from uqengine.variables import FINAL_STRESS, FRACTION

_SAME_GRID = 1.25


def _half(error: Error | None, like: xr.Dataset) -> xr.Dataset:
    """Its relative half width."""
    return filled(error and sum(error.relative[1:], error.relative[0]) / 2, like)


def _are_paired(a: Findings, b: Findings) -> bool:
    """Studies without scans that draw the same random numbers have correlated sampling errors."""
    have_scans = any(own.results.attrs["scan_checksums"] for own in (a, b))
    return a.study.seed == b.study.seed and not have_scans and a.values.sizes["sample"] == b.values.sizes["sample"]


def _random_error(findings: Findings, like: xr.Dataset) -> xr.Dataset:
    """The sampling error of the scans and samples. Where the estimate is the scans' mean, the samples add none."""
    errors = findings.once(errors_by_source)
    sampling, fit, model = (_half(errors[source], like) for source in ("sampling", "fit", "model"))
    of_parts = filled(findings.once(scanned_parts_error), like)
    found: xr.Dataset = xr.apply_ufunc(np.fmax, model, of_parts).where(model.notnull())
    return found.fillna((sampling**2 + fit.fillna(0) ** 2) ** 0.5)


def _paired_error(a: xr.Dataset, b: xr.Dataset) -> xr.Dataset:
    changes = over(b, mean_of(b)) - over(a, mean_of(a))
    count = changes.count("sample").where(changes.count("sample") > 1)
    return xr.apply_ufunc(stdtrit, count - 1, 0.975) * (variance_of(changes) / count) ** 0.5  # type: ignore[no-any-return]


def _shared_sources(a: Findings, b: Findings) -> dict[str, bool]:
    """Whether both studies make each systematic error in the same way."""
    first, second = a.study, b.study
    fineness = first.voxels_per_cell / second.voxels_per_cell
    is_alike = first.structure.kind == second.structure.kind and first.partial_volume == second.partial_volume
    weighed = [(own.calibration or own.model).is_weighed for own in (first, second)]
    return {
        "grid": is_alike
        and bool(first.resolution) == bool(second.resolution)
        and 1 / _SAME_GRID < fineness < _SAME_GRID,
        "threshold": weighed[0] == weighed[1],
        "solid": first.materials == second.materials,
        "tests": all_evidence(a)[-1:] == all_evidence(b)[-1:],
    }


def _common(a: Findings, b: Findings) -> xr.Dataset:
    """The ratio of the answers, for the quantities and cases that both have."""
    first, second = (answer_of(own).sel(statistic="estimate", drop=True) for own in (a, b))
    ratio = over(second, first)
    ratio = ratio[[name for name in ratio if ratio[name].size]]
    if FINAL_STRESS in ratio and a.study.loads and b.study.loads:  # A load's label gives only its direction.
        loads = [dict(zip(own.values["load"].values.tolist(), own.study.loads, strict=True)) for own in (a, b)]
        if any(loads[0][label] != loads[1][label] for label in ratio["load"].values.tolist()):
            ratio = ratio.drop_vars(FINAL_STRESS)
    if not ratio.keys() - {FRACTION}:
        raise InputError("the two studies have no result in common; give them the same loads or analyses")
    return ratio


def ratio_of(a: Findings, b: Findings) -> xr.Dataset:
    ratio = _common(a, b)
    like, both = 0 * ratio, [own.once(errors_by_source) for own in (a, b)]
    # Where a test measures a result directly, the correction has taken up the errors of its computation.
    counted = [1 - filled(own.once(correction_of).is_measured, like).fillna(0) for own in (a, b)]
    first, second = (_random_error(own, like).where(weight > 0, 0) for own, weight in zip((a, b), counted, strict=True))
    variance = first**2 + second**2
    if _are_paired(a, b):
        variance = (
            filled(_paired_error(a.values, b.values) ** 2, like).where(counted[0] * counted[1] > 0).fillna(variance)
        )
    for source, is_shared in _shared_sources(a, b).items():
        first, second = (
            _half(errors.get(source), like).fillna(0) * (1 if source == "tests" else weight)
            for errors, weight in zip(both, counted, strict=True)
        )
        variance = variance + ((first - second) ** 2 if is_shared else first**2 + second**2)
    factor = xr.apply_ufunc(np.exp, variance**0.5)
    rows: xr.Dataset = xr.concat([ratio, ratio / factor, ratio * factor], "statistic")
    return rows.assign_coords(statistic=RANGE).drop_attrs()


def comparison_warnings(a: Findings, b: Findings) -> Iterator[str]:
    for name, own in (("first", a), ("second", b)):
        if any(tally.not_run or tally.failed for tally in own.tallies):
            yield (
                f"The {name} study has solves that failed or have not run, and the ratio leaves them out. Check it "
                "with `uqengine status`."
            )
        if own.results.sizes["sample"] < 2 and not all_evidence(own):
            yield f"The {name} study has one sample, so the ratio has no confidence interval. Increase `samples`."
    keys = (key for analysis in a.analyses if analysis in b.analyses for key in analysis.example)
    if other := [key for key in keys if getattr(a.study, key) != getattr(b.study, key)]:
        yield f"The studies differ in their settings for {' and '.join(other)}, and the ratio includes their effect."
    units = {own.settings.unit for own in (a, b)} - {""}
    if len(units) > 1:
        yield (
            f"The studies have different units ({' and '.join(sorted(units))}), and the ratio does not convert them. "
            "Use the same unit in both."
        )
    if not _shared_sources(a, b)["grid"] and not (a.study.resolution and b.study.resolution):
        yield (
            "The studies differ in their grid or their structure, so their discretisation errors do not cancel, and "
            'at least one study did not measure its own. Set resolution = "extrapolate" in both.'
        )
    if bool(all_evidence(a)) != bool(all_evidence(b)):
        yield (
            "Only one of the studies is corrected by tests, so the ratio includes that correction. Give both studies "
            "`tests` or a `correction`."
        )


def compare(
    store_a: str | os.PathLike[str],
    store_b: str | os.PathLike[str],
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The ratio of the results of two builds or designs, with a confidence interval in which their common errors
    cancel.

    The errors of the grid, the segmentation, the solid's constants and a correction by tests cancel if both studies
    treat them in the same way, so scan both builds with the same settings. With one scanned part from each build, the
    ratio compares those two parts.

    Args:
        store_a: The store of the first study, as a path or an fsspec URL.
        store_b: The store of the second study, which must have some of the same loads or analyses.
        storage_options: Options for fsspec, if the stores are URLs.

    Returns:
        b divided by a for each headline quantity, along the dimension `statistic`: the estimate, and the lower and
        upper limits of its 95 % confidence interval. The two differ significantly if the interval excludes 1.

    Example:
        >>> _ = uq.run(study.replace(model=study.model.replace(level=1.5)), "denser.zarr")
        >>> bool(uq.compare("rock.zarr", "denser.zarr").young_modulus.sel(statistic="estimate") > 1)
        True
    """
    a, b = (Findings(open_groups(Location.of(store, storage_options))) for store in (store_a, store_b))
    found = ratio_of(a, b)
    for message in comparison_warnings(a, b):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found
