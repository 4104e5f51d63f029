"""Periodic samples from the patches of irregular scans. docs/guides/resampled.md explains the steps.

From coarse to fine, each small patch of the sample is replaced by the scans' most similar one, and the overlaps are
blended. Patches are compared in whole numbers, which every machine multiplies alike.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, logit, ndtri

from uqengine.voxels.grid import member_width_from, surface_in_voxels
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array

Uniforms = Callable[[int, int], Array]
"""From a stream's number and a count, that many numbers in (0, 1)."""

PATCH = {2: 12, 3: 10}
_STRIDE, _SWEEPS, _LAST_SWEEPS, _MOST_PATCHES = 3, 6, 3, 5000
"""Beyond that many patches, the stride is one more."""
_OFFERED, _FEATURES = 12_000, 48
_LEVELS_OF_GREY, _LARGEST_FEATURE = 31, 250
_COARSEST_WIDTH, _FINE_WIDTH = 1.6, 3.5
"""Of the members, in a level's voxels."""
_SOFTNESS = 2.0
_BAND, _MOST_GAIN = 0.025, 4.0
"""Spectra are smoothed over this many cycles a voxel."""
_GENTLE_PULL, _LEAST_AREA = 0.3, 0.88
"""The full pull breaks thin members, so it is kept for samples that have less than this share of the surface."""
_ROWS = 64
_QUANTILES = 2049


@cache
def _cosines(size: int, ndim: int) -> Array:
    """[voxel, wave]: the longer waves over a patch, rounded."""
    line = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(size)) / size) * np.where(
        np.arange(size), 2**0.5, 1
    )
    waves = sorted(itertools.product(range(size), repeat=ndim), key=lambda wave: np.dot(wave, wave))[: 3 * _FEATURES]
    columns = [math.prod(np.ix_(*(line[:, k] for k in wave))) for wave in waves]
    return np.asarray(np.rint(10 * np.array(columns).reshape(len(waves), -1).T), np.float32)


def _depths(shares: Array) -> Array:
    """Below the surface, in voxels."""
    solid = fullest(shares, 1.0) > 0
    depths = scipy.ndimage.distance_transform_edt(solid) - scipy.ndimage.distance_transform_edt(~solid)
    depths = np.where((shares > 0) & (shares < 1), shares - 0.5, depths - np.sign(depths) / 2)
    # The smoothed image orders the voxels that are equally deep.
    return np.asarray(depths + (scipy.ndimage.gaussian_filter(shares.astype(np.float32), 0.8) - 0.5), np.float32)


def _resized(field: Array, shape: Sequence[int], mode: str) -> Array:
    ratio = np.divide(field.shape, shape)
    return np.asarray(scipy.ndimage.affine_transform(field, np.diag(ratio), (ratio - 1) / 2, shape, order=1, mode=mode))


def _order(field: Array) -> Array:
    """A stable argsort. The quicker sort gives the same, unless values are equal."""
    order = np.argsort(field, axis=None)
    return order if np.diff(field.take(order)).all() else np.argsort(field, axis=None, kind="stable")


def _ranked(field: Array, quantiles: Array, fraction: float, wanted: float) -> Array:
    """With the histogram of `quantiles`, tilted so that what was the top `fraction` becomes the top `wanted`."""
    places = np.interp((np.arange(field.size) + 0.5) / field.size, [0, 1 - wanted, 1], [0, 1 - fraction, 1])
    ranked = np.empty(field.size, np.float32)
    ranked[_order(field)] = np.interp(places, np.linspace(0, 1, len(quantiles)), quantiles)
    return ranked.reshape(field.shape)


def _coloured(field: Array, power: Array, pull: float) -> Array:
    """With this smoothed spectrum, if the pull is 1. It gives back the fine features that blending wipes out."""
    spectrum = scipy.fft.rfftn(field - field.mean(dtype=float), norm="ortho")
    modes = ["wrap"] * (field.ndim - 1) + ["mirror"]
    own = scipy.ndimage.gaussian_filter(spectrum.real**2 + spectrum.imag**2, _BAND * np.array(field.shape), mode=modes)
    gain = np.sqrt(power / own.clip(1e-9)).clip(max=_MOST_GAIN) ** pull
    return np.asarray(scipy.fft.irfftn(spectrum * gain, field.shape))


def _area(field: Array, fraction: float) -> float:
    """Per voxel, of its top `fraction`."""
    return surface_in_voxels(field > np.quantile(field, 1 - fraction)) / field.size


def _quantiles(fields: Sequence[Array]) -> Array:
    return np.asarray(np.quantile(np.concatenate(fields, axis=None), np.linspace(0, 1, _QUANTILES)))


class _Level:
    """The scans at one scale."""

    def __init__(self, scans: Sequence[Array], scale: float) -> None:
        self.size, self.ndim = PATCH[scans[0].ndim], scans[0].ndim
        self.fields, self.shares = list[Array](), list[Array]()
        for scan in scans:
            shape = np.rint(np.multiply(scan.shape, scale)).astype(int)
            finer = regridded(scan, np.minimum(2 * shape, scan.shape).tolist())
            depths = _resized(_depths(finer), shape.tolist(), "nearest") * np.float32(shape[0] / len(finer))
            self.fields.append(np.rint(_LEVELS_OF_GREY * np.tanh(depths.astype(float) / _SOFTNESS)).astype(np.float32))
            self.shares.append(regridded(scan, shape.tolist()))
        self.quantiles = _quantiles(self.fields)
        self.area = np.mean([surface_in_voxels(fullest(shares, 1.0)) / shares.size for shares in self.shares])

    def power(self, shape: Sequence[int]) -> Array:
        """The scans' smoothed spectrum, at the waves of a periodic box."""
        total = np.zeros(1)
        for field in self.fields:
            power = scipy.fft.dctn(field - field.mean(dtype=float), norm="ortho") ** 2
            lines = [2 * old * np.abs(np.fft.fftfreq(new)) for old, new in zip(field.shape, shape, strict=True)]
            lines[-1] = lines[-1][: shape[-1] // 2 + 1]
            smooth = scipy.ndimage.gaussian_filter(power, 2 * _BAND * np.array(field.shape))
            total = total + scipy.ndimage.map_coordinates(
                smooth, np.meshgrid(*lines, indexing="ij"), order=1, mode="nearest"
            )
        return total / len(self.fields)

    def _offered(self, uniforms: Array) -> Array:
        """[patch, voxel], from random places. Every second one is turned inside out, which keeps each direction."""
        views = [sliding_window_view(field, (self.size,) * self.ndim) for field in self.fields]
        counts = np.array([math.prod(view.shape[: self.ndim]) for view in views])
        numbers = np.unique((uniforms * counts.sum()).astype(int))
        parts = np.split(numbers, np.searchsorted(numbers, counts.cumsum()[:-1]))
        patches = np.concatenate(
            [
                view[np.unravel_index(own - first, view.shape[: self.ndim])].reshape(len(own), self.size**self.ndim)
                for view, own, first in zip(views, parts, counts.cumsum() - counts, strict=True)
            ]
        )
        patches[::2] = patches[::2, ::-1]
        return patches

    def rebuilt(self, field: Array, uniforms: Array, sweeps: int, mend: Callable[[Array], Array]) -> Array:
        offered, size, ndim = self._offered(uniforms), self.size, self.ndim
        coefficients = offered @ _cosines(size, ndim)
        telling = np.argsort(-coefficients.astype(np.int64).var(axis=0), kind="stable")[:_FEATURES]
        basis = _cosines(size, ndim)[:, telling]
        scale = np.float32(_LARGEST_FEATURE / (10.0 * _LEVELS_OF_GREY * size**ndim))
        theirs = np.rint(coefficients[:, telling] * scale)
        window = math.prod(np.ix_(*[np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2] * ndim))
        window = (np.rint(4096 * window) + 1).astype(np.float32)

        stride, least = _STRIDE + (field.size > _MOST_PATCHES * _STRIDE**ndim), None
        starts, axes = [np.arange(0, n, stride) for n in field.shape], tuple(range(ndim))
        counts = [*map(len, starts), *window.shape]
        weights = _overlaid(np.broadcast_to(window, counts), starts, field.shape)
        for sweep in range(sweeps):  # Each lays its patches one voxel further on.
            moved = np.pad(np.roll(np.rint(field).astype(np.float32), -sweep, axes), (0, size - 1), "wrap")
            patches = sliding_window_view(moved, window.shape)[(slice(None, None, stride),) * ndim]
            ours = np.rint(patches.reshape(-1, size**ndim) @ basis * scale)
            chosen, least = _nearest(ours, theirs, _nearest(ours, theirs, np.zeros(1))[1] if least is None else least)
            patches = offered[chosen].reshape(counts)
            patches *= window
            field = mend(np.roll(_overlaid(patches, starts, field.shape) / weights, sweep, axes))
        return field


def _overlaid(patches: Array, starts: Sequence[Array], shape: Sequence[int]) -> Array:
    """The sum of [place…, voxel…] in a periodic box. Its whole numbers stay exact in float32."""
    for axis, (first, n) in enumerate(zip(starts, shape, strict=True)):
        layers = np.moveaxis(patches, (len(shape), axis), (0, 1))
        total = np.zeros((n, *layers.shape[2:]), np.float32)
        for offset, layer in enumerate(layers):
            for place, values in zip((first + offset) % n, layer, strict=True):
                total[place] += values
        patches = np.moveaxis(total, 0, axis)
    return patches.astype(float)


def _nearest(ours: Array, theirs: Array, least: Array) -> tuple[Array, Array]:
    """For each of our patches, one of theirs; and for each of theirs, its least distance from ours.

    Distances count over the `least` of the sweep before, or patches that suit no place well would die out.
    """
    left = np.column_stack([ours, (ours**2).sum(axis=1), np.ones(len(ours), np.float32)])
    right = np.column_stack([-2 * theirs, np.ones(len(theirs), np.float32), (theirs**2).sum(axis=1)]).T.copy()
    weights, chosen = (1 / (least + 0.1 * least.mean(dtype=float) + 1)).astype(np.float32), []
    least = np.full(len(theirs), np.inf, np.float32)
    for first in range(0, len(left), _ROWS):
        distances = left[first : first + _ROWS] @ right
        np.minimum(least, distances.min(axis=0), out=least)
        distances *= weights
        chosen.append(distances.argmin(axis=1))
    return np.concatenate(chosen), least


class Quilt:
    """Scans of shares, with cubic voxels of one size."""

    def __init__(self, scans: Sequence[Array]) -> None:
        self._scans, self._levels = scans, dict[float, _Level]()
        volume = sum(scan.size for scan in scans)
        self.fraction = sum(scan.sum(dtype=float) for scan in scans) / volume
        area = sum(map(surface_in_voxels, scans)) / volume
        self.width = member_width_from(min(self.fraction, 1 - self.fraction), area)
        """Of the scarcer phase's members, in voxels."""

    def _scales(self, box: Array, shape: Sequence[int]) -> list[float]:
        """From the one at which the members can just be seen to the one that `shape` needs."""
        shortest = min(box.min(), *(min(scan.shape) for scan in self._scans))
        least = max(_COARSEST_WIDTH / self.width, 1.5 * PATCH[len(box)] / shortest)
        scales = [2 ** (-step / 2) for step in range(max(math.floor(-2 * math.log2(least)), 0), -1, -1)]
        needed = float(np.max(shape / box))
        needed = float(np.clip(_FINE_WIDTH / self.width, needed, 1.4 * needed))
        return scales[: 1 + sum(scale < 0.95 * needed for scale in scales)]

    def deviation(self, box: Array) -> float:
        """Of the volume fraction of such a box, from that of the scans' parts."""
        edges = np.minimum(box, np.min([scan.shape for scan in self._scans], axis=0) // 2).astype(int)
        means = []
        for scan in self._scans:
            counts = scan.shape // edges
            means.append(regridded(scan[tuple(map(slice, counts * edges))], counts.tolist()).ravel())
        return float(np.concatenate(means).std(ddof=1, dtype=float) * math.sqrt(edges.prod() / box.prod()))

    def sample(self, box: Array, shape: Sequence[int], uniforms: Uniforms) -> Array:
        """Shares, on a grid that is fine enough for `shape`. `box` is in the scans' voxels."""
        spread = self.deviation(box) / (self.fraction * (1 - self.fraction))
        wanted = float(expit(logit(self.fraction) + min(spread, 1) * ndtri(uniforms(0, 1)[0])))
        field, scales = None, self._scales(box, shape)
        for number, scale in enumerate(scales, start=1):
            if scale not in self._levels:
                self._levels[scale] = _Level(self._scans, scale)
            level, voxels = self._levels[scale], np.rint(box * scale).astype(int).tolist()

            power = level.power(voxels)
            mend = partial(self._mended, level, power, wanted)
            if field is None:
                field = _coloured(
                    _LEVELS_OF_GREY * ndtri(uniforms(0, 1 + math.prod(voxels))[1:]).reshape(voxels), power, 1
                )
            sweeps = _LAST_SWEEPS if number == len(scales) > 1 else _SWEEPS
            field = level.rebuilt(mend(_resized(field, voxels, "grid-wrap")), uniforms(number, _OFFERED), sweeps, mend)
        assert field is not None
        return _ranked(field, _quantiles(level.shares), self.fraction, wanted)

    def _area_factor(self, wanted: float) -> float:
        """How the surface grows with the fraction, as in a level set of Gaussian noise."""
        return math.exp((ndtri(self.fraction) ** 2 - ndtri(wanted) ** 2) / 2)

    def _mended(self, level: _Level, power: Array, wanted: float, field: Array) -> Array:
        """With the scans' spectrum and histogram. The histogram's ties are broken, so that it keeps the order."""
        coloured = _coloured(field, power, _GENTLE_PULL)
        if _area(coloured, wanted) < _LEAST_AREA * level.area * self._area_factor(wanted):
            coloured = _coloured(field, power, 1)
        return _ranked(coloured, level.quantiles, self.fraction, wanted) + 1e-3 * coloured
