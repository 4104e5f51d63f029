"""How much real parts differ: from cell to cell, from part to part, and from build to build.

Variability is a property of the process, and more knowledge does not reduce it. Each component is a coefficient of
variation, with an upper confidence limit for how little evidence there is. See docs/guides/design_values.md.
"""

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtri, ndtri, stdtrit

from uqengine.microstructure.population import drawn_offsets
from uqengine.statistics.datasets import filled, mean_of, over, variance_of
from uqengine.store.roles import SCANS
from uqengine.studies.budget.powers import of_solid_fraction
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.evidence import Evidence, Observation, speaking_of
from uqkernels.arrays import Array

_CONFIDENCE = 0.95
_BORROWED_FREEDOM = 3
"""A few scanned cells estimate their variance poorly, so the samples' variance adds this many degrees of freedom."""
_CONSTANTS = ("young", "yield_stress")


class Component(NamedTuple):
    """Both are NaN where there is no evidence."""

    deviation: xr.Dataset
    upper: xr.Dataset

    @classmethod
    def estimated(cls, deviation: xr.Dataset, freedom: Any) -> "Component":
        freedom = 0 * deviation + freedom
        freedom = freedom.where(freedom > 0)
        factor = (freedom / xr.apply_ufunc(chdtri, freedom, _CONFIDENCE)) ** 0.5
        return cls(deviation.where(freedom.notnull()), deviation * factor)

    def scaled(self, factor: Any) -> "Component":
        return Component(self.deviation * factor, self.upper * factor)


def added(*components: Component) -> Component:
    """Independent ones. The upper limit is Graybill and Wang's."""
    first, *rest = (own.deviation.notnull() for own in components)
    is_known = functools.reduce(operator.or_, rest, first)
    variance: Any = sum((own.deviation**2).fillna(0) for own in components)
    excess: Any = sum(((own.upper**2 - own.deviation**2) ** 2).fillna(0) for own in components)
    return Component((variance**0.5).where(is_known), ((variance + excess**0.5) ** 0.5).where(is_known))


def _largest(*components: Component) -> Component:
    """Of several estimates of the same thing, each of which may miss a part of it."""
    return Component(
        *(functools.reduce(partial(xr.apply_ufunc, np.fmax), part) for part in zip(*components, strict=True))
    )


def _unknown(findings: Findings) -> Component:
    nothing = filled(None, findings.summary.sel(statistic="mean", drop=True))
    return Component(nothing, nothing)


def varied_inputs(findings: Findings) -> dict[str, Array]:
    """Each sample's offset of each parameter that varies, in that parameter's standard deviations."""
    numbers, seed = range(findings.results.sizes["sample"]), findings.study.seed
    offsets = {name: drawn_offsets(name, spread, seed, numbers) for name, spread in findings.variation.items()}
    scales = {
        name: offsets[name].std() if spread.fits else spread.deviation for name, spread in findings.variation.items()
    }
    return {name: own / scales[name] for name, own in offsets.items() if scales[name] > 0}


def _regression(values: Array, inputs: Array) -> tuple[Array, Array, float, float]:
    """A fit to the logarithms: absolute slopes, their upper limits, residual standard deviation, degrees of freedom."""
    known = np.isfinite(values)
    terms, count = np.column_stack([np.ones(known.sum()), inputs[known]]), inputs.shape[1]
    if (freedom := len(terms) - count - 1) < 1 or not values[known].mean():
        return np.full(count, np.nan), np.full(count, np.nan), np.nan, np.nan
    ratios = values[known] / values[known].mean()
    logs = np.log(ratios) if (ratios > 0.1).all() else ratios - 1
    slopes = np.linalg.lstsq(terms, logs)[0]
    deviation = float(np.linalg.norm(logs - terms @ slopes)) / math.sqrt(freedom)
    errors = deviation * np.sqrt(np.diag(np.linalg.pinv(terms.T @ terms)))
    return np.abs(slopes[1:]), (np.abs(slopes) + stdtrit(freedom, _CONFIDENCE) * errors)[1:], deviation, freedom


class _InSamples(NamedTuple):
    by_input: dict[str, Component]
    residual: xr.Dataset
    freedom: xr.Dataset


def _in_samples(findings: Findings) -> _InSamples:
    inputs = varied_inputs(findings)
    matrix = np.reshape([*inputs.values()], (len(inputs), findings.results.sizes["sample"])).T
    slopes, uppers, residual, freedom = xr.apply_ufunc(
        partial(_regression, inputs=matrix),
        findings.values,
        input_core_dims=[["sample"]],
        output_core_dims=[["input"], ["input"], [], []],
        vectorize=True,
    )
    by_input = {name: Component(slopes.isel(input=n), uppers.isel(input=n)) for n, name in enumerate(inputs)}
    return _InSamples(by_input, residual, freedom)


class _InScans(NamedTuple):
    parts: int
    cells: int
    within: xr.Dataset
    """The relative variance of a sample's box within one part."""
    among: xr.Dataset
    """That of the parts' means."""


def _in_scans(findings: Findings) -> _InScans | None:
    if SCANS not in findings.groups or findings.study.design:
        return None
    values, attrs, like = findings.headline_of(SCANS), findings.results.attrs, findings.once(_unknown).deviation
    parts = np.array(attrs["scan_parts"] or [0] * values.sizes["sample"])
    each = [over(values, mean_of(values)).isel(sample=parts == part) for part in np.unique(parts)]
    means = xr.concat([mean_of(own) for own in each], "sample")
    residuals = xr.concat([own - mean_of(own) for own in each], "sample")
    freedom = residuals.count("sample") - means.count("sample")
    within = (residuals**2).sum("sample") / freedom.where(freedom > 1) * attrs["scan_volume"]
    known = xr.zeros_like(like)
    return _InScans(len(each), len(parts), filled(within, known), filled(variance_of(means), known))


def _stated(findings: Findings, names: Iterable[str]) -> Component:
    by_input = findings.once(_in_samples).by_input
    return added(findings.once(_unknown), *(by_input[name] for name in names if name in by_input))


def _fitted(findings: Findings) -> Component:
    """From a calibration that lets its parameters vary as the scans' own fits do."""
    return _stated(findings, findings.variation.keys() - findings.study.variation.keys())


def _of_cells(findings: Findings) -> tuple[Component, xr.Dataset]:
    """Also the variance that the samples lack, if the scanned cells scatter more than they do."""
    samples, scans = findings.once(_in_samples), findings.once(_in_scans)
    ours, freedom = samples.residual**2, samples.freedom
    if scans is None:
        return Component.estimated(ours**0.5, freedom), 0 * ours
    if scans.parts == 1:
        ours = ours + _fitted(findings).deviation.fillna(0) ** 2
    own = scans.cells - scans.parts
    pooled = (own * scans.within + _BORROWED_FREEDOM * ours) / (own + _BORROWED_FREEDOM)
    variance = xr.apply_ufunc(np.fmax, ours, pooled)
    # More samples cannot show more of the real scatter than the scans hold.
    freedom = xr.where(pooled > ours, own + _BORROWED_FREEDOM, freedom.clip(max=scans.cells - 1 + _BORROWED_FREEDOM))  # type: ignore[no-untyped-call]
    return Component.estimated(variance**0.5, freedom), variance - ours


def _of_scanned_parts(findings: Findings) -> Component:
    scans = findings.once(_in_scans)
    if scans is None or scans.parts < 2:
        return findings.once(_unknown)
    means = Component.estimated(scans.among**0.5, scans.parts - 1)
    # A part's mean also holds the scatter of its few scanned cells. Only repeated cells measure that for certain.
    noise = scans.within.fillna(findings.once(_in_samples).residual ** 2).fillna(0) * scans.parts / scans.cells
    noise = noise / findings.results.attrs["scan_volume"]
    estimate, upper = means.deviation**2 - noise, means.upper**2 - noise.where(scans.within.notnull(), 0)
    return Component(estimate.clip(0) ** 0.5, xr.apply_ufunc(np.maximum, upper, noise / 4) ** 0.5)


def _of_weighings(findings: Findings) -> Component:
    if len(weighings := findings.study.weighings) < 2:
        return findings.once(_unknown)
    deviation = abs(findings.once(of_solid_fraction)) * float(np.log(weighings).std(ddof=1))
    return Component.estimated(deviation, len(weighings) - 1)


def _stated_geometry(findings: Findings) -> Component:
    stated = _stated(findings, findings.study.variation.keys() - set(_CONSTANTS))
    return _largest(stated, _of_weighings(findings))


def scanned_parts_error(findings: Findings) -> xr.Dataset | None:
    """The relative half width that the mean has, because the scanned parts are only a few of all parts."""
    if (scans := findings.once(_in_scans)) is None:
        return None
    half = float(ndtri(0.975)) * _stated_geometry(findings).deviation
    if 1 < scans.parts < scans.cells:
        half = xr.apply_ufunc(np.fmax, half, float(stdtrit(scans.parts - 1, 0.975)) * scans.among**0.5)
    return half / math.sqrt(scans.parts)


def _among_tests(designs: Sequence[Sequence[Observation]]) -> tuple[float, int, float, int]:
    """The variance that the specimens of a build add to that of the builds' means; the latter; and their freedoms."""
    within, among, sizes = [], [], []
    for observations in designs:
        for specimen in {one.specimen for one in observations}:
            alike = [one for one in observations if one.specimen == specimen]
            builds = [
                np.array([one.log_ratio for one in alike if one.build == name]) for name in {one.build for one in alike}
            ]
            means = np.array([logs.mean() for logs in builds])
            within += [(logs.var() * len(logs), len(logs) - 1) for logs in builds]
            among.append((means.var() * len(means), len(means) - 1))
            sizes += [len(logs) for logs in builds]
    (squares, freedom), (build_squares, build_freedom) = (np.sum(own or [(0, 0)], axis=0) for own in (within, among))
    not_in_means = 1 - np.mean(np.reciprocal(sizes, dtype=float)) if build_freedom else 1
    return (
        not_in_means * squares / max(freedom, 1),
        int(freedom),
        build_squares / max(build_freedom, 1),
        int(build_freedom),
    )


def _of_tests(findings: Findings, chain: Sequence[Evidence]) -> tuple[Component, Component]:
    like = findings.once(_unknown).deviation
    found = [like.copy() for _ in range(4)]
    for name in map(str, like):
        # A result that was not itself tested takes the largest scatter among those that the same constant decides.
        alike = {quantity for evidence in chain for quantity in speaking_of(evidence, name, findings.meaning(name))}
        quantities = [name] if name in alike else sorted(alike) or [name]
        each = [_among_tests([evidence.of(quantity) for evidence in chain]) for quantity in quantities]
        for part, value in zip(found, max(each, key=lambda own: own[0] + own[2]), strict=True):
            part[name] = xr.full_like(like[name], value)
    return Component.estimated(found[0] ** 0.5, found[1]), Component.estimated(found[2] ** 0.5, found[3])


class Variability(NamedTuple):
    cell: Component
    """Of one sample's box, within a part."""
    part: Component
    build: Component
    lacking: xr.Dataset
    """The relative variance that all three have beyond that of the samples."""

    @property
    def is_measured(self) -> xr.Dataset:
        """Whether anything shows how much parts differ."""
        return self.part.deviation.notnull() | self.build.deviation.notnull()


def variability(findings: Findings, chain: Sequence[Evidence]) -> Variability:
    """`chain` is what lab tests showed."""
    scans, stated = findings.once(_in_scans), findings.study.variation
    fitted = findings.once(_unknown)
    if scans and scans.parts > 1:
        fitted = Component.estimated(_fitted(findings).deviation, scans.parts - 1)
    geometry = _largest(_stated_geometry(findings), _of_scanned_parts(findings), fitted)
    (cell, lacking), (tested, build) = _of_cells(findings), _of_tests(findings, chain)
    # A solid whose modulus varies says nothing of how much the strength does, nor the reverse.
    rows = {name: findings.meaning(str(name)) for name in findings.values}
    bears = xr.Dataset({name: row.is_own or row.proportional_to in stated for name, row in rows.items()})
    solid = Component(*(own.where(bears | geometry.deviation.notnull()) for own in _stated(findings, _CONSTANTS)))
    part = _largest(added(geometry, solid), tested)
    drawn = added(_stated(findings, stated), fitted).deviation.fillna(0)
    lacking = lacking.fillna(0) + (added(part, build).deviation.fillna(0) ** 2 - drawn**2).clip(0)
    return Variability(cell, part, build, lacking)
