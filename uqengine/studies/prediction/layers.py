"""The results of each layer of a graded lattice. docs/guides/graded.md explains their intervals."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.errors import InputError, ResultWarning
from uqengine.statistics.datasets import filled, mean_of, over, variance_of
from uqengine.statistics.extrapolation import extrapolate
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.store.roles import LAYER, LAYERS, SCANS, refined_groups
from uqengine.studies.budget.convergence import RANGE
from uqengine.studies.budget.sources import Error
from uqengine.studies.budget.total import errors_by_source
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.variables import FRACTION


def _sampling(values: xr.Dataset) -> xr.Dataset:
    """The relative half width of each mean. A layer has few cells, so all layers pool their relative scatter."""
    count = values.count("sample")
    freedom = (count - 1).clip(0)
    pooled = freedom.sum(LAYER).where(freedom.sum(LAYER) > 0)
    variance = (freedom * variance_of(over(values, mean_of(values)))).sum(LAYER) / pooled
    return xr.apply_ufunc(stdtrit, pooled, 0.975) * (variance / count.where(count > 0)) ** 0.5  # type: ignore[no-any-return]


def _grid(findings: Findings, means: xr.Dataset) -> Error | None:
    """Each layer is extrapolated alone, since the thin ones are resolved worst."""
    groups = [LAYERS, *refined_groups(LAYERS)]
    if not all(name in findings.groups for name in groups):
        return None
    on_grids = xr.align(*(findings.headline_of(name, partial=True) for name in groups))
    voxels, parts = [max(findings.groups[name].attrs["shape"]) for name in groups], [means * np.nan for _ in range(3)]
    widths = findings.groups[LAYERS]["solid_width"].values
    width = float(widths[np.isfinite(widths)].min(initial=np.inf))
    for name in (name for name in means if name != FRACTION):
        values = xr.concat([abs(own[name]) for own in on_grids], "grid")
        paired = mean_of(values.where(values.notnull().all("grid")).to_dataset())[name]
        sizes = paired.transpose("grid", *means[name].dims).values
        limit, lower, upper, _ = extrapolate(sizes, voxels, width)
        for part, share in zip(parts, (limit, limit - lower, upper - limit), strict=True):
            part[name] = means[name].copy(data=share / np.where(sizes[0], sizes[0], np.nan))
    return Error(*parts)


def layer_results(findings: Findings) -> xr.Dataset:
    """Each layer has its own errors of sampling and of the grid, and takes the others from the stack's budget."""
    values, errors = findings.headline_of(LAYERS), findings.once(errors_by_source)
    means = mean_of(values)

    def shared(part: xr.Dataset) -> xr.Dataset:
        return filled(part, means)

    # The scanned cells have no error of the model. The error of the fit is then that of having only these scans.
    sampling, fit = _sampling(values), shared(errors["fit"].above)
    are_scanned = findings.roles[LAYERS].source == SCANS
    random = xr.apply_ufunc(np.fmax, sampling, fit) if are_scanned else (sampling**2 + fit.fillna(0) ** 2) ** 0.5
    # One shift of the surface matters more to thinner members.
    thinness = means[FRACTION].mean(LAYER) / means[FRACTION]
    threshold = shared(errors["threshold"].above).fillna(0) * thinness.where(thinness > 1, 1)

    others = [_grid(findings, means) or errors["grid"]]
    others += [errors[source] for source in ("tests", "solid", *["model"] * (not are_scanned)) if source in errors]
    estimate, variances = means, [random**2 + threshold**2] * 2
    for error in others:
        estimate = estimate * shared(error.factor).fillna(1)
        variances = [own + shared(side).fillna(0) ** 2 for own, side in zip(variances, error.relative, strict=True)]
    ends = estimate * (1 - variances[0] ** 0.5).clip(0), estimate * (1 + variances[1] ** 0.5)
    table = xr.concat([estimate, *(xr.apply_ufunc(pick, *ends) for pick in (np.minimum, np.maximum))], "statistic")
    arrays = {name: table[name].transpose("statistic", LAYER, ...).assign_attrs(values[name].attrs) for name in means}
    return xr.Dataset(arrays, attrs={"axis": findings.stack["axis"]}).assign_coords(statistic=RANGE)


def layers(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The results of each layer of a graded lattice, with confidence intervals.

    Each layer of cells is solved alone, as a periodic material. The study's other results, such as those of
    `error_budget`, are for the stack of all layers.

    Args:
        store: The store of a study whose scans or whose model are graded: a path, or an fsspec URL.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        The solid fraction, the moduli and the strengths over `layer` and `statistic`: the estimate, and the lower and
        upper end of its 95 % confidence interval. The layers are numbered from 1, along the axis that the attribute
        `axis` names.

    Example:
        >>> grid = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.2)
        >>> cells = [uq.sample(uq.Model(structure=grid.replace(thickness=t)), (20, 20)).values for t in (0.2, 0.3, 0.4)]
        >>> scan = np.tile(np.hstack(cells), (3, 1))
        >>> model = uq.Resampled(scans=uq.cut_cells(scan, 3), structure=grid)
        >>> _ = uq.run(study.replace(model=model, shape=(20, 20), samples=2, budget=False), "graded.zarr")
        >>> uq.layers("graded.zarr").volume_fraction.sel(statistic="estimate").values.round(2).tolist()
        [0.36, 0.51, 0.64]
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    if LAYERS not in findings.groups:
        raise InputError("the study has no layers, because neither its scans nor its model are graded along one axis")
    unfinished = ["The study is not finished, so its results will change."] * any(t.not_run for t in findings.tallies)
    for message in (*unfinished, *warnings_about(findings)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return layer_results(findings)
