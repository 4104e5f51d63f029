"""Periodic samples from the patches of irregular scans. docs/resampled.md explains the steps.

From coarse to fine, each small patch of the sample is replaced by the scans' most similar one, and the overlaps are
blended. Patches are compared in whole numbers, which every machine multiplies alike.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, logit, ndtri

from uqengine.grid import surface_in_voxels
from uqengine.regridding import fullest, regridded
from uqkernels.arrays import Array

Uniforms = Callable[[int, int], Array]
"""From a stream's number and a count, that many numbers in (0, 1)."""

PATCH = {2: 12, 3: 8}
_STRIDE, _SWEEPS, _LAST_SWEEPS = 3, 5, 3
_OFFERED, _FEATURES = 12_000, 48
_LEVELS_OF_GREY, _LARGEST_FEATURE = 31, 250
_COARSEST_WIDTH, _FINE_WIDTH = 1.6, 3.5
"""Of the members, in a level's voxels."""
_SOFTNESS = 2.0
_ROWS = 256
_QUANTILES = 2049


@cache
def _cosines(size: int, ndim: int) -> Array:
    """[voxel, wave]: the longer waves over a patch, rounded."""
    line = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(size)) / size) * np.where(
        np.arange(size), 2**0.5, 1
    )
    waves = sorted(itertools.product(range(size), repeat=ndim), key=lambda wave: np.dot(wave, wave))[: 3 * _FEATURES]
    columns = [math.prod(np.ix_(*(line[:, k] for k in wave))) for wave in waves]
    return np.rint(10 * np.reshape(columns, (len(waves), -1)).T).astype(np.float32)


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


def _ranked(field: Array, quantiles: Array, fraction: float, wanted: float) -> Array:
    """With the histogram of `quantiles`, tilted so that what was the top `fraction` becomes the top `wanted`."""
    places = np.interp((np.arange(field.size) + 0.5) / field.size, [0, 1 - wanted, 1], [0, 1 - fraction, 1])
    ranked = np.empty(field.size, np.float32)
    ranked[np.argsort(field, axis=None, kind="stable")] = np.interp(
        places, np.linspace(0, 1, len(quantiles)), quantiles
    )
    return ranked.reshape(field.shape)


def _quantiles(fields: Sequence[Array]) -> Array:
    return np.quantile(np.concatenate([field.ravel() for field in fields]), np.linspace(0, 1, _QUANTILES))


class _Level:
    """The scans at one scale."""

    def __init__(self, scans: Sequence[Array], scale: float) -> None:
        self.size, self.ndim = PATCH[scans[0].ndim], scans[0].ndim
        self.fields, self.shares = list[Array](), list[Array]()
        for scan in scans:
            shape = np.rint(np.multiply(scan.shape, scale)).astype(int)
            finer = regridded(scan, np.minimum(2 * shape, scan.shape).tolist())
            depths = _resized(_depths(finer), shape.tolist(), "nearest") * np.float32(shape[0] / len(finer))
            self.fields.append(np.rint(_LEVELS_OF_GREY * np.tanh(depths / _SOFTNESS)).astype(np.float32))
            self.shares.append(regridded(scan, shape.tolist()))
        self.quantiles = _quantiles(self.fields)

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
        window = np.rint(64 * np.ravel(window)) + 1

        for sweep in range(sweeps):
            lines = [(np.arange(0, n, _STRIDE)[:, None] + sweep + np.arange(size)) % n for n in field.shape]
            voxels = np.zeros((1,) * 2 * ndim, np.int32)
            for axis, line in enumerate(lines):
                others = tuple(np.delete(range(2 * ndim), [axis, ndim + axis]))
                voxels = voxels * field.shape[axis] + np.expand_dims(line.astype(np.int32), others)
            voxels = voxels.reshape(-1, size**ndim)
            chosen = _nearest(np.rint(np.rint(field).take(voxels) @ basis * scale), theirs)
            total, weights = (
                np.bincount(voxels.ravel(), values.ravel(), field.size)
                for values in (offered[chosen] * window, np.broadcast_to(window, voxels.shape))
            )
            field = mend((total / weights).reshape(field.shape))
        return field


def _nearest(ours: Array, theirs: Array) -> Array:
    """For each of our patches, one of theirs. One that suits no place well gets a handicap, or it would die out."""
    left = np.column_stack([ours, (ours**2).sum(axis=1), np.ones(len(ours), np.float32)])
    right = np.column_stack([-2 * theirs, np.ones(len(theirs), np.float32), (theirs**2).sum(axis=1)]).T.copy()
    least = np.min([(left[first : first + _ROWS] @ right).min(axis=0) for first in range(0, len(left), _ROWS)], axis=0)
    weights = 1 / (least + np.float32(0.1 * least.mean(dtype=float) + 1))
    return np.concatenate(
        [((left[first : first + _ROWS] @ right) * weights).argmin(axis=1) for first in range(0, len(left), _ROWS)]
    )


class Quilt:
    """Scans of shares, with cubic voxels of one size."""

    def __init__(self, scans: Sequence[Array]) -> None:
        self._scans, self._levels = scans, dict[float, _Level]()
        volume = sum(scan.size for scan in scans)
        self.fraction = sum(scan.sum(dtype=float) for scan in scans) / volume
        area = sum(map(surface_in_voxels, scans)) / volume
        self.width = 4 * min(self.fraction, 1 - self.fraction) / area
        """Of the scarcer phase's members, in voxels."""

    def _scales(self, box: Array, shape: Sequence[int]) -> list[float]:
        """From the one at which the members can just be seen to the one that `shape` needs."""
        shortest = min(box.min(), *(min(scan.shape) for scan in self._scans))
        least = max(_COARSEST_WIDTH / self.width, 1.5 * PATCH[len(box)] / shortest)
        scales = [2 ** (-step / 2) for step in range(max(math.floor(-2 * math.log2(least)), 0), -1, -1)]
        needed = float(np.max(shape / box))
        needed = float(np.clip(_FINE_WIDTH / self.width, needed, 1.4 * needed))
        return scales[: 1 + sum(scale < 0.95 * needed for scale in scales)]

    @cached_property
    def _binary(self) -> bool:
        return all(((scan == 0) | (scan == 1)).all() for scan in self._scans)

    def deviation(self, box: Array) -> float:
        """Of the volume fraction of such a box, from that of the scans' parts."""
        edges = np.minimum(box, np.min([scan.shape for scan in self._scans], axis=0) // 2).astype(int)
        means = []
        for scan in self._scans:
            counts = scan.shape // edges
            means.append(regridded(scan[tuple(map(slice, counts * edges))], counts.tolist()).ravel())
        return float(np.concatenate(means).std(ddof=1, dtype=float) * math.sqrt(edges.prod() / box.prod()))

    def _noise(self, level: _Level, shape: Sequence[int], uniforms: Array) -> Array:
        """With about the spectrum of the first scan."""
        field = level.fields[0].astype(float)
        power = scipy.ndimage.gaussian_filter(scipy.fft.dctn(field - field.mean(), norm="ortho") ** 2, 1.5)
        waves = np.meshgrid(
            *(2 * old * np.abs(np.fft.fftfreq(new)) for old, new in zip(field.shape, shape, strict=True)), indexing="ij"
        )
        amplitude = np.sqrt(scipy.ndimage.map_coordinates(power, waves, order=1, mode="nearest"))
        return np.asarray(scipy.fft.ifftn(scipy.fft.fftn(ndtri(uniforms).reshape(shape)) * amplitude).real)

    def sample(self, box: Array, shape: Sequence[int], uniforms: Uniforms) -> Array:
        """Shares, on a grid that is fine enough for `shape`. `box` is in the scans' voxels."""
        spread = self.deviation(box) / (self.fraction * (1 - self.fraction))
        wanted = float(expit(logit(self.fraction) + min(spread, 1) * ndtri(uniforms(0, 1)[0])))
        field, scales = None, self._scales(box, shape)
        for number, scale in enumerate(scales, start=1):
            if scale not in self._levels:
                self._levels[scale] = _Level(self._scans, scale)
            level, voxels = self._levels[scale], np.rint(box * scale).astype(int).tolist()

            def mend(field: Array, level: _Level = level) -> Array:
                return _ranked(field, level.quantiles, self.fraction, wanted)

            if field is None:
                field = self._noise(level, voxels, uniforms(100, math.prod(voxels)))
            sweeps = _LAST_SWEEPS if number == len(scales) > 1 else _SWEEPS
            field = level.rebuilt(mend(_resized(field, voxels, "grid-wrap")), uniforms(number, _OFFERED), sweeps, mend)
        assert field is not None
        return self._shares(field, level, wanted)

    def _shares(self, field: Array, level: _Level, wanted: float) -> Array:
        return _ranked(field, _quantiles(level.shares), self.fraction, wanted)
