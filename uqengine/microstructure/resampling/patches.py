"""Periodic samples from the patches of irregular scans. docs/guides/resampled.md explains the steps.

From coarse to fine, each small patch of the sample is replaced by the scans' most similar one, and the overlaps are
blended. Patches are compared in whole numbers, which every machine multiplies alike.
The scans are prepared once, on the host. Each sample is built on the device.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy.special import expit, logit, ndtri

from uqengine.voxels.grid import member_width_from, surface_in_voxels
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import Library, library_of, on_host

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
_ROWS = {"cpu": 64, "cuda": 2048}
"""The patches that are compared at once: few enough for a CPU's cache, and enough to fill a GPU."""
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


def _resized(field: DeviceArray, shape: Sequence[int], mode: str) -> DeviceArray:
    library, ratio = library_of(field), np.divide(field.shape, shape)
    matrix, offset = library.to_device(np.diag(ratio)), ((ratio - 1) / 2).tolist()
    return library.ndimage.affine_transform(field, matrix, offset, tuple(shape), order=1, mode=mode)


def _order(field: DeviceArray) -> DeviceArray:
    """A stable argsort. The quicker sort gives the same, unless values are equal."""
    xp, values = library_of(field).xp, field.ravel()
    order = xp.argsort(values)
    return order if on_host(xp.diff(values.take(order)).all()) else xp.argsort(values, kind="stable")


def _histogram(library: Library, count: int, quantiles: Array, fraction: float, wanted: float) -> DeviceArray:
    """Sorted values that follow `quantiles`, tilted so that what was the top `fraction` becomes the top `wanted`."""
    xp, tilt = library.xp, library.to_device([[0, 1 - wanted, 1], [0, 1 - fraction, 1]])
    places = xp.interp((xp.arange(count) + 0.5) / count, *tilt)
    table = library.to_device([np.linspace(0, 1, len(quantiles)), quantiles])
    return xp.interp(places, *table).astype(np.float32)


def _ranked(field: DeviceArray, histogram: DeviceArray) -> DeviceArray:
    """The sorted values of `histogram`, placed in the order of the field's own."""
    ranked = library_of(field).xp.empty(field.size, np.float32)
    ranked[_order(field)] = histogram
    return ranked.reshape(field.shape)


def _coloured(field: DeviceArray, power: DeviceArray, pull: float) -> DeviceArray:
    """With this smoothed spectrum, if the pull is 1. It gives back the fine features that blending wipes out."""
    library = library_of(field)
    spectrum = library.fft.rfftn(field - field.mean(), norm="ortho")
    modes, widths = ["wrap"] * (field.ndim - 1) + ["mirror"], [_BAND * n for n in field.shape]
    own = library.ndimage.gaussian_filter(spectrum.real**2 + spectrum.imag**2, widths, mode=modes)
    gain = library.xp.sqrt(power / own.clip(1e-9)).clip(None, _MOST_GAIN) ** pull
    # SciPy ignores the part of a half spectrum that belongs to no real field. With it, cuFFT's result is undefined.
    if library.name == "cuda":
        others = tuple(range(field.ndim - 1))
        for k in {0, 0 if field.shape[-1] % 2 else field.shape[-1] // 2}:
            opposite = library.xp.roll(library.xp.flip(gain[..., k], others), 1, others)
            gain[..., k] = (gain[..., k] + opposite) / 2
    return library.fft.irfftn(spectrum * gain, field.shape)


def _area(field: DeviceArray, fraction: float) -> float:
    """Per voxel, of its top `fraction`."""
    return surface_in_voxels(field > library_of(field).xp.quantile(field, 1 - fraction)) / int(field.size)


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
        self.power = lru_cache(1)(partial(self._power, self.fields))

    @cached_property
    def share_quantiles(self) -> Array:
        return _quantiles(self.shares)

    @staticmethod
    def _power(fields: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """The scans' smoothed spectrum, at the waves of a periodic box."""
        total = np.zeros(1)
        for field in fields:
            power = scipy.fft.dctn(field - field.mean(dtype=float), norm="ortho") ** 2
            lines = [2 * old * np.abs(np.fft.fftfreq(new)) for old, new in zip(field.shape, shape, strict=True)]
            lines[-1] = lines[-1][: shape[-1] // 2 + 1]
            smooth = scipy.ndimage.gaussian_filter(power, 2 * _BAND * np.array(field.shape))
            total = total + scipy.ndimage.map_coordinates(
                smooth, np.meshgrid(*lines, indexing="ij"), order=1, mode="nearest"
            )
        return total / len(fields)

    def _offered(self, uniforms: Array, library: Library) -> DeviceArray:
        """[patch, voxel], from random places. Every second one is turned inside out, which keeps each direction."""
        rooms = [np.subtract(field.shape, self.size - 1) for field in self.fields]
        counts = np.prod(rooms, axis=1)
        numbers = np.unique((uniforms * counts.sum()).astype(int))
        parts, found = np.split(numbers, np.searchsorted(numbers, counts.cumsum()[:-1])), []
        for field, room, own, first in zip(self.fields, rooms, parts, counts.cumsum() - counts, strict=True):
            corners = np.ravel_multi_index(np.unravel_index(own - first, room), field.shape).reshape(-1, 1)
            inside = np.ravel_multi_index(tuple(np.indices((self.size,) * self.ndim)), field.shape).ravel()
            values, starts, offsets = map(library.to_device, (field.ravel(), corners, inside))
            rows = _ROWS[library.name]
            found += [values.take(starts[start : start + rows] + offsets) for start in range(0, len(own), rows)]
        patches = library.xp.concatenate(found)
        patches[::2] = patches[::2, ::-1].copy()
        return patches

    def rebuilt(
        self, field: DeviceArray, uniforms: Array, sweeps: int, mend: Callable[[DeviceArray], DeviceArray]
    ) -> DeviceArray:
        library, size, ndim = library_of(field), self.size, self.ndim
        xp, offered, cosines = library.xp, self._offered(uniforms, library), library.to_device(_cosines(size, ndim))
        coefficients = offered @ cosines
        telling = xp.argsort(-coefficients.astype(np.int64).var(axis=0), kind="stable")[:_FEATURES]
        basis, scale = cosines[:, telling], np.float32(_LARGEST_FEATURE / (10.0 * _LEVELS_OF_GREY * size**ndim))
        theirs = xp.rint(coefficients[:, telling] * scale)
        window = math.prod(np.ix_(*[np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2] * ndim))
        window = library.to_device(np.rint(4096 * window) + 1, np.float32)

        stride, least = _STRIDE + (field.size > _MOST_PATCHES * _STRIDE**ndim), None
        counts, axes = (*(-(-n // stride) for n in field.shape), *window.shape), tuple(range(ndim))
        weights = _overlaid(xp.broadcast_to(window, counts), stride, field.shape)
        for sweep in range(sweeps):  # Each lays its patches one voxel further on.
            moved = xp.pad(xp.roll(xp.rint(field).astype(np.float32), -sweep, axes), (0, size - 1), "wrap")
            steps = (*(stride * step for step in moved.strides), *moved.strides)
            patches = xp.lib.stride_tricks.as_strided(moved, counts, steps)
            ours = xp.rint(patches.reshape(-1, size**ndim) @ basis * scale)
            if least is None:
                _, least = _nearest(ours, theirs, xp.zeros(1, float))
            chosen, least = _nearest(ours, theirs, least)
            patches = offered[chosen].reshape(counts)
            patches *= window
            field = mend(xp.roll(_overlaid(patches, stride, field.shape) / weights, sweep, axes))
        return field


def _overlaid(patches: DeviceArray, stride: int, shape: Sequence[int]) -> DeviceArray:
    """The sum of [place…, voxel…] in a periodic box. Its whole numbers stay exact in float32."""
    xp = library_of(patches).xp
    for axis, n in enumerate(shape):
        layers = xp.moveaxis(patches, (len(shape), axis), (0, 1))
        overhang = len(layers) - 1
        total = xp.zeros((n + overhang, *layers.shape[2:]), np.float32)
        for offset, layer in enumerate(layers):
            total[offset : offset + n : stride] += layer
        total[:overhang] += total[n:]
        patches = xp.moveaxis(total[:n], 0, axis)
    return patches.astype(float)


def _nearest(ours: DeviceArray, theirs: DeviceArray, least: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """For each of our patches, one of theirs; and for each of theirs, its least distance from ours.

    Distances count over the `least` of the sweep before, or patches that suit no place well would die out.
    """
    xp, rows = library_of(ours).xp, _ROWS[library_of(ours).name]
    left = xp.column_stack([ours, (ours**2).sum(axis=1), xp.ones(len(ours), np.float32)])
    right = xp.column_stack([-2 * theirs, xp.ones(len(theirs), np.float32), (theirs**2).sum(axis=1)]).T.copy()
    weights, chosen = (1 / (least.astype(float) + 0.1 * least.mean(dtype=float) + 1)).astype(np.float32), []
    least = xp.full(len(theirs), np.inf, np.float32)
    for first in range(0, len(left), rows):
        distances = left[first : first + rows] @ right
        least = xp.minimum(least, distances.min(axis=0))
        distances *= weights
        chosen.append(distances.argmin(axis=1))
    return xp.concatenate(chosen), least


class Quilt:
    """Scans of shares, with cubic voxels of one size."""

    def __init__(self, scans: Sequence[Array]) -> None:
        self._scans, self._levels = scans, dict[float, _Level]()
        volume = sum(scan.size for scan in scans)
        self.fraction = sum(scan.sum(dtype=float) for scan in scans) / volume
        area = sum(map(surface_in_voxels, scans)) / volume
        self.width = member_width_from(min(self.fraction, 1 - self.fraction), area)
        """Of the scarcer phase's members, in voxels."""
        self._deviations: dict[tuple[float, ...], float] = {}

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

    def sample(self, box: Array, shape: Sequence[int], uniforms: Uniforms, library: Library) -> DeviceArray:
        """Shares, on a grid that is fine enough for `shape`. `box` is in the scans' voxels."""
        if tuple(box) not in self._deviations:
            self._deviations[tuple(box)] = self.deviation(box)
        spread = self._deviations[tuple(box)] / (self.fraction * (1 - self.fraction))
        wanted = float(expit(logit(self.fraction) + min(spread, 1) * ndtri(uniforms(0, 1)[0])))
        field, scales = None, self._scales(box, shape)
        for number, scale in enumerate(scales, start=1):
            if scale not in self._levels:
                self._levels[scale] = _Level(self._scans, scale)
            level, voxels = self._levels[scale], tuple(np.rint(box * scale).astype(int).tolist())

            power = library.to_device(level.power(voxels))
            histogram = _histogram(library, math.prod(voxels), level.quantiles, self.fraction, wanted)
            mend = partial(self._mended, level, power, histogram, wanted)
            if field is None:
                noise = _LEVELS_OF_GREY * ndtri(uniforms(0, 1 + math.prod(voxels))[1:]).reshape(voxels)
                field = _coloured(library.to_device(noise), power, 1)
            sweeps = _LAST_SWEEPS if number == len(scales) > 1 else _SWEEPS
            field = level.rebuilt(mend(_resized(field, voxels, "grid-wrap")), uniforms(number, _OFFERED), sweeps, mend)
        return _ranked(field, _histogram(library, math.prod(voxels), level.share_quantiles, self.fraction, wanted))

    def _area_factor(self, wanted: float) -> float:
        """How the surface grows with the fraction, as in a level set of Gaussian noise."""
        return math.exp((ndtri(self.fraction) ** 2 - ndtri(wanted) ** 2) / 2)

    def _mended(
        self, level: _Level, power: DeviceArray, histogram: DeviceArray, wanted: float, field: DeviceArray
    ) -> DeviceArray:
        """With the scans' spectrum and histogram. The histogram's ties are broken, so that it keeps the order."""
        coloured = _coloured(field, power, _GENTLE_PULL)
        if _area(coloured, wanted) < _LEAST_AREA * level.area * self._area_factor(wanted):
            coloured = _coloured(field, power, 1)
        return _ranked(coloured, histogram) + 1e-3 * coloured
