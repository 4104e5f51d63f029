"""A study's tests beside its simulated specimens."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Measurement
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declarations_in, with_prefix
from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.problem.loads import compresses
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.statistics.datasets import mean_of, over
from uqengine.statistics.finished import finished
from uqengine.store.roles import SAMPLES, THINNED, reference_of
from uqengine.studies.budget.powers import of_solid_fraction
from uqengine.studies.budget.sources import computed_errors
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.evidence import Evidence, MeanRatio, Observation, stored_evidence
from uqengine.studies.lab_tests.tables import StoredTest
from uqengine.studies.study import SOLID
from uqengine.variables import FRACTION, MODULUS
from uqengine.voxels.grid import AXES, Grid
from uqkernels.arrays import Array

_WEIGHING_ERROR, _USUAL_SCAN_ERROR, _LEAST_SCAN_ERROR = 0.02, 0.03, 0.01
"""Relative standard errors of a solid fraction. A weighing also counts powder that carries no load."""
_USUAL_POWER = 1.5
_MOST_RATIO = 20.0
"""Beyond it, the test and the materials are taken to have different units."""


def stored_tests(findings: Findings) -> list[StoredTest]:
    return [StoredTest(**table) for table in findings.results.attrs["tests"]]


def along(findings: Findings, values: xr.DataArray, axis: int, mode: str) -> xr.DataArray:
    """Which of these cases have a test's direction and sense."""
    if "load" not in values.dims:
        maker = with_prefix(findings.meaning(str(values.name)).prefix or "")
        if not (maker.for_test and maker.configure) or maker.per_load:
            return xr.DataArray(True)
        way = maker.for_test(findings.study, axis, mode == "compression")
        return xr.DataArray(way is not None and way[0] == maker.configure(findings.study))
    if "direction" not in findings.results.coords:
        return xr.DataArray(True)
    is_parallel = np.abs(findings.results["direction"].values[:, axis]) > 1 - 1e-9
    has_sense = [compresses(load) == (mode == "compression") for load in findings.study.loads]
    return xr.DataArray(is_parallel & has_sense, {"load": values["load"].values}, "load")


def nearest(findings: Findings, values: xr.DataArray, axis: int, mode: str) -> float:
    """The mean over the cases that are most like a test. NaN if none is known."""
    alike = values.where(along(findings, values, axis, mode))
    known = alike if alike.count() else values
    return float(known.sum() / known.count()) if known.count() else np.nan


def _to_converged(findings: Findings, test: StoredTest | Observation, name: str) -> float:
    """The specimen is one sample, on some grid. This factor carries it to the mean, with the computed corrections."""
    group = reference_of(test.specimen) if reference_of(test.specimen) in findings.groups else SAMPLES
    first = findings.headline_of(group, partial=True).isel(sample=0, drop=True)
    mean = findings.summary.sel(statistic="mean", drop=True) * findings.once(computed_errors)["total"].factor
    factors = over(mean, first)
    alike = [
        own for own in factors if findings.meaning(str(own)).proportional_to == findings.meaning(name).proportional_to
    ]
    found = (nearest(findings, factors[own], test.axis, test.mode) for own in (name, *alike, MODULUS) if own in factors)
    return next((factor for factor in found if factor > 0), 1.0)


def _unshared_error(findings: Findings, test: StoredTest, name: str) -> float:
    errors = findings.once(computed_errors)
    if name not in findings.values:
        return 0.0
    total, grid = (sum(side[name].fillna(0) for side in errors[source].relative) / 2 for source in ("total", "grid"))
    return nearest(findings, xr.DataArray(total**2 - grid**2).clip(0).rename(name) ** 0.5, test.axis, test.mode)


def specimen_of(findings: Findings, test: StoredTest) -> xr.Dataset:
    return finished(findings.groups[test.specimen]).isel(sample=0, drop=True)


def all_observations(findings: Findings) -> list[Observation]:
    found = []
    for test in stored_tests(findings):
        if test.specimen not in findings.groups:
            continue
        specimen, measurements = specimen_of(findings, test), dict[str, Measurement]()
        for analysis in declarations_in(findings.groups[test.specimen]):
            measurements |= analysis.measurements(test.curve, specimen)
        for quantity, (words, headline, measured, predicted) in measurements.items():
            if measured > 0 and predicted > 0:
                found.append(
                    Observation(
                        quantity=quantity,
                        words=words,
                        headline=headline,
                        constant=findings.meaning(headline).proportional_to,
                        specimen=test.specimen,
                        axis=test.axis,
                        mode=test.mode,
                        build=test.build,
                        measured=measured,
                        predicted=predicted * _to_converged(findings, test, headline),
                        error=_unshared_error(findings, test, headline),
                    )
                )
    return found


def member_widths(findings: Findings, group: str = SAMPLES) -> xr.DataArray:
    """As fractions of a sample's box, at each point of a sweep."""
    results = findings.groups[group]
    widths = finished(results[["solid_width", IMAGE.status]])
    grid = Grid.of(findings.study.shape, findings.study.spacing)
    voxel = np.mean(grid.spacing) if group == SAMPLES else results.attrs["boxes"] / max(results.attrs["shape"])
    return mean_of(widths)["solid_width"] * voxel


def _measured_fraction(findings: Findings) -> tuple[float, float] | None:
    means, attrs = findings.summary[FRACTION].sel(statistic="mean"), findings.results.attrs
    if means.ndim or not means > 0:
        return None
    if weighings := findings.study.weighings:
        logs = np.log(np.array(weighings) / float(means))
        return float(logs.mean()), math.hypot(_WEIGHING_ERROR, logs.std() / math.sqrt(max(len(logs) - 1, 1)))
    if not attrs["scan_checksums"]:
        return None
    error = attrs.get(FRACTION_ERROR)
    return 0.0, _USUAL_SCAN_ERROR if error is None else max(error / 1.96 / float(means), _LEAST_SCAN_ERROR)


def solid_constants(findings: Findings) -> dict[str, float]:
    solid = findings.study.materials[SOLID]
    constants = {"young": solid.young, "yield_stress": proof_stress(solid)}
    return {name: value for name, value in constants.items() if 0 < value < math.inf}


def grid_in_words(findings: Findings) -> str:
    if findings.study.resolution:
        return "corrected for the grid"
    kind = "grey" if findings.study.partial_volume else "binary"
    return f"on {findings.study.voxels_per_cell:.3g} {kind} voxels a cell"


def is_plausible(observation: Observation) -> bool:
    return abs(observation.log_ratio) < math.log(_MOST_RATIO)


def own_evidence(findings: Findings) -> Evidence | None:
    """None until some test can be compared."""
    observations = [one for one in findings.once(all_observations) if is_plausible(one)]
    if not observations:
        return None
    powers, first = findings.once(of_solid_fraction), {one.quantity: one for one in reversed(observations)}
    found = {
        name: nearest(findings, powers[one.headline], one.axis, one.mode) if one.headline in powers else np.nan
        for name, one in first.items()
    }
    unknown = _USUAL_POWER if THINNED in findings.groups else 0.0
    # A sweep has several widths, and an older store has none for its samples.
    groups = [*[SAMPLES] * (not findings.swept), observations[0].specimen]
    widths = (float(member_widths(findings, group)) for group in groups)
    return Evidence(
        observations=observations,
        powers={name: power if np.isfinite(power) else unknown for name, power in found.items()},
        width=next((width for width in widths if width > 0), 1.0),
        box_size=findings.results.attrs["box_size"],
        fraction=_measured_fraction(findings),
        has_scans=bool(findings.results.attrs["scan_checksums"]),
        solid=solid_constants(findings),
        grid=grid_in_words(findings),
    )


def all_evidence(findings: Findings) -> list[Evidence]:
    """That of other designs first, and the study's own last."""
    return [*stored_evidence(findings.results.attrs), *filter(None, [findings.once(own_evidence)])]


class Ratio(NamedTuple):
    """Of test to prediction, for one quantity of one kind of specimen."""

    observations: list[Observation]
    estimate: float
    lower: float
    upper: float
    """With `lower`, the 95 % interval from the tests' scatter and the prediction's errors."""

    @property
    def where(self) -> str:
        return f"{self.observations[0].mode} along {AXES[self.observations[0].axis]}"


def _errors_of_prediction(findings: Findings, one: Observation) -> list[float]:
    """Relative, below and above."""
    sides = [side.get(one.headline) for side in findings.once(computed_errors)["total"].relative]
    return [
        0.0 if side is None else float(np.nan_to_num(nearest(findings, side, one.axis, one.mode))) for side in sides
    ]


def predicted_bands(findings: Findings, ratio: Ratio) -> dict[str, Array]:
    """Factors on the simulated specimen's stresses, each with its interval: before and after the correction."""
    one = ratio.observations[0]
    (below, above), factor = _errors_of_prediction(findings, one), _to_converged(findings, one, one.headline)
    corrected = np.exp(MeanRatio.of(ratio.observations).at([0.5, 0.025, 0.975]))
    return {"predicted": factor * np.array([1, 1 - below, 1 + above]), "corrected": factor * corrected}


def ratios(findings: Findings) -> list[Ratio]:
    alike, found = dict[tuple[str, str, bool], list[Observation]](), []
    for one in findings.once(all_observations):
        alike.setdefault((one.specimen, one.quantity, is_plausible(one)), []).append(one)
    for observations in alike.values():
        mean, one = MeanRatio.of(observations), observations[0]
        below, above = _errors_of_prediction(findings, one)
        half = float(mean.at(0.975)) - mean.mean
        ends = mean.mean - math.hypot(half, above), mean.mean + math.hypot(half, below)
        found.append(Ratio(observations, *np.exp([mean.mean, *ends]).tolist()))
    return found
