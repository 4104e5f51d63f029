"""What a fit of printed struts matches: their cross-sections, and how these vary along and between the struts.

The general descriptors take a strut that bows for a rough one, and roughness of that size is far too weak. To second
order, a strut's compliance grows by r² + b², where r is the relative change of its area and b the displacement of
its centre line over its radius of gyration. So those are measured, at several places along each strut.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from uqengine.calibration.cells import ScannedStruts
from uqengine.calibration.sites import CellScatter, Measurements, SiteStatistics, Statistic, at_each_site, products
from uqengine.errors import InputError
from uqengine.microstructure.hybrid import Model, is_printed
from uqengine.microstructure.printing.defects import strut_overhangs, unit_direction
from uqengine.microstructure.resampling.regions import nearest_struts
from uqengine.microstructure.structures.base import cells_of
from uqengine.microstructure.structures.lattices import Lattice, members
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

_SLICES = 7
_NEAR_NODES = 0.18
"""The share of a strut's length at each end that is left out, for a model that is not printed."""
_CLEARANCE = 1.7
"""In radii: how far a strut reaches with its down-skin and its bow."""
_LINE = np.linalg.qr(np.vander(np.arange(_SLICES), 2, increasing=True))[0].T
_BENDS = np.eye(_SLICES) - _LINE.T @ _LINE
"""Takes the straight line out of a row of slices."""
_MEAN, _SLOPE = np.abs(_LINE[0]) / _SLICES**0.5, _LINE[1] / _SLICES**0.5
_OF_MEANS = 3.0
"""The importance of a mean beside a variance. Both are relative, and the stiffness follows a mean in proportion."""
_LEAST_VARIANCE = 5e-4
"""A variance of r or b adds about as much to the compliance, so differences below this do not matter."""

# A strut's features follow the constant 1. Each name holds the rows that pick its own out of them.
_FEATURES = np.eye(4 + 4 * _SLICES)
_ONE, _AREA, _DOWN, _SIDEWAYS, _OVALITY, *_REST = np.split(_FEATURES, [*1 + _SLICES * np.arange(5), -2, -1])
_VOLUME, _PARALLEL, _OTHERS = _REST
"""The strut's volume with its share of the nodes; the mean area of its cell's parallel struts, and of all others."""
_EXCESS = _AREA - _ONE


@dataclass(frozen=True)
class _Struts:
    """Those of one cell, in the box's units."""

    lattice: Lattice
    edges: Array
    upwards: Array
    radius: float | None
    """If it is given, the slices keep clear of the neighbouring struts of about this radius."""

    @cached_property
    def axes(self) -> Array:
        return np.asarray(np.diff(members(self.lattice).ends, axis=1)[:, 0] * self.edges)

    @cached_property
    def spacing(self) -> float:
        """Of the slices, as a share of a strut's length. They lie around its middle."""
        ends, lengths = _NEAR_NODES, np.linalg.norm(self.axes, axis=1)
        if self.radius:
            directions = members(self.lattice).directions * self.edges
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            nearest = np.arccos(np.abs(np.triu(directions @ directions.T, 1)).max())
            ends = float(np.clip(_CLEARANCE * self.radius / np.tan(nearest / 2) / np.median(lengths), 0.15, 0.36))
        return (1 - 2 * ends) / (_SLICES + 1)

    @cached_property
    def frames(self) -> Array:
        """[strut, 2, axis]: the direction across it that points most downwards, and the horizontal one, if any."""
        frames = np.zeros((len(self.axes), 2, len(self.edges)))
        for frame, axis in zip(frames, self.axes, strict=True):
            across = scipy.linalg.null_space(axis[None])
            down = across @ (across.T @ -self.upwards)
            frame[0] = down / np.linalg.norm(down) if np.linalg.norm(down) > 1e-6 else across[:, 0]
            frame[1] = np.cross(axis / np.linalg.norm(axis), frame[0]) if len(axis) == 3 else 0
        return frames

    def probes(self, shape: tuple[int, ...], cells: Array) -> scipy.sparse.csr_array:
        """From the voxels to [strut, feature]: each slice's volume and moments, and the strut's whole volume."""
        found, count = nearest_struts(self.lattice, shape, cells), len(_FEATURES) - 1
        place = (found.along - 0.5) / self.spacing + (_SLICES - 1) / 2
        slices = np.floor(place) + np.array([[0], [1]])  # Each voxel is shared between the two beside it.
        kept = (slices >= 0) & (slices < _SLICES)
        down, sideways = np.einsum("vda,va->dv", self.frames[found.strut % len(self.axes)], found.aside * self.edges)
        arms = (1, down, sideways, (down**2 - sideways**2) * (len(shape) == 3))
        first, voxels = (found.strut * count + slices.astype(int))[kept], np.nonzero(kept)[1]
        rows = [*(first + n * _SLICES for n in range(len(arms))), found.strut * count + len(arms) * _SLICES]
        columns = [*[voxels] * len(arms), np.arange(len(place))]
        shares = (1 - np.abs(place - slices))[kept]
        if self.radius:  # Thin slices catch unequal numbers of voxels.
            within = np.exp(-((np.hypot(down, sideways) / self.radius) ** 4))[voxels]
            caught = np.bincount(first, shares * within, len(self.axes) * cells.prod() * count).reshape(-1, count)
            shares *= (caught.sum(axis=1, keepdims=True) / _SLICES / caught.clip(1e-9)).ravel()[first]
        entries = [*(shares * np.broadcast_to(arm, len(place))[voxels] for arm in arms), np.ones(len(place))]
        return scipy.sparse.csr_array(
            (
                np.concatenate(entries) * np.prod(self.edges * cells / shape),
                tuple(map(np.concatenate, (rows, columns))),
            ),
            (cells.prod() * len(self.axes) * count, len(place)),
            np.float32,
        )

    def areas(self, means: Array) -> Array:
        return np.asarray(means[:, :_SLICES].mean(axis=1) / (np.linalg.norm(self.axes, axis=1) * self.spacing))

    def units(self, means: Array) -> Array:
        """[strut, feature], from each strut's typical sums. They make the areas 1, and the moments b."""
        volumes, areas = means[:, :_SLICES].mean(axis=1), self.areas(means)
        gyration = np.sqrt(areas / (4 * np.pi)) if len(self.edges) == 3 else areas / 12**0.5
        of_slices = [volumes, volumes * gyration, volumes * gyration, volumes * (2 * gyration) ** 2]
        whole = np.full(len(areas), means[:, -3].mean())
        return np.column_stack([np.repeat(np.transpose(of_slices), _SLICES, axis=1), whole, np.ones((len(areas), 2))])


def _with_fellows(is_counted: Array, family: Array) -> Any:
    """From a cell's features to the same, with the mean areas of each strut's fellows filled in."""
    others = is_counted * (1 - np.eye(len(is_counted)))
    operator = scipy.sparse.eye_array(len(is_counted) * (len(_FEATURES) - 1))
    for row, fellows in ((_PARALLEL, others * (family.T @ family)), (_OTHERS, others)):
        means = fellows / fellows.sum(axis=1, keepdims=True).clip(1)
        operator += scipy.sparse.kron(means, np.outer(row, _MEAN @ _AREA)[1:, 1:], "csr")
    return operator


def _offset_variance(features: Array, sound: Array, family: Array, lateral: Array, row: Array) -> float:
    """Of the struts' offsets, without what a shift of each scanned cell or of a whole family explains."""
    cell, strut = np.nonzero(sound)
    offsets, basis = features[sound] @ row[1:], family[:, strut].T.astype(float)
    offsets -= basis @ np.linalg.lstsq(basis, offsets)[0] if len(offsets) >= 4 * len(family) else 0
    freedom = len(offsets) - np.linalg.matrix_rank(basis) * (len(offsets) >= 4 * len(family))
    for number in np.unique(cell):
        shifts = lateral[strut[cell == number]]
        if len(shifts) >= 3 * shifts.shape[1]:
            offsets[cell == number] -= shifts @ np.linalg.lstsq(shifts, offsets[cell == number])[0]
            freedom -= np.linalg.matrix_rank(shifts)
    return float(offsets @ offsets / freedom)


@dataclass(frozen=True)
class _Scanned:
    """The scans' features, as [cell, strut, feature]."""

    features: Array
    sound: Array
    family: Array
    """[family, strut]: true for its own."""

    def mean(self, form: Array, struts: Array) -> float:
        """Over the sound ones of these struts, with each family counting as much as it does in a whole cell."""
        weights = self.sound * struts / (self.family @ self.sound.mean(axis=0) / self.family.sum(axis=1) @ self.family)
        return float(np.sum(at_each_site(form, self.features) * weights) / weights.sum())

    def of_mean(self, row: Array, struts: Array, importance: float) -> tuple[Statistic, float]:
        return Statistic(form := products(row, _ONE), struts, importance), self.mean(form, struts)

    def of_variance(self, form: Array, struts: Array, importance: float) -> tuple[Statistic, float]:
        aim = self.mean(form, struts)
        return Statistic(form, struts, importance, abs(aim) + _LEAST_VARIANCE), aim


def _of_straight_struts(scanned: _Scanned) -> Iterator[tuple[Statistic, float]]:
    """For a model that has only its noise to make struts differ and bend."""
    every = np.ones(scanned.family.shape[1])
    yield from (scanned.of_mean(_MEAN @ _AREA, own, 1.0) for own in scanned.family)
    yield scanned.of_mean(_VOLUME, every, _OF_MEANS)
    unit = max(scanned.mean(products(_EXCESS), every), 0.005)
    # A real strut also bows as a whole, which costs it far less than noise that bends it. So the bends count less.
    forms = [(products(_EXCESS[: _SLICES - lag], _EXCESS[lag:]), 0.3) for lag in (0, 2, 4)]
    for form, importance in [*forms, (products(_BENDS @ _DOWN) + products(_BENDS @ _SIDEWAYS), 0.12)]:
        yield Statistic(form, every, importance, unit), scanned.mean(form, every)


def _of_printed_struts(scanned: _Scanned, struts: _Struts, model: Model) -> Iterator[tuple[Statistic, float]]:
    family, is_solid_3d = scanned.family, len(struts.edges) == 3
    every, within = np.ones(family.shape[1]), (np.eye(_SLICES) - _MEAN) @ _AREA
    yield from (scanned.of_mean(_MEAN @ _AREA, own, 2 * _OF_MEANS * own.mean() ** 0.5) for own in family)
    yield scanned.of_mean(_VOLUME, every, _OF_MEANS / 2)  # What lies in the nodes carries little load.
    # Beside its parallel fellows, a strut's own variance does not depend on how well the means are met yet.
    # It also leaves out what the whole cell shares, for which any other struts of that cell will do.
    for fellows in (_PARALLEL, _OTHERS):
        has_fellows = (scanned.features @ fellows[0, 1:] > 0) & scanned.sound
        if (family @ has_fellows.any(axis=0)).all():
            form = products(_MEAN @ _EXCESS, _MEAN @ _AREA - fellows)
            yield replace(scanned, sound=has_fellows).of_variance(form, every, 1.0)
            break
    else:
        yield scanned.of_variance(products(_MEAN @ _EXCESS), every, 1.0)
    yield scanned.of_variance(products(_AREA[2:] - _AREA[:-2]), every, 0.5)
    if is_solid_3d:
        yield scanned.of_variance(products(_BENDS @ _OVALITY), every, 0.3)

    # Struts of one inclination share their down-skin.
    cosines = (strut_overhangs(struts.lattice.replace(cells=None), struts.upwards, struts.edges) @ family * 6).round()
    for own in (cosines == cosine for cosine in np.unique(cosines)):
        share = own.mean() ** 0.5
        yield scanned.of_variance(products(within), own, share)
        yield scanned.of_variance(products(_BENDS @ _DOWN) + products(_BENDS @ _SIDEWAYS), own, 0.5 * share)
        if model.downskin is not None:
            if is_solid_3d:
                yield scanned.of_mean(_OVALITY[2:-2].mean(axis=0), own, 2 * _OF_MEANS * share)
            unit = np.sqrt(np.prod([scanned.mean(products(_BENDS @ rows), own) for rows in (_AREA, _DOWN)]))
            form = products(_BENDS @ _AREA, _BENDS @ _DOWN)
            yield Statistic(form, own, share, unit + _LEAST_VARIANCE), scanned.mean(form, own)

    if model.waviness is not None:
        yield scanned.of_variance(products(_SLOPE @ _DOWN) + products(_SLOPE @ _SIDEWAYS), every, 0.5)
        # The down-skin moves a strut's centre too, so only horizontal offsets are taken for bows.
        across, rows = (1, _SIDEWAYS) if is_solid_3d else (0, _DOWN)
        bowing = every if is_solid_3d or model.downskin is None else cosines == 0
        if (sound := scanned.sound & (bowing > 0)).any():
            aim = _offset_variance(scanned.features, sound, family, struts.frames[:, across], _MEAN @ rows)
            yield Statistic(products(_MEAN @ rows), bowing, 1.0, aim + 10 * _LEAST_VARIANCE), aim


def _cell_scatter(scanned: _Scanned, area: float, ndim: int) -> CellScatter:
    """From the covariance of different struts in one cell."""
    every, form = np.ones(scanned.sound.shape[1]), products(_MEAN @ _EXCESS, _OTHERS - _ONE)
    has_fellows = scanned.sound & (scanned.sound.sum(axis=1, keepdims=True) > 1)
    thickness, cells = (area / np.pi) ** 0.5 if ndim == 3 else area, int(has_fellows.any(axis=1).sum())
    if cells < 2 or not (scanned.family @ has_fellows.any(axis=0)).all():
        return CellScatter(form, 0.0, 0.0, 1, thickness)
    variance = replace(scanned, sound=has_fellows).mean(form, every)
    within = (scanned.mean(products(_MEAN @ _EXCESS), every) - variance) * cells / has_fellows.sum()
    return CellScatter(form, (variance + within) * cells / (cells - 1) - within, within, cells, thickness)


def strut_measurements(model: Model, lattice: Lattice, scans: ScannedStruts, grid: Grid) -> Measurements:
    """For samples on this grid."""
    drawn, cells, cell = members(lattice), cells_of(lattice, grid.ndim), scans.cells[0].shape
    family = drawn.family == np.unique(drawn.family)[:, None]
    if not (counts := family @ scans.sound.sum(axis=0)).all():
        names = ", ".join(np.array(drawn.family_names)[counts == 0])
        raise InputError(f"the scans have no whole strut along {names}; check the kind of cell")
    struts = _Struts(lattice, grid.box / cells, unit_direction(model.build_direction, grid.ndim), None)
    if is_printed(model):
        volume = np.mean([own.mean() for own in scans.cells]) * struts.edges.prod()
        area = float(volume / np.linalg.norm(struts.axes, axis=1).sum())
        struts = replace(struts, radius=(area / np.pi) ** 0.5 if grid.ndim == 3 else area / 2)
    probes = struts.probes(cell, np.ones(grid.ndim, int))
    sums = np.array([probes @ own.ravel() for own in scans.cells], float).reshape(*scans.sound.shape, -1)
    # The struts that can be measured stand for all. Those on the faces still count towards the scans' density.
    volumes = sums[..., -3]
    typical = (family @ (volumes * scans.sound).sum(axis=0) / counts)[drawn.family]
    is_counted = scans.sound | scans.is_cut
    sums *= volumes[is_counted].sum() / max(float((typical * is_counted).sum()), 1e-12)
    means = (family @ (sums * scans.sound[..., None]).sum(axis=0) / counts[:, None])[drawn.family]
    if not (means[:, :_SLICES].mean(axis=1) > 0).all():
        raise InputError("some struts of the structure are empty in the scans; check the kind of cell")
    units = struts.units(means)
    features = [
        _with_fellows(sound, family) @ (own / units).ravel() for own, sound in zip(sums, scans.sound, strict=True)
    ]
    scanned = _Scanned(np.reshape(features, sums.shape), scans.sound, family)

    chosen = _of_printed_struts(scanned, struts, model) if is_printed(model) else _of_straight_struts(scanned)
    statistics, aims = zip(*chosen, strict=True)
    statistics = tuple(each._replace(sites=np.tile(each.sites, cells.prod())) for each in statistics)
    one_cell = _with_fellows(np.ones(len(units), bool), family) @ scipy.sparse.diags_array(1 / units.ravel())
    readout = scipy.sparse.kron(scipy.sparse.eye_array(cells.prod()), one_cell, "csr")
    if cells.prod() > 1 or grid.shape != cell:
        probes = struts.probes(grid.shape, cells)

    every, area, down = np.ones(len(units)), _BENDS @ _AREA, _BENDS @ _DOWN
    both, *variances = (scanned.mean(form, every) for form in (products(area, down), products(area), products(down)))
    lower_side = both / (np.sqrt(np.prod(variances)) + _LEAST_VARIANCE)
    term = SiteStatistics.term(probes, readout, statistics, aims)
    areas = family @ struts.areas(means) / family.sum(axis=1)
    diameters = np.sqrt(4 * areas / np.pi) if grid.ndim == 3 else areas
    return Measurements(term, _cell_scatter(scanned, areas.mean(), grid.ndim), lower_side, diameters.tolist())
