"""A lattice's properties as functions of its relative density, from a sweep or from the layers of a graded lattice."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.microstructure.grading import graded_axes
from uqengine.store.location import Location
from uqengine.store.reader import at_point, open_groups
from uqengine.store.roles import LAYER, LAYERS
from uqengine.studies.budget.total import answer_of
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.layers import layer_results
from uqengine.variables import FRACTION, OWN_UNITS
from uqkernels.arrays import Array

DENSITY = "relative_density"
_LEAST_STEP = 1.02
"""The ratio by which two solved densities must differ. Between closer ones, the slope would be noise."""
_MOST_BEYOND = 1.1
"""The ratio by which a density may lie outside those that were solved."""


class Series(NamedTuple):
    """The solved points, from the lightest to the densest."""

    dim: str
    """The swept parameter, or the layer."""
    results: xr.Dataset
    """The corrected headline results, over `statistic` and `dim`."""

    @property
    def densities(self) -> Array:
        return np.asarray(self.results[FRACTION].sel(statistic="estimate").values)

    def checked(self, densities: Sequence[float] | float | None) -> Array:
        """By default, those that were solved."""
        if densities is None:
            return self.densities
        try:
            wanted = np.array(densities, float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"the relative densities should be numbers, not {densities!r:.60}") from None
        low, high = self.densities[[0, -1]]
        outside = wanted[~((wanted >= low / _MOST_BEYOND) & (wanted <= min(high * _MOST_BEYOND, 1)))]
        if outside.size or not wanted.size:
            given = f"{outside[0]:g} is too far outside" if outside.size else "give one within"
            raise InputError(f"the solved relative densities run from {low:.3g} to {high:.3g}; {given} that range")
        return wanted

    def interpolated(self, logs: Any, densities: Array, smoothly: bool = True) -> Array:
        """`logs` is [point, …]. It is interpolated against the logarithm of the density, and extended linearly.

        A power law is therefore reproduced exactly. An entry that lacks a point is NaN.
        """
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        known, (solved, wanted) = np.isfinite(logs), map(np.log, (self.densities, densities))
        values, inside = np.where(known, logs, 0), wanted.clip(solved[0], solved[-1])
        line = make_interp_spline(solved, values, k=1)
        found = line(wanted) + smoothly * (PchipInterpolator(solved, values)(inside) - line(inside))
        return np.where(known.all(axis=0), found, np.nan)


def is_graded(findings: Findings) -> bool:
    """If so, the study's results are those of a graded body, and not of one material."""
    return bool(findings.stack or graded_axes(findings.study.model, len(findings.study.shape)))


def _distinct(densities: Array) -> list[int]:
    """The indices of these rising densities, without those that are too close to the last one that was kept."""
    kept = [0]
    for number, density in enumerate(densities):
        if density >= _LEAST_STEP * densities[kept[-1]]:
            kept.append(number)
    return kept


def series_of(findings: Findings, at: Mapping[str, float]) -> Series:
    """Along the one swept parameter that `at` leaves free, or else along the layers."""
    free = [dim for dim in findings.swept if dim not in at and findings.results.sizes[dim] > 1]
    if is_graded(findings) and LAYERS not in findings.groups:
        raise InputError(
            "the model is graded but has no layers of cells along one axis, so no result belongs to one density; "
            "remove the grading, and sweep the structure's size"
        )
    if is_graded(findings) and free:
        raise InputError(
            "the lattice is graded, so each point of the sweep is a stack of several densities; to use the layers of "
            f"one stack, fix {' and '.join(free)} with --at NAME=VALUE"
        )
    if len(free) > 1:
        raise InputError(f"the study sweeps {' and '.join(free)}; fix all but one of them, with --at NAME=VALUE")
    if not free and LAYERS not in findings.groups:
        raise InputError(
            "results over the relative density need a graded lattice, or a sweep over the structure's size, such as "
            "sweep = { relative_density = [0.1, 0.2, 0.3] } or a sweep over the thickness"
        )
    dim, results = (free[0], answer_of(findings)) if free else (LAYER, findings.once(layer_results))
    others = [name for name in findings.swept if name != dim]
    results = at_point(results, others, {name: results[name].values[0] for name in others} | dict(at))
    if set(results[FRACTION].dims) != {"statistic", dim}:
        raise InputError("a relative density needs a model of two phases")
    densities = results[FRACTION].sel(statistic="estimate", drop=True)
    if not (densities > 0).all():
        raise InputError(f"some values of {dim} have no solid or no result; see uqengine status")
    series = Series(dim, results.sortby(densities))
    kept = _distinct(series.densities)
    if len(kept) < (2 if dim == LAYER else len(series.densities)):
        listed = ", ".join(f"{density:.3g}" for density in series.densities)
        pairs = "at least two layers" if dim == LAYER else f"any two values of {dim}"
        raise InputError(
            f"the relative density must differ by 2 % or more between {pairs}, but it is {listed}; "
            "sweep the structure's size, with partial_volume = true"
        )
    return Series(dim, series.results.isel({dim: kept}))


def _logs(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))


def _at_densities(series: Series, values: xr.DataArray, densities: Array) -> xr.DataArray:
    """The interval is widened by the difference between the smooth and the piecewise linear interpolation."""
    values = values.transpose("statistic", series.dim, ...)
    estimate, lower, upper = values.values
    logs = _logs(np.abs(estimate))
    smooth, straight = (series.interpolated(logs, densities, smoothly) for smoothly in (True, False))
    sizes, sides = np.exp(smooth), []
    for end in (lower, upper):
        share = series.interpolated(np.abs(end - estimate) / np.exp(logs), densities, smoothly=False)
        sides.append(sizes * np.hypot(share, smooth - straight))
    middle = sizes * np.sign(estimate[0])
    found = np.array([middle, middle - sides[0], middle + sides[1]])
    is_solved = np.isclose(densities[:, None], series.densities, rtol=1e-12)  # These need no other point.
    found[:, is_solved.any(axis=1)] = values.values[:, is_solved.argmax(axis=1)[is_solved.any(axis=1)]]
    kept = {name: along for name, along in values.coords.items() if series.dim not in along.dims}
    dims = [DENSITY if dim == series.dim else dim for dim in values.dims]
    return xr.DataArray(found, kept | {DENSITY: densities}, dims, attrs=values.attrs)


def density_table(findings: Findings, series: Series, densities: Array) -> xr.Dataset:
    names = [name for name in series.results if name != FRACTION and findings.meaning(str(name)).units != OWN_UNITS]
    return xr.Dataset({name: _at_densities(series, series.results[name], densities) for name in names})


def power_law(series: Series, values: xr.DataArray) -> tuple[float, float, float]:
    """Gibson and Ashby's law C·ρⁿ through the estimates of one case: C, n, and the largest relative misfit."""
    logs, densities = _logs(np.abs(values.values)), np.log(series.densities)
    if not np.isfinite(logs).all():
        return np.nan, np.nan, np.nan
    line = np.polyfit(densities, logs, 1)
    return float(np.exp(line[1])), float(line[0]), float(np.abs(np.expm1(np.polyval(line, densities) - logs)).max())


def density_warnings(findings: Findings, series: Series, densities: Array) -> Iterator[str]:
    solved = series.densities
    if any(tally.not_run for tally in findings.tallies):
        yield "The study is not finished, so its results will change."
    if len(solved) < 3 and not np.isin(densities, solved).all():
        yield "Only two densities were solved, so the error of interpolating between them is unknown; solve a third."
    if densities.min() < solved[0] / _LEAST_STEP or densities.max() > solved[-1] * _LEAST_STEP:
        yield (
            f"Results outside the solved densities, {solved[0]:.3g} to {solved[-1]:.3g}, are extrapolated, and their "
            "intervals leave out that error; solve a wider range."
        )


def by_density(
    store: str | os.PathLike[str],
    densities: Sequence[float] | float | None = None,
    *,
    at: Mapping[str, float] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The properties of a lattice as functions of its relative density, with confidence intervals.

    The study must sweep the size of its structure, such as the `thickness` or the `relative_density`, or else be of
    a graded lattice. The relative density is the solid fraction of the samples, including their imperfections.

    Args:
        store: The study's store: a path, or an fsspec URL.
        densities: The relative densities at which to interpolate. By default they are those that were solved.
        at: The values of any other swept parameters. For a graded lattice, give those of all swept parameters.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        Each headline quantity over `relative_density` and `statistic`: the estimate, and the lower and upper end of
        its 95 % confidence interval. The interval covers the error budget and the error of the interpolation.

    Example:
        >>> _ = uq.run(study.replace(sweep={"level": [0, 0.7, 1.4]}), "levels.zarr")
        >>> uq.by_density("levels.zarr", [0.7, 0.8]).young_modulus.dims
        ('statistic', 'relative_density', 'load')
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    series = series_of(findings, at or {})
    wanted = series.checked(densities)
    for message in (*density_warnings(findings, series, wanted), *warnings_about(findings)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return density_table(findings, series, wanted)
