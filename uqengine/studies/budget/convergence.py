"""Grid-converged results, from the same images on three grids."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.analyses.registry import declarations_in, meaning_of, words_for
from uqengine.errors import InputError, ResultWarning, listed
from uqengine.statistics.checks import discretization_error
from uqengine.statistics.extrapolation import extrapolate
from uqengine.statistics.finished import finished
from uqengine.statistics.summary import summarized
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.store.roles import COARSE, COARSER, DESIGNED, FINER, SAMPLES, SCANS
from uqengine.studies.findings import Findings
from uqengine.variables import FRACTION, OWN_UNITS
from uqkernels.arrays import Array

RANGE = ["estimate", "lower", "upper"]
_OF_AN_EXTREME = 0.01
"""A value at one place moves with how that lies among the voxels, so three grids may agree by accident."""


def _values(findings: Findings, group: str, with_tensors: bool, partial: bool = True) -> xr.Dataset:
    values = findings.headline_of(group, partial)
    if with_tensors:
        results = findings.groups[group]
        names = [name for name in results if meaning_of(results[name]).extrapolated]
        tensors = finished(results[[*names, *(analysis.status for analysis in declarations_in(results))]])
        values = values.merge(tensors[names], compat="override")
    return values[[name for name in values if values[name].attrs.get("units") != OWN_UNITS]]


def _limit(mean: xr.DataArray, on_grids: Array, voxels: list[int], width: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Over `statistic`, and the voxels that are needed. `on_grids` is [grid, sample, …], for a few of the seeds."""
    known = np.isfinite(on_grids).all(axis=0)
    count, paired = known.sum(axis=0), np.where(known, on_grids, np.nan)
    means = np.nansum(paired, axis=1) / np.where(count, count, np.nan)
    limit, lower, upper, needed = extrapolate(means, voxels, width)

    # The few seeds' own change with the grid has an error of sampling, and they differ from all by a factor.
    misses = extrapolate(paired, voxels).limit - paired[0] * limit / np.where(means[0], means[0], np.nan)
    half = stdtrit(np.maximum(count - 1, 1), 0.975) * np.sqrt(
        np.nansum(misses**2, axis=0) / np.maximum(count * (count - 1), 1)
    )
    row = meaning_of(mean)
    if row.in_part == "worst cell":
        half = np.hypot(half, _OF_AN_EXTREME * limit)
    whole = tuple(axis for axis, dim in enumerate(mean.dims) if dim in row.dims and not row.headline)
    ours, theirs = (np.nansum(np.abs(values), axis=whole, keepdims=True) for values in (mean.values, means[0]))
    ends = np.array([limit, limit - np.hypot(limit - lower, half), limit + np.hypot(upper - limit, half)])
    changes = (ends - means[0]) * ours / np.where(theirs, theirs, np.inf)
    if mean.name == FRACTION:  # Shares keep the volume on every grid.
        changes, needed = np.zeros_like(changes), np.zeros_like(needed)
    rows = mean.expand_dims(statistic=RANGE)
    return rows.copy(data=mean.values + changes), mean.copy(data=needed)


def grid_check(findings: Findings) -> xr.Dataset | None:
    """The changes on a coarser and a finer grid, if the study has both."""
    groups = findings.groups
    if FINER not in groups:
        return None
    return discretization_error(findings.results, groups[COARSER], groups[FINER], coarse=groups.get(COARSE))


def _bracketed(findings: Findings) -> xr.Dataset:
    """A binary image follows no known order, so the observed one counts. Without one, the interval is twice as wide."""
    check, mean = findings.once(grid_check), findings.summary.sel(statistic="mean", drop=True)
    assert check is not None
    error, order = (check.sel(statistic=name, drop=True) for name in ("error", "order"))
    estimate, half = mean - error, abs(error) * (1 + order.isnull()) / 2
    rows: xr.Dataset = xr.concat([estimate, estimate - half, estimate + half], "statistic")
    return rows.assign_coords(statistic=RANGE)


def _converged(findings: Findings, group: str, with_tensors: bool = False) -> tuple[xr.Dataset, xr.Dataset]:
    """The limits over `statistic`, and the voxels along the longest edge that each would need."""
    if len(coarser := findings.groups_for("refinement", group)) < 2:
        return xr.Dataset(), xr.Dataset()
    if FINER in coarser:
        return _bracketed(findings), xr.Dataset()
    ours, others = (
        _values(findings, group, with_tensors, False),
        [_values(findings, name, with_tensors) for name in coarser],
    )
    twins = _values(findings, COARSE, with_tensors) if group == SAMPLES and COARSE in findings.groups else None
    means = summarized(ours, twins).sel(statistic="mean", drop=True)
    voxels = [max(findings.shape_of(group)), *(max(findings.groups[name].attrs["shape"]) for name in coarser)]
    widths = findings.groups[group]["solid_width"].values if "solid_width" in findings.groups[group] else np.empty(0)
    width = float(np.median(widths[np.isfinite(widths)])) if np.isfinite(widths).any() else np.nan
    limits, needed = xr.Dataset(), xr.Dataset()
    for name in (name for name in ours if all(name in own for own in others)):
        seeds = min(values.sizes["sample"] for values in others)
        on_grids = np.array([own[name].transpose("sample", *means[name].dims)[:seeds] for own in (ours, *others)])
        limits[name], needed[name] = _limit(means[name], on_grids, voxels, width)
    return limits, needed


def convergence(findings: Findings) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    """Of each group that is extrapolated: its limits, and the voxels along the longest edge that each would need."""
    found = {group: _converged(findings, group) for group in (SAMPLES, DESIGNED, SCANS) if group in findings.groups}
    return {group: parts for group, parts in found.items() if parts[0]}


def limits_of(findings: Findings, group: str) -> xr.Dataset:
    """With the curves and the stiffness. It is empty unless the study extrapolates."""
    return _converged(findings, group, with_tensors=True)[0]


def too_coarse(findings: Findings) -> Iterator[str]:
    is_resampled, named = findings.study.model.is_resampled, 0
    for group, (_, needed) in findings.once(convergence).items():
        worst = {str(name): int(needed[name].fillna(0).max()) for name in needed}
        if not any(worst.values()) or group not in (SAMPLES, *findings.baselines):
            continue
        shape = np.array(findings.shape_of(group))
        names = [words_for(name, findings.results) for name in worst if worst[name]]
        enough = np.ceil(shape * max(worst.values()) / shape.max()).astype(int).tolist()
        if group == SCANS and not is_resampled:
            remedy = f"That takes {' × '.join(map(str, enough))} voxels in each scan, or in each of its cells"
        elif max(enough) > named:  # Else an earlier warning's shape mends this too.
            remedy, named = f"Use shape = {enough}", max(enough)
        else:
            continue
        what = listed(names) + ("" if group == SAMPLES else f" ({findings.name_of(group)})")
        yield (
            f"The grid is too coarse to extrapolate {what} reliably, so the stated discretisation error is only a "
            f"rough estimate. {remedy}."
        )


def extrapolated(
    store: str | os.PathLike[str], group: str = "", *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The grid-converged means, by Richardson extrapolation. The study needs `resolution="extrapolate"`.

    Args:
        store: The study's store, as a path or an fsspec URL.
        group: "" for the samples, "scans" or "designed".
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        The moduli, yield strengths, `stress` curves and `stiffness`, along the dimension `statistic`: the estimate, and
        the lower and upper limits of its discretisation uncertainty. There is a warning if the grid is too coarse to
        extrapolate from.

    Example:
        >>> _ = uq.run(study.replace(shape=(64, 64), loads=[], resolution="extrapolate"), "fine.zarr")
        >>> uq.extrapolated("fine.zarr").stiffness.dims
        ('statistic', 'i', 'j')
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    found = findings.once(convergence) if findings.study.resolution == "extrapolate" else {}
    if group not in found:
        lack = (
            f"no extrapolated group {group!r}"
            if found
            else 'nothing to extrapolate; run it with resolution="extrapolate"'
        )
        raise InputError(f"the study has {lack}")
    for message in too_coarse(findings):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return limits_of(findings, group)
