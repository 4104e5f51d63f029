"""A study's mean material, for the finite-element model of a part."""

import os
from collections.abc import Mapping

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.export.card import hardening_table, write_card
from uqengine.mechanics.materials.hardening import Table
from uqengine.statistics.finished import finished
from uqengine.statistics.summary import summarized
from uqengine.statistics.tails import samples_needed
from uqengine.store.reader import at_point
from uqengine.store.roles import COARSE, SAMPLES
from uqengine.studies.budget.convergence import limits_of
from uqengine.studies.budget.total import answer_of, errors_by_source
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.correction import share_of_hardening
from uqengine.studies.prediction.distribution import corrected_values
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, STRENGTH

_AS_SOLVED = ", on a grid whose error is not taken out."


def _density(findings: Findings, fractions: xr.DataArray) -> float | None:
    shares = fractions.values if fractions.ndim else [1 - fractions.item(), fractions.item()]
    materials = [findings.study.materials[label] for label in range(len(shares))]
    densities = [material.density for material in materials]
    return None if None in densities else float(np.dot(shares, np.array(densities, float)))


def _quantile_factor(findings: Findings, point: Mapping[str, float], level: float) -> float:
    moduli = abs(at_point(findings.once(corrected_values), findings.swept, point)[MODULUS])
    moduli = moduli.dropna("load", how="all").mean("load", skipna=False).dropna("sample")
    if moduli.size < (needed := samples_needed(max(level, 1 - level)) // 10):
        raise InputError(f"the quantile {level:g} needs at least {needed} samples, and {moduli.size} are solved")
    return float(np.quantile(moduli, level) / moduli.mean())


def _to_the_answer(
    findings: Findings, means: xr.Dataset, point: Mapping[str, float], name: str = MODULUS, load: int | None = None
) -> float:
    """The factor that takes these means to the study's answer. NaN if it has no such value."""
    total = answer_of(findings)[[name]].sel(statistic="estimate", drop=True)
    theirs, ours = (
        float((values[name] if load is None else values[name].isel(load=load)).sum())
        for values in (at_point(total, findings.swept, point), means)
    )
    return theirs / ours if ours and theirs else np.nan


def _corrections(findings: Findings, is_extrapolated: bool) -> str:
    """Why the means are scaled, in words."""
    reasons = {"model": "the scans' own response", "tests": "the tests"}
    reasons |= {} if is_extrapolated else {"grid": "the grid's error"}
    errors = findings.once(errors_by_source)
    found = [words for source, words in reasons.items() if source in errors and errors[source].factor[MODULUS].count()]
    return f", as the answer is, to correct for {' and '.join(found)}" if found else " to the answer"


def _corrected_hardening(
    findings: Findings, means: xr.Dataset, point: Mapping[str, float], load: int, of_modulus: float
) -> tuple[Table, str]:
    """With the answer's yield strength and final stress; and how it was scaled, in words."""
    curve = means.isel(load=load).dropna("step", subset=["strain"])
    plastic, flow = np.transpose(hardening_table(curve["strain"], curve["stress"], curve[MODULUS].item()))
    at_yield = float(np.nan_to_num(_to_the_answer(findings, means, point, STRENGTH, load), nan=of_modulus))
    at_end = float(np.nan_to_num(_to_the_answer(findings, means, point, FINAL_STRESS, load), nan=at_yield))
    share = share_of_hardening(*(xr.DataArray(own) / curve[STRENGTH].item() for own in (flow, flow[-1]))).values
    flow = flow * at_yield ** (1 - share) * at_end**share
    words = f", scaled as the answer is: by {at_yield:.4f} at yield, and by {at_end:.4f} at its end"
    return tuple(zip(plastic.tolist(), flow.tolist(), strict=True)), words * (
        abs(at_yield - 1) + abs(at_end - 1) > 1e-6
    )


def export_card(
    findings: Findings,
    path: str | os.PathLike[str],
    point: Mapping[str, float],
    quantile: float | None,
    load: int | None,
) -> list[str]:
    """With the hardening under this load, if one is given. Returns the card's remarks."""
    if "stiffness" not in findings.results:
        raise InputError("a material card needs the 6×6 stiffness; add stiffness = true to the study, and run it again")
    values = finished(findings.results)
    means = summarized(
        values, finished(findings.groups[COARSE], partial=True) if COARSE in findings.groups else None
    ).sel(statistic="mean", drop=True)
    limits = limits_of(findings, SAMPLES) if findings.study.resolution == "extrapolate" else xr.Dataset()
    means = at_point(means.assign(limits.sel(statistic="estimate", drop=True) if limits else {}), findings.swept, point)
    stiffness, unit = at_point(values, findings.swept, point)["stiffness"], findings.settings.unit
    remarks = [
        f"The mean of {int(stiffness.count('sample').min())} samples of {findings.box}"
        + (
            ", extrapolated to the grid-converged value."
            if limits
            else "."
            if findings.study.resolution
            else _AS_SOLVED
        )
        + (unit and f" Stresses are in {unit}.")
    ]
    factor, further, table = float(np.nan_to_num(_to_the_answer(findings, means, point), nan=1)), 1.0, None
    if abs(factor - 1) > 1e-6:
        remarks.append(f"The stiffness is scaled by {factor:.4f}{_corrections(findings, bool(limits))}.")
    if quantile is not None:
        further = _quantile_factor(findings, point, quantile)
        remarks.append(
            f"All stresses are scaled by {further:.4f}, to the {quantile:g} quantile of the samples' modulus."
        )
    if load is not None:
        if load >= findings.results.sizes.get("load", 0) or findings.results["direction"][load].isnull().any():
            raise InputError(f"the hardening needs a uniaxial load, and the study has none with the number {load}")
        table, scaling = _corrected_hardening(findings, means, point, load, factor)
        table = tuple((plastic, further * flow) for plastic, flow in table)
        remarks.append(f"The hardening is the mean curve under load {means['load'].values[load]}{scaling}.")
    remarks += [f"Warning: {message}" for message in warnings_about(findings)]
    write_card(
        factor * further * means["stiffness"].values,
        path,
        _density(findings, means[FRACTION]),
        table,
        comments=[findings.settings.title, *remarks],
    )
    return remarks
