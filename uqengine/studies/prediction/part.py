"""From the samples to a part of many cells: its mean, its scatter and its tolerance limits."""

import math

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uqengine.analyses.registry import with_prefix
from uqengine.statistics.datasets import over
from uqengine.store.roles import FREE_SIDES, reference_of
from uqengine.studies.budget.total import answer_of, errors_by_source
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.distribution import variability_of
from uqengine.studies.prediction.variability import Component, added
from uqengine.variables import MODULUS, OWN_UNITS, STRENGTH

STATISTICS = ["mean", "deviation", "B_basis", "A_basis"]
DISCLAIMER = "These are estimates by analysis, and not certified design allowables."
_EXCEEDED = (0.9, 0.99)
_ONE_SIDED = float(ndtri(0.95) / ndtri(0.975))
"""From the half width of a two-sided 95 % interval to a one-sided limit."""
_BOUNDARY_LAYER = 0.5
"""The cells across a part that are taken to carry no load, if the effect of its free surfaces was not solved."""
_USUAL_PART = 27


def part_cells(findings: Findings) -> float:
    return findings.settings.cells or _USUAL_PART * max(findings.study.cells, 1)


def _greatest_of(count: float) -> tuple[float, float]:
    """The mean and the standard deviation of the greatest of so many standard normal values."""
    values = ndtri(((np.arange(4000) + 0.5) / 4000) ** (1 / max(count, 1)))
    return float(values.mean()), float(values.std())


def _cells_in_part(findings: Findings, cells: float) -> tuple[xr.Dataset, xr.Dataset]:
    """For each unit of the scatter of a sample's box: a part's shift to the worse, and the part's own scatter."""
    boxes, ndim = cells / max(findings.study.cells, 1), len(findings.study.shape)
    layers = max(boxes, 1) ** (1 / ndim)
    rules = {
        "mean": (0.0, boxes**-0.5),
        "weakest layer": tuple(np.divide(_greatest_of(layers), math.sqrt(boxes / layers))),
        # Gumbel's distribution, whose tail is longer than the normal one.
        "worst cell": (math.sqrt(6) / math.pi * math.log(max(boxes, 1)), 1.0),
    }
    shift, scatter = ({name: rules[findings.meaning(str(name)).in_part][n] for name in findings.values} for n in (0, 1))
    return xr.Dataset(shift), xr.Dataset(scatter)


def scatter_of_part(findings: Findings, cells: float) -> Component:
    """Its coefficient of variation. Where the variation between parts is not measured, this is a lower limit."""
    found = findings.once(variability_of)
    return added(found.cell.scaled(_cells_in_part(findings, cells)[1]), found.part, found.build)


def _measured_free_sides(findings: Findings) -> xr.Dataset:
    """The share of each result that a specimen of one cell across would lose, if the loss goes as 1/cells."""
    if FREE_SIDES not in findings.groups:
        return xr.Dataset()
    specimen, periodic = (
        findings.headline_of(name).isel(sample=0, drop=True) for name in (FREE_SIDES, reference_of(FREE_SIDES))
    )
    across = float(np.exp(np.log(findings.groups[FREE_SIDES].attrs["cells"]).mean()))
    return (1 - over(specimen, periodic)).clip(0) * across


def free_surface_factors(findings: Findings, cells: float) -> tuple[xr.Dataset, bool]:
    """Also whether all were solved. The bond of the platens may stiffen a specimen, which gets no credit."""
    factors, are_solved = xr.ones_like(findings.summary.sel(statistic="mean", drop=True)), True
    losses, ndim = _measured_free_sides(findings), len(findings.study.shape)
    across = cells ** (1 / ndim)
    for name in map(str, factors):
        row = findings.meaning(name)
        if not row.proportional_to or with_prefix(row.prefix or "").is_specimen(findings.study):
            continue
        if known := [losses[own] for own in (name, STRENGTH, MODULUS) if own in losses and losses[own].count()]:
            loss = known[0].max() / across
            if "load" in factors[name].dims:
                loss = (known[0].reindex(load=factors["load"].values).reset_coords(drop=True) / across).fillna(loss)
        else:
            # Without cells, a sample is taken as ten features across.
            features = across if findings.study.cells else 10 * across
            loss, are_solved = xr.DataArray(1 - max(1 - _BOUNDARY_LAYER / features, 0) ** (ndim - 1)), False
        factors[name] = factors[name] * (1 - loss).clip(0)
    return factors, are_solved


def part_values(findings: Findings, cells: float) -> xr.Dataset:
    """The limits of the mean and of the scatter are joined by the method of variance estimates recovery (MOVER)."""
    found, total = findings.once(variability_of), findings.once(errors_by_source)["total"]
    scatter, (shift, _) = findings.once(scatter_of_part, cells), _cells_in_part(findings, cells)
    answer = answer_of(findings).sel(statistic="estimate", drop=True) * free_surface_factors(findings, cells)[0]
    cell, table = Component(*(part.fillna(0) for part in found.cell)), xr.Dataset()
    for name in map(str, answer):
        is_high_bad = findings.meaning(name).larger_is_worse
        worse, side = (1, total.relative[1][name]) if is_high_bad else (-1, total.relative[0][name].clip(max=0.999))
        of_mean = _ONE_SIDED * abs(xr.apply_ufunc(np.log1p, worse * side))
        mean = answer[name] * xr.apply_ufunc(np.exp, worse * shift[name] * cell.deviation[name])
        rows = [mean, abs(mean) * scatter.deviation[name]]
        for quantile in ndtri(_EXCEEDED):
            usual, widest = (
                shift[name] * own[name] + quantile * part[name] for own, part in zip(cell, scatter, strict=True)
            )
            margin = usual + (of_mean**2 + (widest - usual) ** 2) ** 0.5
            to_median = 0 if is_high_bad else scatter.deviation[name] ** 2 / 2
            limit = answer[name] * xr.apply_ufunc(np.exp, worse * margin - to_median)
            rows.append(limit.where(found.is_measured[name] & (findings.meaning(name).units != OWN_UNITS)))
        table[name] = xr.concat(rows, "statistic").assign_attrs(findings.values[name].attrs)
    return table.assign_coords(statistic=STATISTICS).assign_attrs(cells=float(cells), note=DISCLAIMER)
