"""The correction that lab tests imply. docs/guides/lab_tests.md gives the reasoning.

Thinner members and a weaker solid can explain the same tests, but they carry differently to other results and other
designs. So many splits between the two are drawn, and weighted by whatever else is known.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uqengine.statistics.datasets import filled
from uqengine.store.roles import reference_of
from uqengine.studies.budget.powers import of_solid_fraction
from uqengine.studies.budget.sources import Error
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence, along, member_widths, own_evidence
from uqengine.studies.lab_tests.evidence import Evidence, MeanRatio, speaking_of
from uqengine.variables import FINAL_STRESS, MODULUS, PEAK, STRENGTH
from uqkernels.arrays import Array

_DRAWS = 1200
_SHARE_OF_SURPRISES, _SURPRISE = 0.02, 0.25
"""So much of the prior is a change of the solid fraction of this size, whatever the tests say."""
_TRANSFER_ERROR, _MODULUS_ERROR = 0.03, 0.08
"""How well the power laws predict another design's test, and how well thinning alone predicts a measured modulus."""
_CARRIED_ERROR = 0.1
"""The standard error that a correction gains on another design, as a share of itself: both hypotheses are idealised."""
_LEAST_POWER, _STRAIGHT = 0.2, 0.9
_OF_SPECIMEN_GRID = 0.02
"""The half width that a specimen on coarser voxels than the samples' adds."""


class Correction(NamedTuple):
    error: Error
    is_measured: xr.Dataset
    """1 for the results that the study's own tests measure directly, and else 0."""


def _log_fraction(thinning: Array, width_ratio: Any = 1.0) -> Array:
    """One shift of the surface changes the solid fraction in inverse proportion to the members' width."""
    return np.asarray(np.log1p(np.clip(thinning * width_ratio, -0.9, None)))


def width_ratio(tested: Evidence, width: Any, box_size: float | None) -> Any:
    """The tested members' width over another. Unless both boxes have a size, they are taken as equal."""
    return tested.width / width * (tested.box_size / box_size if tested.box_size and box_size else 1.0)


def _prior(evidence: Evidence) -> tuple[Array, Array]:
    """Relative changes of the solid fraction, and their weights: in thirds none, all or a part of the difference."""
    quantity, even = evidence.quantities[0], (np.arange(_DRAWS) + 0.5) / _DRAWS
    if (power := evidence.powers[quantity]) < _LEAST_POWER:
        return np.zeros(1), np.ones(1)
    explained = (3 * even - 1).clip(0, 1) * MeanRatio.of(evidence.of(quantity)).mean / power
    weights = np.repeat([1 - _SHARE_OF_SURPRISES, _SHARE_OF_SURPRISES], _DRAWS)
    return np.expm1(np.append(explained, _SURPRISE * ndtri(even))), weights


def thinning_draws(chain: Sequence[Evidence]) -> Array:
    """Equally likely relative changes of the solid fraction in the last design, in a seeded order."""
    anchor = chain[-1]
    (thinning, weights), misfit = _prior(anchor), np.zeros(1)
    for other in chain:
        theirs = _log_fraction(thinning, width_ratio(anchor, other.width, other.box_size))
        if other.has_scans != anchor.has_scans:  # Its model already holds another share of the thinning.
            continue
        if other.fraction:
            misfit = misfit + ((theirs - other.fraction[0]) / other.fraction[1]) ** 2
        if MODULUS in other.quantities[1:]:
            found = MeanRatio.of(other.of(MODULUS))
            misfit = misfit + (other.powers[MODULUS] * theirs - found.mean) ** 2 / (_MODULUS_ERROR**2 + found.error**2)
        shared = [name for name in anchor.quantities if name in other.quantities and other is not anchor]
        for name in shared[:1]:
            ours, found = MeanRatio.of(anchor.of(name)), MeanRatio.of(other.of(name))
            expected = other.powers[name] * theirs + ours.mean - anchor.powers[name] * _log_fraction(thinning)
            misfit = misfit + (expected - found.mean) ** 2 / (_TRANSFER_ERROR**2 + ours.error**2 + found.error**2)
    cumulative = np.cumsum(weights * np.exp((misfit.min() - misfit) / 2))
    chosen = np.searchsorted(cumulative, (np.arange(_DRAWS) + 0.5) / _DRAWS * cumulative[-1])
    return np.random.default_rng(0).permutation(thinning[chosen])


def share_of_hardening(stress: xr.DataArray, end: xr.DataArray) -> xr.DataArray:
    """From 0 at yield to 1 at the end. Both are stresses over the yield strength."""
    return ((stress - 1) / (end - 1).clip(1e-6)).clip(0, 1).fillna(0)


def _following(
    findings: Findings, anchor: Evidence, thinning: Array, name: str, quantity: str | None
) -> tuple[Array, Array]:
    """A result's factor with the ends of its interval, [3, *cases], and whether each case is measured directly."""
    attrs, powers = findings.results.attrs, findings.once(of_solid_fraction)[name]
    is_own = anchor is findings.once(own_evidence)
    observations = anchor.of(quantity) if quantity else []
    powers = powers.fillna(anchor.powers[quantity]) if quantity else powers
    widths = width_ratio(anchor, member_widths(findings), attrs["box_size"]).fillna(1).broadcast_like(powers)
    if attrs["scan_checksums"] and not anchor.has_scans:  # The scans already show the thinner members.
        widths = 0 * widths
    matches = [along(findings, powers, one.axis, one.mode).broadcast_like(powers).values for one in observations]

    ends, is_measured = np.full((3, *powers.shape), np.nan), np.zeros(powers.shape)
    for case in np.ndindex(powers.shape):
        logs = powers.values[case] * _log_fraction(thinning, widths.values[case])
        middle, alike = logs.mean(), [one for one, match in zip(observations, matches, strict=True) if match[case]]
        if quantity:
            ratio = MeanRatio.of(alike or observations)
            logs = logs - anchor.powers[quantity] * _log_fraction(thinning)
            middle, logs = logs.mean() + ratio.mean, logs + ratio.at((np.arange(_DRAWS) + 0.5) / _DRAWS)
        sides = np.abs(np.quantile(logs, [0.025, 0.975], method="hazen") - middle)
        is_measured[case] = is_own and not findings.swept and bool(alike) and name in (alike[0].headline, FINAL_STRESS)
        if is_measured[case] and reference_of(alike[0].specimen) in findings.groups:
            sides = np.hypot(sides, _OF_SPECIMEN_GRID)
        elif quantity and not is_measured[case]:
            sides = np.hypot(sides, ndtri(0.975) * _CARRIED_ERROR * middle)
            sides = sides if is_own else np.hypot(sides, (alike or observations)[0].error)
        ends[(slice(None), *case)] = np.exp([middle, middle - sides[0], middle + sides[1]])
    return ends, is_measured


def _of_result(findings: Findings, anchor: Evidence, thinning: Array, name: str) -> tuple[Array, Array]:
    quantity = next(iter(speaking_of(anchor, name, findings.meaning(name))), None)
    return _following(findings, anchor, thinning, name, quantity)


def _of_final_stress(findings: Findings, anchor: Evidence, thinning: Array) -> tuple[Array, Array]:
    """It follows the modulus while the curve is straight, and then the tests from their yield to their peak."""
    means = abs(findings.summary.sel(statistic="mean"))
    ends, is_measured = _of_result(findings, anchor, thinning, FINAL_STRESS)
    if {STRENGTH, PEAK} <= set(anchor.quantities):
        at_yield, _ = _following(findings, anchor, thinning, FINAL_STRESS, STRENGTH)
        rise = anchor.of(PEAK)[0].predicted / anchor.of(STRENGTH)[0].predicted
        share = share_of_hardening(means[FINAL_STRESS] / means[STRENGTH], xr.DataArray(rise)).values
        ends = at_yield ** (1 - share) * ends**share
    strain = abs(findings.results["strain"].compute()).fillna(0).max(["sample", "step"])
    is_straight = (means[FINAL_STRESS] > _STRAIGHT * means[MODULUS] * strain) & means[STRENGTH].isnull()
    elastic, _ = _of_result(findings, anchor, thinning, MODULUS)
    return np.where(is_straight.values, elastic, ends), is_measured * means[STRENGTH].notnull().values


def correction_of(findings: Findings) -> Correction:
    """Its error is NaN where no test says anything."""
    like = findings.once(of_solid_fraction)
    factor, below, above = (filled(None, like) for _ in range(3))
    is_measured = xr.zeros_like(like)
    if chain := all_evidence(findings):
        thinning = thinning_draws(chain)
        for name in map(str, like):
            given, is_final = (findings, chain[-1], thinning), name == FINAL_STRESS and "strain" in findings.results
            (middle, lower, upper), measured = _of_final_stress(*given) if is_final else _of_result(*given, name)
            parts = (factor, middle), (below, middle - lower), (above, upper - middle), (is_measured, measured)
            for part, values in parts:
                part[name] = like[name].copy(data=values)
    return Correction(Error(factor, below, above), is_measured)
