"""The scans' own response beside the samples', on one grid and within one boundary."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from uqengine.mechanics.materials.solids import Void
from uqengine.statistics.comparison import Comparison, compared
from uqengine.statistics.datasets import mean_of, over, variance_of
from uqengine.store.roles import LIKE_SAMPLES, LIKE_SCANS, SAMPLES, SCANS
from uqengine.studies.findings import Findings
from uqengine.variables import FINAL_STRESS, MODULUS, STRENGTH

_SAME_VOLUME = 0.95


@dataclass(frozen=True)
class Agreement:
    scans: xr.Dataset
    samples: xr.Dataset
    """As they would be on the scans' grid, within their boundary, and at their size."""
    variance: xr.Dataset
    """Relative, of the factor that took the samples there."""
    names: list[str]
    """The quantities of the comparison."""
    comparison: Comparison | None
    is_matched: bool
    """Whether the two really share a grid and a boundary. Only then can the scans correct the mean."""


def _stacked(values: xr.Dataset, names: list[str]) -> np.ndarray:
    return np.stack([values[name].transpose("sample", "load").values for name in names], axis=1)


def with_stated_solid(findings: Findings) -> xr.Dataset:
    """The samples' results without the variation of the solid, which the scans are solved without."""
    values = findings.values
    is_alone = sum(not isinstance(material, Void) for material in findings.study.materials.values()) == 1
    for parameter, stated in findings.results.attrs["solid"].items():
        drawn = xr.apply_ufunc(np.log, findings.results[parameter].compute() / stated)
        for name in (str(name) for name in values if findings.meaning(str(name)).proportional_to == parameter):
            sizes = xr.apply_ufunc(np.log, abs(values[name]).where(values[name] != 0))
            apart = (drawn - drawn.mean()).where(sizes.notnull())
            slope = (apart * (sizes - sizes.sum("sample") / sizes.count("sample").clip(1))).sum("sample")
            power = 1 if is_alone else (slope / (apart**2).sum("sample").clip(1e-12)).clip(0, 1)
            values = values.assign({name: values[name] * np.exp(-power * drawn)})
    return values


def are_smaller_specimens(findings: Findings) -> bool:
    """Between platens a result depends on the specimen's size, so such scans say nothing of the samples' mean."""
    return findings.study.boundary == "platens" and findings.results.attrs["scan_volume"] < _SAME_VOLUME


def agreement(findings: Findings) -> Agreement | None:
    if not findings.scans_compare or are_smaller_specimens(findings):
        return None
    scans = findings.headline_of(LIKE_SAMPLES if LIKE_SAMPLES in findings.groups else SCANS)
    # A costly analysis may be left out of some groups, and an older store lacks those that it did not yet solve there.
    shared = [name for name in scans if name in findings.values]
    shared = [name for name in shared if LIKE_SCANS not in findings.groups or name in findings.headline_of(LIKE_SCANS)]
    scans, samples = scans[shared], with_stated_solid(findings)[shared]
    variance = xr.zeros_like(mean_of(samples))
    if LIKE_SCANS in findings.groups:
        theirs, ours = xr.align(findings.headline_of(LIKE_SCANS, partial=True)[shared], findings.values[shared])
        theirs, ours = (values.where(theirs.notnull() & ours.notnull()) for values in (theirs, ours))
        factor = over(mean_of(theirs), mean_of(ours))
        variance = (variance_of(over(theirs - factor * ours, mean_of(theirs))) / theirs.count("sample").clip(1)).fillna(
            0
        )
        samples = samples * factor
    mean = mean_of(samples)
    samples = mean + (samples - mean) / findings.results.attrs["scan_volume"] ** 0.5

    names = [
        name
        for name in ((MODULUS,) if findings.study.is_elastic else (MODULUS, STRENGTH, FINAL_STRESS))
        if name in scans
    ]
    # The factor's own error must not count against the model.
    leeway = (over(mean_of(scans), mean) - 1).clip(-(variance**0.5), variance**0.5).fillna(0)
    found = compared(_stacked(scans, names), _stacked(samples * (1 + leeway), names)) if names else None
    settings = [(findings.shape_of(group), findings.groups[group].attrs["boundary"]) for group in (SAMPLES, SCANS)]
    return Agreement(scans, samples, variance, names, found, findings.study.budget or settings[0] == settings[1])
