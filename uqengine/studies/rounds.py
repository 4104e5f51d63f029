"""How many samples a study solves: it grows in rounds, each decided by the results so far alone."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from uqengine.analyses.registry import declarations_in
from uqengine.statistics.finished import headline
from uqengine.statistics.multifidelity import coarse_per_fine
from uqengine.statistics.summary import relative_errors
from uqengine.store.roles import COARSE, SAMPLES
from uqengine.store.schema import Layout
from uqengine.studies.study import MAX_SAMPLES, Study
from uqengine.variables import FINAL_STRESS, MODULUS

FIRST_ROUND = 16
# In the time that one iteration takes for one voxel. Clocks would make the counts differ from run to run.
_COST_OF_A_SOLVE, _COST_OF_AN_ITERATION, _COST_OF_GREY = 2e5, 4e3, 1.2


def first_counts(study: Study, stored: Mapping[str, int]) -> dict[str, int]:
    samples = max(stored.get(SAMPLES, 0), min(FIRST_ROUND, study.samples)) if study.precision else study.samples
    return {SAMPLES: samples, COARSE: max(stored.get(COARSE, 0), samples)}


def _cost(results: xr.Dataset, voxels: float, drawn: int) -> float:
    """Of one sample with all its solves, each of which draws it first."""
    counts = np.hstack(
        [
            results[name].values.reshape(results.sizes["sample"], -1)
            for name in (f"{own.prefix}iterations" for own in declarations_in(results) if own.has_coarse_twin)
        ]
    )
    return float(
        np.where(counts, counts * (voxels + _COST_OF_AN_ITERATION) + _COST_OF_A_SOLVE + drawn, 0).sum(axis=1).mean()
    )


def _coarse_count(study: Study, groups: Mapping[str, xr.Dataset], layouts: Mapping[str, Layout]) -> int:
    samples, voxels = layouts[SAMPLES].samples, layouts[SAMPLES].grid.size
    fine, pilot = groups[SAMPLES], groups[COARSE].isel(sample=slice(samples))
    costs = _cost(fine, voxels, voxels), _cost(pilot, _COST_OF_GREY * layouts[COARSE].grid.size, voxels)
    fine, pilot = headline(fine, partial=True), headline(pilot, partial=True)
    names = [name for name in (MODULUS, FINAL_STRESS) if name in pilot]
    names = [study.precision.quantity] if study.precision and study.precision.quantity in pilot else names
    ratio = coarse_per_fine(fine[names], pilot[names], costs[0] / costs[1] if costs[1] else 0)
    return min(math.ceil(ratio * samples), MAX_SAMPLES)


def next_counts(study: Study, groups: Mapping[str, xr.Dataset], layouts: Mapping[str, Layout]) -> dict[str, int]:
    """The counts as they are, if the study is complete."""
    samples, coarse = layouts[SAMPLES].samples, layouts[COARSE].samples if study.multifidelity else 0
    if study.multifidelity and (wanted := _coarse_count(study, groups, layouts)) > coarse:
        return {SAMPLES: samples, COARSE: wanted}
    if study.precision:
        errors = relative_errors(groups[SAMPLES], study.precision.quantity, groups.get(COARSE))
        excess = errors.values.max() / study.precision.within
        if excess > 1:  # At most twice as many, since few samples give their spread poorly.
            samples = min(math.ceil(samples * min(max(excess**2, 1.1), 2)), study.samples)
    return {SAMPLES: samples, COARSE: max(coarse, samples)}
