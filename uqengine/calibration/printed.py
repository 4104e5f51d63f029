"""What a calibration does differently for a model of printing."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import chdtri

from uqengine.calibration.loss import Target, Term
from uqengine.calibration.sites import CellScatter, Measurements, SiteStatistics
from uqengine.microstructure.descriptors.base import Aim
from uqengine.microstructure.draw import Family, derived_seeds
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.model import FittableModel
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.printing.defects import strut_overhangs, unit_direction
from uqengine.microstructure.sampling import match_fraction
from uqengine.microstructure.structures.base import cells_of
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

_TYPICAL = {
    "waviness": 0.005,
    "downskin": 0.01,
    "downskin_roughness": 0.003,
    "member_variation": 0.008,
}
"""In cells. A fit moves their logarithms, and so cannot start from zero."""
_HELD = {"waviness_length": 0.15, "overhang_exponent": 0.1}
"""The importance of staying near the guess. These shape a defect, so without that defect they would drift freely."""
_LEAST_CELLS, _LEAST_SPAN, _WIDEST = 3, 0.1, 0.5
_UPSIDE_DOWN = -0.08
_ROUNDED_SAMPLES = 24
_RANDOM = ("alpha", "waviness", "downskin_roughness", "member_variation")
_POOR_FIT = 0.5
"""A loss as large as if one variance were off by all its size, or the mean areas by a sixth."""


def determinable(model: Model, free: Sequence[str], grid: Grid, cells: int) -> list[str]:
    """The default parameters, without those that these scans cannot tell from others."""
    lattice, fixed = model.structure, set()
    if cells < _LEAST_CELLS:
        fixed.add("cell_variation")
    if isinstance(lattice, Lattice):
        cosines = strut_overhangs(lattice, unit_direction(model.build_direction, grid.ndim), grid.box)
        if lattice.families or np.ptp(cosines) < _LEAST_SPAN or grid.ndim == 2:
            fixed.add("oversizing")
        if np.ptp(cosines) < _LEAST_SPAN or grid.ndim == 2:
            fixed.add("overhang_exponent")
    return [name for name in free if name not in fixed]


def first_guess(model: Model, free: Collection[str], grid: Grid, sites: Measurements | None, fraction: float) -> Model:
    """With members as thick as the scans'. The variances are relative, and so mislead until the means are about met."""
    cell, structure = float((grid.box / cells_of(model.structure, grid.ndim)).max()), model.structure
    values = {name: size * cell for name, size in _TYPICAL.items() if name in free and model.parameters[name] == 0}
    if sites and isinstance(structure, Lattice):
        values |= {f"family_{n + 1}": own / structure.thickness for n, own in enumerate(sites.diameters)}
        values["thickness"] = float(np.mean(sites.diameters) / np.mean(structure.families or 1))
    elif sites and model.grading is None:
        drawn = Model(structure=structure, size=model.size)
        values |= match_fraction(drawn, fraction, grid.shape, samples=1, spacing=grid.spacing, device="cpu").parameters
    model = with_parameters(model, {name: value for name, value in values.items() if name in free})
    return _calmed(model, free, sites.term, grid) if sites else model


def _calmed(model: Model, free: Collection[str], term: Term, grid: Grid) -> Model:
    """With its random defects scaled down until none of its variances is much above the scans'.

    A variance that is too small has a relative error below 1, but one that is too large can swamp all the others.
    """
    target, statistics = Target(grid, [1], [term], np.float32, averaged=True), term.descriptor
    assert isinstance(statistics, SiteStatistics)
    for _ in range(3):
        found = np.mean([target.weighted_descriptors(model, seed, "cpu") for seed in range(4)], axis=0)
        excess = float((found / statistics.importances - term.aim.value / statistics.units).max())
        if excess < 1:
            break
        scaled = {name: model.parameters[name] / (1 + excess) ** 0.5 for name in _RANDOM if name in free}
        model = with_parameters(model, scaled)
    return model


def without_voxel_noise(target: Target, model: FittableModel) -> Target:
    """The target for samples with partial volumes, from scans of labels.

    A cross-section of labels has too few voxels at its surface to give a useful gradient. So the samples are smooth,
    and the scans' descriptors are relieved of what rounding to labels adds to those of the same samples.
    """
    smooth, ((label, descriptor, aim),) = replace(target, averaged=True), target.terms
    added = [
        target.weighted_descriptors(model, seed, "cpu") - smooth.weighted_descriptors(model, seed, "cpu")
        for seed in derived_seeds(0, Family.ROUNDING, range(_ROUNDED_SAMPLES)).tolist()
    ]
    value = aim.value - np.mean(added, axis=0) / descriptor.scales(aim, target.grid)
    return replace(smooth, terms=[Term(label, descriptor, Aim(value, aim.square))])


def prior_curvatures(free: Sequence[str]) -> Array:
    return np.array([_HELD.get(name, 0.0) ** 2 for name in free])


def bounded(covariance: Array) -> Array:
    """Of θ. The logarithm of a defect that is absent has no bound, but the defect then changes no result."""
    covariance = np.where(np.isfinite(covariance), covariance, np.diag(np.full(len(covariance), _WIDEST**2)))
    is_open = np.diag(covariance) >= _WIDEST**2
    return np.where(is_open | is_open[:, None], _WIDEST**2 * np.eye(len(covariance)), covariance)


def cell_variation(scatter: CellScatter, explained: float) -> list[float]:
    """The estimate and its 95 % interval, from the scanned cells' variance beyond what the other defects explain."""
    if scatter.cells < 2:
        return [0.0, np.nan, np.nan]
    factors = np.array([1, *(scatter.cells - 1) / chdtri(scatter.cells - 1, [0.025, 0.975])])
    variances = (scatter.variance + scatter.within) * factors - scatter.within - explained
    return [float(each) for each in scatter.thickness * np.sqrt(variances.clip(0))]


def direction_warnings(model: Model, lower_side: float) -> list[str]:
    if model.downskin_roughness is None or lower_side > _UPSIDE_DOWN:
        return []
    return [
        "the surfaces that face along the build_direction are rougher in the scans than those that face against it, "
        "so the scans are probably upside down and the down-skin is fitted poorly; reverse build_direction"
    ]


def misfit_warnings(history: xr.Dataset) -> list[str]:
    """From a converged fit's last loss."""
    # A fit to a single cell inherits too much of that cell's own randomness to be judged in this way.
    if "scan" in history.dims or not any(name in history for name in _TYPICAL):
        return []
    if not (loss := float(history["loss"][-2:].mean())) > _POOR_FIT:
        return []
    return [
        f"the calibrated model does not reproduce the members of the scans (its loss is {loss:.2g}, where a good fit "
        f"stays below {_POOR_FIT}), so its samples may be too stiff or too soft; check build_direction, give a lattice "
        "families = true and node = 1, or use a Resampled model"
    ]
