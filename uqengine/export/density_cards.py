"""Material cards at any relative density, for the finite-element model of a graded part."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.export.card import NOT_FOR_CALCULIX, Card, checked_stiffness, hardening_table, write_cards
from uqengine.export.material_card import (
    check_request,
    elasticity,
    extrapolation_warnings,
    mean_card,
    mean_density,
    ratio_of_sums,
)
from uqengine.export.orthotropy import COUPLINGS
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table
from uqengine.statistics.datasets import mean_of
from uqengine.statistics.finished import finished
from uqengine.store.roles import LAYER, LAYERS
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.density import DENSITY, Series, density_table, density_warnings
from uqengine.variables import FRACTION, MODULUS, STRENGTH
from uqkernels.arrays import Array

_MANDEL = np.outer(*[np.sqrt([1, 1, 1, 2, 2, 2])] * 2)
"""These factors turn a Voigt stiffness into a matrix whose eigenvalues do not depend on the axes."""


def _of_eigenvalues(function: np.ufunc, matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def _layer_cards(findings: Findings, series: Series, at: Mapping[str, float], load: int | None) -> Iterator[Card]:
    """Each layer's mean, scaled to its corrected modulus and yield strength."""
    point = {dim: findings.results[dim].values[0] for dim in findings.swept} | dict(at)
    check_request(findings, point, None, load)
    solved = finished(findings.groups[LAYERS]).sel(point, drop=True)
    for layer in series.results[LAYER].values:
        own, answer = solved.sel({LAYER: layer}), series.results.sel({LAYER: layer, "statistic": "estimate"})
        means = mean_of(own)
        stiffer = float(np.nan_to_num(ratio_of_sums(answer[MODULUS], means[MODULUS]), nan=1))
        stiffness, _ = elasticity(means["stiffness"].values, own["stiffness"].dropna("sample").values)
        table = None
        if load is not None:
            curve = means.isel(load=load).dropna("step", subset=["strain"])
            stronger = float(np.nan_to_num(answer[STRENGTH].isel(load=load) / curve[STRENGTH], nan=stiffer))
            table = np.multiply(hardening_table(curve["strain"], curve["stress"], curve[MODULUS].item()), [1, stronger])
        yield Card(stiffer * stiffness, mean_density(findings, answer[FRACTION]), table)


def _hardening(series: Series, tables: Sequence[Array], densities: Array) -> list[Table]:
    """The flow stresses are interpolated at equal plastic strains, as far as the shortest curve goes."""
    end = min(table[-1, 0] for table in tables)
    strains = np.unique([0, *np.geomspace(end / 128, end, 15), min(OFFSET_STRAIN, end)])
    flows = np.exp(series.interpolated(np.log([np.interp(strains, *table.T) for table in tables]), densities))
    return [tuple(zip(strains.tolist(), np.maximum.accumulate(flow).tolist(), strict=True)) for flow in flows]


def _intervals(results: xr.Dataset, load: int | None) -> str:
    """Of one density, under the hardening's load or else the first."""
    found = []
    for name, words in {MODULUS: "Young's modulus", STRENGTH: "the yield strength"}.items():
        if name in results and np.isfinite(own := results[name].isel(load=load or 0)).all():
            found.append(f"{words} is {own.values[0]:.4g} ({own.values[1]:.4g} to {own.values[2]:.4g})")
    label = results["load"].values[load or 0]
    return f"Under load {label}, {' and '.join(found)}, with 95 % confidence intervals." if found else ""


def density_cards(
    findings: Findings,
    series: Series,
    densities: Array,
    at: Mapping[str, float],
    quantile: float | None,
    load: int | None,
) -> list[Card]:
    """One for each density. The stiffness is interpolated as its logarithm, which keeps it positive definite."""
    names = [f"DENSITY_{round(1000 * density):03d}" for density in densities]
    if len(set(names)) < len(names):
        raise InputError("the cards are named by the relative density in thousandths, so two densities are too close")
    if series.dim == LAYER:
        if quantile is not None:
            raise InputError("the cards of a graded lattice's layers are of the mean; leave out --quantile")
        solved = list(_layer_cards(findings, series, at, load))
    else:
        point = {dim: findings.results[dim].values[0] for dim in findings.swept} | dict(at)
        points = (point | {series.dim: value} for value in series.results[series.dim].values)
        solved = [mean_card(findings, own, quantile, load) for own in points]
    given = np.array([checked_stiffness(card.stiffness) for card in solved])
    logs = series.interpolated(_of_eigenvalues(np.log, given * _MANDEL), densities)
    stiffnesses = np.where(given.any(axis=0), _of_eigenvalues(np.exp, logs) / _MANDEL, 0)
    masses = np.exp(series.interpolated(np.log([card.density or np.nan for card in solved]), densities))
    tables = None if load is None else _hardening(series, [np.array(card.hardening) for card in solved], densities)
    results = density_table(findings, series, densities)
    return [
        Card(
            stiffnesses[number],
            float(masses[number]) if masses[number] > 0 else None,
            tables[number] if tables else None,
            name,
            [f"The relative density is {densities[number]:.4g}.", _intervals(results.isel({DENSITY: number}), load)],
        )
        for number, name in enumerate(names)
    ]


def export_density_cards(
    findings: Findings,
    series: Series,
    densities: Array,
    path: str | os.PathLike[str],
    at: Mapping[str, float],
    quantile: float | None,
    load: int | None,
    program: str | None,
) -> list[str]:
    """Writes the cards into one file, and returns the remarks that the user should see."""
    first, *others = cards = density_cards(findings, series, densities, at, quantile, load)
    listed = ", ".join(f"{density:.3g}" for density in series.densities)
    unit = f" Stresses are in {findings.settings.unit}." if findings.settings.unit else ""
    remarks = [
        f"The materials are {', '.join(card.name for card in cards)}, named by their relative density in thousandths. "
        f"They are interpolated between the corrected means at the densities {listed}.{unit}"
    ]
    if load is not None:
        remarks.append(
            "Von Mises plasticity keeps the volume, and a lattice does not. A face that is bonded to a stiff plate "
            "therefore makes the model too strong; let it slide. Check that the plastic strain in the lightest "
            f"elements stays below {first.hardening[-1][0]:.2g}, where the solved curves end."
        )
    if quantile is not None:
        remarks.append(f"All stresses are scaled to the {quantile:g} quantile of the samples' modulus.")
    caveats = [*density_warnings(findings, series, densities), *warnings_about(findings)]
    if series.dim != LAYER:
        caveats += extrapolation_warnings(findings, at)
    if load is not None and len(findings.study.shape) == 2:
        caveats.append("The curves were solved in plane strain, but the cards use them as uniaxial; use a 3D study.")
    if load is not None and program is None and any(card.stiffness[COUPLINGS].any() for card in cards):
        caveats.append(f"These cards are for Abaqus only. {NOT_FOR_CALCULIX}.")
    remarks += [f"Warning: {message}" for message in caveats]
    write_cards([replace(first, comments=[findings.settings.title, *remarks, *first.comments]), *others], path, program)
    return remarks
