"""A study's mean material, for the finite-element model of a part."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Status
from uqengine.analyses.stiffness import STIFFNESS
from uqengine.analyses.yield_surface.envelope import SURFACE_STRENGTH
from uqengine.errors import InputError
from uqengine.export.card import NOT_FOR_CALCULIX, Card, checked_stiffness, hardening_table, write_cards
from uqengine.export.criteria import NAMES, fitted_criteria, misfit_remarks
from uqengine.export.orthotropy import COUPLINGS, is_orthotropic, orthotropic_part, relative_couplings
from uqengine.mechanics.materials.hardening import Table
from uqengine.mechanics.voigt import dyad
from uqengine.parts.surface import PartCheck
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
from uqengine.studies.prediction.density import is_graded
from uqengine.studies.prediction.distribution import corrected_values
from uqengine.variables import FINAL_STRESS, FRACTION, MODULUS, STRENGTH
from uqkernels.arrays import Array


def mean_density(findings: Findings, fractions: xr.DataArray) -> float | None:
    shares = fractions.values if fractions.ndim else [1 - fractions.item(), fractions.item()]
    materials = [findings.study.materials[label] for label in range(len(shares))]
    densities = [material.density for material in materials]
    return None if None in densities else float(np.dot(shares, np.array(densities, float)))


def _check_quantile(level: float, solved: int) -> None:
    if solved < (needed := samples_needed(max(level, 1 - level)) // 10):
        raise InputError(f"the quantile {level:g} needs at least {needed} samples, and {solved} are solved")


def _quantile_factor(findings: Findings, point: Mapping[str, float], level: float) -> float:
    moduli = abs(at_point(findings.once(corrected_values), findings.swept, point)[MODULUS])
    moduli = moduli.dropna("load", how="all").mean("load", skipna=False).dropna("sample")
    _check_quantile(level, moduli.size)
    return float(np.quantile(moduli, level) / moduli.mean())


def ratio_of_sums(theirs: xr.DataArray, ours: xr.DataArray) -> float:
    """Over the loads for which both have a value. NaN if there are none."""
    above, below = (float(values.where(np.isfinite(theirs * ours)).sum()) for values in (theirs, ours))
    return above / below if above and below else np.nan


def _means(findings: Findings) -> tuple[xr.Dataset, xr.Dataset]:
    """The means, extrapolated if the study asks for that; and for each such result, where that was not possible."""
    twins = finished(findings.groups[COARSE], partial=True) if COARSE in findings.groups else None
    means, failed = summarized(finished(findings.results), twins).sel(statistic="mean", drop=True), xr.Dataset()
    limits = limits_of(findings, SAMPLES) if findings.study.resolution == "extrapolate" else xr.Dataset()
    for name in limits:
        limit = limits[name].sel(statistic="estimate", drop=True)
        # A curve or a stiffness is extrapolated as a whole, or not at all.
        whole = [dim for dim in limit.dims if dim not in ("load", *findings.swept)]
        failed[name] = (limit.isnull() & means[name].notnull()).any(whole)
        means[name] = limit.where(~failed[name], means[name])
    return means, failed


def extrapolation_warnings(findings: Findings, point: Mapping[str, float]) -> Iterator[str]:
    """At all points of the sweep that have these values."""
    failed = findings.once(_means)[1]
    failed = failed.sel({dim: value for dim, value in point.items() if dim in failed.dims})
    what = ["the stiffness"] if "stiffness" in failed and failed["stiffness"].any() else []
    of_loads = [failed[name] for name in (MODULUS, STRENGTH, "stress") if name in failed]
    for label in failed["load"].values if of_loads else ():
        what += [f"load {label}"] * any(own.sel(load=label).any() for own in of_loads)
    if what:
        yield (
            f"A coarser grid has no result for {' and '.join(what)}. The card takes those means from the samples' own "
            "grid, so they are not corrected for the discretisation error. See uqengine status, and run the study "
            "again."
        )


def _to_the_answer(
    findings: Findings, means: xr.Dataset, point: Mapping[str, float], name: str = MODULUS, load: int | None = None
) -> float:
    """The factor that takes these means to the study's answer. NaN if it has no such value."""
    total = answer_of(findings)[[name]].sel(statistic="estimate", drop=True)
    theirs, ours = (
        values[name] if load is None else values[name].isel(load=load)
        for values in (at_point(total, findings.swept, point), means)
    )
    return ratio_of_sums(theirs, ours)


def _corrections(findings: Findings, is_extrapolated: bool) -> str:
    """Why the means are scaled, in words."""
    reasons = {"model": "the scans' own response", "tests": "the tests"}
    reasons |= {} if is_extrapolated else {"grid": "the grid's error"}
    errors = findings.once(errors_by_source)
    found = [words for source, words in reasons.items() if source in errors and errors[source].factor[MODULUS].count()]
    return (
        f", like the reported result, to correct for {' and '.join(found)}"
        if found
        else " to match the reported result"
    )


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
    words = f", scaled like the reported result: by {at_yield:.4f} at yield, and by {at_end:.4f} at its end"
    return tuple(zip(plastic.tolist(), flow.tolist(), strict=True)), words * (
        abs(at_yield - 1) + abs(at_end - 1) > 1e-6
    )


def check_request(findings: Findings, point: Mapping[str, float], quantile: float | None, load: int | None) -> None:
    """Refuses what the store cannot give, before any statistics are computed."""
    results = findings.results
    if "stiffness" not in results:
        raise InputError("a material card needs the 6×6 stiffness; add stiffness = true to the study, and run it again")
    solved = int((at_point(results[[STIFFNESS.status]], findings.swept, point)[STIFFNESS.status] == Status.DONE).sum())
    if not solved:
        raise InputError("a material card needs the 6×6 stiffness, and no sample's is solved; see uqengine status")
    if quantile is not None:
        _check_quantile(quantile, solved)
    if load is not None and (load >= results.sizes.get("load", 0) or results["direction"][load].isnull().any()):
        raise InputError(f"the hardening needs a uniaxial load, and the study has none with the number {load}")


def elasticity(mean: Array, samples: Array) -> tuple[Array, str]:
    """The card's stiffness, and a sentence that says whether it is orthotropic."""
    largest = f"{100 * np.abs(relative_couplings(mean)).max():.1f} % of the diagonal terms"
    mean = checked_stiffness(mean)
    if mean[COUPLINGS].any() and not is_orthotropic(samples):
        return mean, f"The stiffness is fully anisotropic, because its coupling terms reach {largest}."
    return orthotropic_part(mean), (
        f"The stiffness is written as orthotropic. Its coupling terms, at most {largest}, are negligible or within "
        "their uncertainty of zero."
    )


def mean_card(findings: Findings, point: Mapping[str, float], quantile: float | None, load: int | None) -> Card:
    """The corrected mean material, with the hardening under this load if one is given."""
    check_request(findings, point, quantile, load)
    means, failed = findings.once(_means)
    means = at_point(means, findings.swept, point)
    is_extrapolated = "stiffness" in failed and not at_point(failed, findings.swept, point)["stiffness"]
    values = at_point(finished(findings.results), findings.swept, point)
    samples = values["stiffness"].dropna("sample").transpose("sample", "i", "j")
    grid = "" if findings.study.resolution and not failed else ", not corrected for the discretisation error"
    grid = ", extrapolated to the grid-converged value" if is_extrapolated else grid
    unit = f" Stresses are in {findings.settings.unit}." if findings.settings.unit else ""
    stiffness, symmetry = elasticity(means["stiffness"].values, samples.values)
    remarks = [f"The mean of {len(samples)} samples of {findings.box}{grid}.{unit}", symmetry]
    factor, further, table = float(np.nan_to_num(_to_the_answer(findings, means, point), nan=1)), 1.0, None
    if abs(factor - 1) > 1e-6:
        remarks.append(f"The stiffness is scaled by {factor:.4f}{_corrections(findings, bool(failed))}.")
    if quantile is not None:
        further = _quantile_factor(findings, point, quantile)
        remarks.append(
            f"All stresses are scaled by {further:.4f}, to the {quantile:g} quantile of the samples' modulus."
        )
    if load is not None:
        table, scaling = _corrected_hardening(findings, means, point, load, factor)
        table = tuple((plastic, further * flow) for plastic, flow in table)
        remarks.append(f"The hardening is the mean curve under load {means['load'].values[load]}{scaling}.")
        if len(findings.study.shape) == 2:
            remarks.append(
                "Warning: The curve was solved in plane strain, but the card uses it as a uniaxial curve. In a "
                "plane-strain model the card is therefore up to 15 % too strong; use a 3D study."
            )
    if is_graded(findings):
        remarks.append(
            "Warning: The lattice is graded, and this card describes the whole graded sample as one uniform material. "
            "Its thinnest region is softer and yields earlier. For a card at each local density, use --density"
            + ("." if findings.stack else " on a study that has no grading and sweeps the structure's size.")
        )
    caveats = (*extrapolation_warnings(findings, point), *warnings_about(findings))
    remarks += [f"Warning: {message}" for message in caveats]
    return Card(factor * further * stiffness, mean_density(findings, means[FRACTION]), table, comments=remarks)


def _with_criterion(card: Card, findings: Findings, point: Mapping[str, float], load: int, name: str | None) -> Card:
    """With the named criterion, or else the one that fits the yield surface best, and with its misfit."""
    surface, direction = PartCheck(findings, point).mean.yielding, findings.results["direction"].values[load]
    fits = fitted_criteria(surface, card.stiffness, dyad(direction))
    name = name or min(fits, key=lambda own: fits[own].rms)
    remarks = [*card.comments, *misfit_remarks(fits, name, card.stiffness)]
    return replace(card, criterion=fits[name].criterion, comments=remarks)


def export_card(
    findings: Findings,
    path: str | os.PathLike[str],
    point: Mapping[str, float],
    quantile: float | None,
    load: int | None,
    program: str | None = None,
    criterion: str | None = None,
) -> list[str]:
    """Writes the mean card, and returns the remarks that the user should see."""
    has_surface = SURFACE_STRENGTH in findings.results and len(findings.study.shape) == 3
    if criterion in ("foam", "hill") and not has_surface:
        raise InputError(f"{NAMES[criterion]} is fitted to a yield surface; run a 3D study with yield_surface = true")
    card = mean_card(findings, point, quantile, load)
    if load is not None and has_surface:
        card = _with_criterion(card, findings, point, load, criterion if program == "abaqus" else "mises")
    remarks = list(card.comments)
    write_cards([replace(card, comments=[findings.settings.title, *remarks])], path, program)
    if load is not None and program is None and card.stiffness[COUPLINGS].any():
        remarks.append(f"Warning: This card is for Abaqus only. {NOT_FOR_CALCULIX}.")
    return remarks
