"""How each result follows the solid fraction and the solid's constants, as the powers of a power law."""

import numpy as np
import xarray as xr

from uqengine.mechanics.materials.scaling import nominal
from uqengine.statistics.datasets import filled, over
from uqengine.store.roles import PROBE, SOFTENED, THINNED
from uqengine.studies.findings import Findings
from uqengine.studies.planning.specimens import SOFTER, THINNER
from uqengine.studies.study import SOLID


def _power(findings: Findings, group: str, probe: int, factor: float) -> xr.Dataset:
    """d log(result) / d log(input), from one sample with and without the change. NaN where it was not solved."""
    like = findings.summary.sel(statistic="mean", drop=True)
    if group not in findings.groups:
        return filled(None, like)
    values = findings.headline_of(group).isel(sample=0, drop=True)
    ratios = over(values.isel({PROBE: probe}, drop=True), values.isel({PROBE: 0}, drop=True))
    return filled(xr.apply_ufunc(np.log, ratios.clip(0.01)) / np.log(factor), like)


def of_solid_fraction(findings: Findings) -> xr.Dataset:
    return _power(findings, THINNED, 1, THINNER)


def of_constant(findings: Findings, name: str) -> xr.Dataset:
    return _power(findings, SOFTENED, 1 + list(nominal(findings.study.materials[SOLID])).index(name), SOFTER)
