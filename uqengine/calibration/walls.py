"""What a fit of a printed sheet or mesh matches: the thickness and the position of its members, place by place.

Each voxel belongs to the centre of its wall or strut. The solid around a centre gives the relative excess r of the
thickness there, and the displacement b. Their variances at three length scales tell roughness from waviness, and the
volumes by overhang angle give the down-skin.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial import KDTree

from uqengine.calibration.sites import CellScatter, Measurements, SiteStatistics, Statistic, at_each_site, products
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.patterns import depths_in, pattern_of
from uqengine.microstructure.printing.defects import unit_direction
from uqengine.microstructure.printing.geometry import facing_down, gradient_of, member_centres, unsized
from uqengine.microstructure.resampling.regions import mean_cell
from uqengine.microstructure.structures.base import Structure, cells_of
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

# Lengths are in cells.
_BIN, _WINDOWS, _MARGIN = 1 / 14, (0.05, 0.1, 0.2), 0.08
_SITES_A_CELL, _MOST_SITES = 200, 2000
_ANGLES = 4
"""Classes of overhang, from vertical to horizontal faces."""
_OF_MEANS, _LEAST_VARIANCE = 6.0, 5e-5
_ENOUGH_SCANS = 4


def _tents(values: Array, points: Array) -> Array:
    """Weights that share each value between the two points beside it."""
    return np.array([np.interp(values, points, unit) for unit in np.eye(len(points))])


@dataclass(frozen=True)
class _Bins:
    """The voxels near the structure, sorted by the centre of their member."""

    structure: Structure
    grid: Grid
    upwards: Array
    fraction: float

    @cached_property
    def cells(self) -> Array:
        return cells_of(self.structure, self.grid.ndim)

    @cached_property
    def cell(self) -> float:
        return float((self.grid.box / self.cells).max())

    @cached_property
    def depths(self) -> Array:
        return depths_in(self.structure, self.grid)

    @cached_property
    def cosines(self) -> Array:
        return facing_down(gradient_of(self.depths, self.grid), self.upwards).ravel()

    def drawn(self, factor: float = 1.0) -> Array:
        """The drawing's shares, with this many times the scans' volume."""
        level = np.quantile(self.depths, 1 - min(factor * self.fraction, 0.99))
        return np.asarray(np.clip(0.5 + (self.depths - level) / max(self.grid.spacing), 0, 1))

    @cached_property
    def thickness(self) -> float:
        """Of a wall with this ratio of volume to surface."""
        return float(2 * self.fraction / np.linalg.norm(gradient_of(self.drawn(), self.grid), axis=0).mean())

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array]:
        """The voxels that count, their bins, and their centres."""
        voxels = np.flatnonzero(self.depths > np.quantile(self.depths, 1 - self.fraction) - _MARGIN * self.cell)
        centres = member_centres(self.structure, self.grid).reshape(self.grid.ndim, -1).T[voxels] * self.grid.box
        places = np.floor(centres / (_BIN * self.cell) + 0.37).astype(int)  # Off the planes of symmetry.
        places -= places.min(axis=0)
        bins = np.unique(np.ravel_multi_index(tuple(places.T), places.max(axis=0) + 1), return_inverse=True)[1]
        return voxels, bins, centres

    @cached_property
    def centres(self) -> Array:
        _, bins, centres = self._sorted
        return np.transpose([np.bincount(bins, along) / np.bincount(bins) for along in centres.T])

    @cached_property
    def probes(self) -> scipy.sparse.csr_array:
        """From the voxels to [sum, bin]: the volume, its moments about the centres, and the volumes by overhang."""
        voxels, bins, centres = self._sorted
        arms = (np.transpose(np.unravel_index(voxels, self.grid.shape)) + 0.5) * self.grid.spacing - centres
        # Upward and downward faces count together, because a scan's alignment hides any shift of the whole.
        by_angle = _tents(np.abs(self.cosines[voxels]), np.linspace(0, 1, _ANGLES))
        shape = len(self.centres), self.grid.size
        parts = [
            scipy.sparse.csr_array((own, (bins, voxels)), shape) for own in (np.ones(len(bins)), *arms.T, *by_angle)
        ]
        probes = scipy.sparse.vstack(parts, "csr", np.float32)
        probes.eliminate_zeros()
        return probes

    def sums(self, image: Array) -> Array:
        return np.asarray(self.probes @ image.ravel().astype(np.float32), float).reshape(-1, len(self.centres))

    @cached_property
    def regular(self) -> Array:
        """[pattern, sum, bin]: what a shift, or a thickness that depends on the overhang, does in every cell alike."""
        by_angle = _tents(self.cosines, np.linspace(-1, 1, 5))
        images = (own * self.drawn(factor).ravel() for factor in (0.7, 1.0, 1.4) for own in by_angle)
        return np.array([self.sums(image) for image in itertools.chain(images, gradient_of(self.drawn(), self.grid))])


def _windows(bins: _Bins) -> tuple[Any, Array]:
    """From the bins to [window, site], as means over the solid around each site. With each site's cell."""
    volumes, count = bins.sums(bins.drawn())[0], min(_SITES_A_CELL * bins.cells.prod(), _MOST_SITES)
    along = np.cumsum(volumes) / volumes.sum()
    sites = bins.centres[np.unique(np.searchsorted(along, (np.arange(count) + 0.5) / count))]
    windows = []
    for width in np.multiply(_WINDOWS, bins.cell):
        near = KDTree(sites).sparse_distance_matrix(KDTree(bins.centres), 2.5 * width, output_type="ndarray")
        weights = np.exp(-((near["v"] / width) ** 2) / 2)
        window = scipy.sparse.csr_array((weights, (near["i"], near["j"])), (len(sites), len(volumes)))
        windows.append(scipy.sparse.diags_array(1 / (window @ volumes)) @ window)
    return scipy.sparse.vstack(windows, "csr"), _cell_numbers(sites, bins)


def _cell_numbers(points: Array, bins: _Bins) -> Array:
    places = np.floor(points / bins.grid.box * bins.cells).astype(int)
    return np.asarray(np.ravel_multi_index(tuple(places.T), bins.cells, mode="clip"))


def _readout(bins: _Bins, mean_sums: Array) -> tuple[Any, int]:
    """To each site's features: r and b in each window, the volumes by overhang, and the volume of its cell."""
    (windows, cell_of_site), ndim, count = _windows(bins), bins.grid.ndim, len(bins.centres)
    sites, local = len(cell_of_site), (1 + ndim) * len(_WINDOWS)
    units = np.diag([1.0, *[2 / bins.thickness] * ndim])
    smoothing = scipy.sparse.kron(np.pad(units, (0, _ANGLES))[: 1 + ndim], windows, "csr")
    smoothing = scipy.sparse.vstack([smoothing, scipy.sparse.csr_array(((_ANGLES + 1) * sites, mean_sums.size))], "csr")
    smoothing = smoothing[np.arange(smoothing.shape[0]).reshape(-1, sites).T.ravel()]  # Site by site.

    # The rest has a low rank: it takes out the regular patterns, and adds the sums over whole cells.
    spread, gathered = list[Array](), list[Array]()
    for rows in (slice(0, 1), slice(1, 1 + ndim)):
        patterns = np.zeros_like(bins.regular)
        patterns[:, rows] = bins.regular[:, rows]
        basis = scipy.linalg.orth(patterns.reshape(len(patterns), -1).T, 1e-4)
        spread, gathered = [*spread, *(-smoothing @ basis).T], [*gathered, *basis.T]
    drawn = bins.sums(bins.drawn())[0]
    typical = drawn * mean_sums[0].sum() / drawn.sum()
    cell_of_bin = _cell_numbers(bins.centres, bins)
    totals = [(local + n, 1 + ndim + n, slice(None), np.ones(count)) for n in range(_ANGLES)]
    totals += [(local + _ANGLES, 0, cell_of_site == n, cell_of_bin == n) for n in range(bins.cells.prod())]
    for feature, row, at_sites, of_bins in totals:
        into, out_of = np.zeros((sites, local + _ANGLES + 1)), np.zeros_like(mean_sums)
        into[at_sites, feature], out_of[row] = 1, of_bins / (typical @ of_bins)
        spread, gathered = [*spread, into.ravel()], [*gathered, out_of.ravel()]
    low_rank = aslinearoperator(np.transpose(spread)) @ aslinearoperator(np.array(gathered))
    return aslinearoperator(smoothing) + low_rank, sites


def _statistics(features: Array, upwards: Array) -> Iterator[tuple[Statistic, float]]:
    """`features` is [scan, site, feature]. The last statistic is the covariance of r with the shift downwards."""
    scans, every, windows = len(features), np.ones(features.shape[1]), len(_WINDOWS)
    rows = np.eye(1 + features.shape[2])
    one, local, by_angle = rows[0], rows[1 : -_ANGLES - 1], rows[-_ANGLES - 1 : -1]
    for row in [*by_angle, by_angle.sum(axis=0)]:
        if (aim := at_each_site(form := products(row, one), features).mean()) > 0.02:
            yield Statistic(form, every, _OF_MEANS * aim**0.5, aim), aim

    if scans >= _ENOUGH_SCANS:  # What all the scans share, such as fillets, is not random.
        features = (features - features.mean(axis=0)) * (scans / (scans - 1)) ** 0.5
    excess, *shifts = (np.eye(windows) - np.eye(windows, k=1)) @ local.reshape(-1, windows, len(rows))
    for band, importance in enumerate((1.0, 1.0, 0.7)):
        for form in (products(excess[band]), products(np.array(shifts)[:, band])):
            aim = at_each_site(form, features).mean()
            yield Statistic(form, every, importance, aim + _LEAST_VARIANCE), aim

    fine, down = excess[:2].sum(axis=0), np.tensordot(-upwards, shifts, 1)[:2].sum(axis=0)
    unit = np.sqrt(np.prod([at_each_site(products(row), features).mean() for row in (fine, down)]))
    yield (
        Statistic(form := products(fine, down), every, 2.0, unit + _LEAST_VARIANCE),
        at_each_site(form, features).mean(),
    )


def wall_measurements(model: Model, scans: Sequence[Array], grid: Grid) -> Measurements:
    structure, upwards = model.structure, unit_direction(model.build_direction, grid.ndim)
    cells, pattern = cells_of(structure, grid.ndim), pattern_of(structure, grid.ndim)
    if not np.mod(grid.shape, cells).any():
        scans = [np.roll(scan, pattern.shift_onto(mean_cell(scan, cells)), range(grid.ndim)) for scan in scans]
    bins = _Bins(unsized(structure), grid, upwards, float(np.mean([scan.mean() for scan in scans])))
    sums = np.array([bins.sums(scan) for scan in scans])
    readout, sites = _readout(bins, sums.mean(axis=0))
    features = np.array([(readout @ own.ravel()).reshape(sites, -1) for own in sums])
    statistics, aims = zip(*_statistics(features, upwards), strict=True)
    one, *_, cell = np.eye(1 + features.shape[2])
    form, count = products(cell - one), len(scans) * int(cells.prod())
    variance = float(at_each_site(form, features).mean()) * count / max(count - 1, 1)
    scatter = CellScatter(form, variance, 0.0, count, bins.thickness)
    term = SiteStatistics.term(bins.probes, readout, statistics, aims)
    return Measurements(term, scatter, aims[-1] / statistics[-1].unit)
