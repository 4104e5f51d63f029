"""The one corrected distribution from which the tails, the plots, the probabilities and the cards all come."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uqengine.analyses.registry import declarations_in
from uqengine.statistics.datasets import mean_of, over, variance_of
from uqengine.store.roles import DESIGN, DESIGNED
from uqengine.studies.budget.convergence import convergence
from uqengine.studies.budget.total import answer_of, errors_by_source
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence
from uqengine.studies.lab_tests.correction import share_of_hardening
from uqengine.studies.prediction.variability import Variability, variability
from uqengine.variables import MODULUS, OWN_UNITS
from uqkernels.arrays import Array

_LEAST_TO_WIDEN = 3


def variability_of(findings: Findings) -> Variability:
    return variability(findings, all_evidence(findings))


def _further_scatter(ratios: xr.Dataset) -> xr.Dataset:
    """Normal scores in a seeded order, with a variance of 1 and no correlation with the samples."""
    count = ratios.sizes["sample"]
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
    own, noise = ratios - 1, 0 * ratios + xr.DataArray(scores, dims="sample")
    noise = noise - mean_of(noise)
    noise = noise - own * over((own * noise).sum("sample"), (own * own).sum("sample")).fillna(0)
    return over(noise, variance_of(noise) ** 0.5).where(ratios.count("sample") >= _LEAST_TO_WIDEN).fillna(0)


def corrected_values(findings: Findings) -> xr.Dataset:
    """The samples' headline results, with the answer's mean and with all the scatter for which there is evidence."""
    values, estimate = findings.values, answer_of(findings).sel(statistic="estimate", drop=True)
    ratios = over(values, mean_of(values))
    extra = findings.once(variability_of).lacking ** 0.5 * _further_scatter(ratios)
    found = estimate * (ratios * xr.apply_ufunc(np.exp, extra))
    found = found * over(estimate, mean_of(found))
    kept = {name: values[name] for name in values if findings.meaning(str(name)).units == OWN_UNITS}
    arrays = {name: found[name].fillna(values[name]).transpose(*values[name].dims) for name in values} | kept
    return values.assign({name: array.assign_attrs(values[name].attrs) for name, array in arrays.items()})


def corrected_baseline(findings: Findings, group: str) -> xr.Dataset:
    """The headline results of the drawing or the scans, corrected for their grid as the answer is for its own."""
    values, limits = findings.baselines[group], findings.once(convergence)
    factors = None
    if group in limits:
        factors = over(limits[group][0].sel(statistic="estimate", drop=True), mean_of(values))
    elif group == DESIGNED:
        factors = findings.once(errors_by_source)["grid"].factor
    return values.assign(
        {
            name: (values[name] * factor.fillna(1)).assign_attrs(values[name].attrs)
            for name, factor in (factors or {}).items()
            if name in values
        }
    )


def with_corrected_curves(results: xr.Dataset, raw: xr.Dataset, corrected: xr.Dataset) -> xr.Dataset:
    """A group's results, with its curves and its stiffness scaled as their headline values were.

    A curve keeps its plastic strains. Its stresses follow the strength and the final stress, and its elastic strains
    the modulus.
    """
    factors, changed = over(corrected, raw), dict[str, xr.DataArray]()
    for curve in (analysis.curve for analysis in declarations_in(results) if analysis.curve):
        stiffer = factors[curve.modulus].fillna(1) if curve.modulus in factors else xr.DataArray(1.0)
        stronger = (factors[curve.strength] if curve.strength in factors else xr.DataArray(np.nan)).fillna(stiffer)
        stress, strain = results[curve.stress].compute(), results[curve.strain].compute()
        if curve.final in factors:
            share = share_of_hardening(*(abs(own) / raw[curve.strength] for own in (stress, raw[curve.final])))
            stronger = stronger ** (1 - share) * factors[curve.final].fillna(stronger) ** share
        changed[curve.stress] = stress * stronger
        if curve.modulus in raw:
            elastic = (stress / raw[curve.modulus].where(raw[curve.modulus] != 0)).fillna(0)
            changed[curve.strain] = strain + elastic * (stronger / stiffer - 1)
    if "tangent_modulus" in results and "stress" in changed:
        rise, run = (changed[name] - changed[name].shift(step=1, fill_value=0) for name in ("stress", "strain"))
        changed["tangent_modulus"] = rise / run.where(abs(run) > 1e-15)
    if MODULUS in factors:
        changed |= {name: results[name] * factors[MODULUS].fillna(1) for name in (MODULUS,) if name in results}
        changed |= {
            name: results[name] * factors[MODULUS].fillna(1).mean("load") for name in ("stiffness",) if name in results
        }
    return results.assign({name: values.assign_attrs(results[name].attrs) for name, values in changed.items()})


def systematic_error(findings: Findings) -> xr.Dataset:
    """The relative half width that the whole distribution has, beyond what its few samples leave."""
    errors = findings.once(errors_by_source)
    total = xr.apply_ufunc(np.fmax, *errors["total"].relative)
    variance: xr.Dataset = total**2 - errors["sampling"].above.fillna(0) ** 2
    return variance.clip(0).fillna(0) ** 0.5


def corrected_reserve(findings: Findings) -> Array | None:
    """A design's modulus over the required one, and its interval, with the least of the answer's corrections."""
    design = findings.groups.get(DESIGN, xr.Dataset())
    if not design.attrs.get("converged") or "reserve" not in design or MODULUS not in findings.values:
        return None
    factor = findings.once(errors_by_source)["total"].factor[MODULUS]
    return np.asarray(design["reserve"].values * float(factor.fillna(1).min()))
