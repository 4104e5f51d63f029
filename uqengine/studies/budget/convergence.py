"""The results of an endlessly fine grid, from a study's own and two coarser ones."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.errors import InputError, ResultWarning
from uqengine.statistics.extrapolation import extrapolate
from uqengine.statistics.finished import finished
from uqengine.statistics.summary import summarized
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.store.schema import COARSE, DESIGNED, SAMPLES, SCANS
from uqengine.studies.findings import Findings
from uqengine.studies.roles import coarser_groups
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, STRENGTH, words_for

RANGE = ["estimate", "lower", "upper"]
_CONVERGING = (MODULUS, STRENGTH, FINAL_STRESS, FRACTION, "stress", "stiffness")
_OF_ONE_RESULT = {"step", "i", "j"}


def _values(results: xr.Dataset) -> xr.Dataset:
    values = finished(results.drop_vars(["stress_tensor", "strain_tensor"], errors="ignore"))
    return values[[name for name in _CONVERGING if name in values]]


def _limit(
    mean: xr.DataArray, on_grids: xr.DataArray, voxels: list[int], width: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """Over `statistic`, and the voxels that are needed. `on_grids` has a few of the seeds behind the `mean`."""
    on_grids = on_grids.transpose("grid", "sample", *mean.dims)
    paired = on_grids.where(on_grids.notnull().all("grid"))
    count = paired[0].count("sample")
    means = paired.sum("sample") / count.where(count > 0)
    found = extrapolate(means.values, voxels, width)
    if mean.name == FRACTION:  # Shares keep the volume on every grid.
        found = found._replace(
            limit=means.values[0], lower=means.values[0], upper=means.values[0], needed=0 * found.needed
        )

    # The few seeds differ from all by a factor, and their own change with the grid has an error of sampling.
    whole = _OF_ONE_RESULT & set(mean.dims)
    ours, theirs = (abs(values).sum(whole) for values in (mean, means[0]))
    scale = (ours / theirs.where(theirs > 0)).fillna(1)
    changes = paired[0].copy(data=extrapolate(paired.values, voxels).limit) - paired[0] * (
        found.limit / means[0].where(means[0] != 0)
    )
    error = np.sqrt((changes**2).sum("sample") / (count * (count - 1)).clip(1))
    half = (error * xr.apply_ufunc(stdtrit, (count - 1).clip(1), 0.975)).transpose(*mean.dims).values * (
        mean.name != FRACTION
    )
    ends = [
        found.limit,
        found.limit - np.hypot(found.limit - found.lower, half),
        found.limit + np.hypot(found.upper - found.limit, half),
    ]
    rows = [mean + scale * (mean.copy(data=end) - means[0]) for end in ends]
    return xr.concat(rows, "statistic").assign_coords(statistic=RANGE).assign_attrs(mean.attrs), mean.copy(
        data=found.needed
    )


def _converged(findings: Findings, group: str) -> tuple[xr.Dataset, xr.Dataset]:
    coarser = [findings.groups[name] for name in coarser_groups(group) if name in findings.groups]
    if len(coarser) < 2:
        return xr.Dataset(), xr.Dataset()
    ours, others = _values(findings.groups[group]), [*map(_values, coarser)]
    twins = _values(findings.groups[COARSE]) if group == SAMPLES and COARSE in findings.groups else None
    means = summarized(ours, twins).sel(statistic="mean", drop=True)
    voxels = [max(findings.shape_of(group)), *(max(own.attrs["shape"]) for own in coarser)]
    widths = findings.groups[group]["solid_width"].values if "solid_width" in findings.groups[group] else np.empty(0)
    width = float(np.median(widths[np.isfinite(widths)])) if np.isfinite(widths).any() else np.nan
    limits, needed = xr.Dataset(), xr.Dataset()
    for name in ours:
        on_grids = xr.concat([values[name] for values in (ours, *others)], "grid", join="inner")
        limits[name], needed[name] = _limit(means[name], on_grids, voxels, width)
    return limits, needed


def convergence(findings: Findings) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    """Of each group that is extrapolated: its limits, and the voxels along the longest edge that each would need."""
    found = {group: _converged(findings, group) for group in (SAMPLES, DESIGNED, SCANS) if group in findings.groups}
    return {group: parts for group, parts in found.items() if parts[0]}


def too_coarse(findings: Findings) -> Iterator[str]:
    for group, (_, needed) in findings.once(convergence).items():
        worst = {
            name: int(needed[name].fillna(0).max()) for name in (MODULUS, STRENGTH, FINAL_STRESS) if name in needed
        }
        if not any(worst.values()) or group not in (SAMPLES, *findings.baselines):
            continue
        shape, names = np.array(findings.shape_of(group)), [words_for(name, needed) for name in worst if worst[name]]
        enough = np.ceil(shape * max(worst.values()) / shape.max()).astype(int).tolist()
        what, remedy = {
            SAMPLES: ("", f"Use shape = {enough}"),
            DESIGNED: (f" ({findings.name_of(group)})", f"Use shape = {enough}"),
            SCANS: (" of the scans", f"That takes scans of {' × '.join(map(str, enough))} voxels"),
        }[group]
        what = " and ".join(names) + what
        yield f"The grid is too coarse to extrapolate {what}, so its range is only a guess. {remedy}."


def extrapolated(
    store: str | os.PathLike[str], group: str = "", *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The means of an endlessly fine grid, from a study with `resolution="extrapolate"`.

    Args:
        store: A path, or an fsspec URL.
        group: "" for the samples, "scans" or "designed".
        storage_options: For fsspec, if the store is a URL.

    Returns:
        The moduli, yield strengths, `stress` curves and `stiffness`, over `statistic`: the estimate, and the lower and
        upper end of what the grid leaves open. It warns where the grid is too coarse for this.

    Example:
        >>> _ = uq.run(study.replace(shape=(64, 64), loads=[], resolution="extrapolate"), "fine.zarr")
        >>> uq.extrapolated("fine.zarr").stiffness.dims
        ('statistic', 'i', 'j')
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    if group not in (found := findings.once(convergence)):
        lack = (
            f"no extrapolated group {group!r}"
            if found
            else 'nothing to extrapolate; run it with resolution="extrapolate"'
        )
        raise InputError(f"the study has {lack}")
    for message in too_coarse(findings):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found[group][0]
