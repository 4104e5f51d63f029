"""First guesses of a lattice's pose, from the peaks of the scan's spectrum.

A lattice's spectrum has sharp peaks, as a crystal's diffraction has. Matching a few of them to the pattern's strongest
gives the axes and the pitch, and their phases give the origin.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
import scipy.fft
import scipy.ndimage

from uqengine.alignment.pose import Pose, Solid
from uqengine.microstructure.patterns import Pattern
from uqengine.voxels.grid import block_sums
from uqkernels.arrays import Array

_THUMBNAIL = {2: 512, 3: 96}
_PEAKS, _INDEXED, _SCORED = 12, 26, 120
_LATTICES, _GUESSES = 40, 4
_MOST_SKEW, _MOST_STRETCH = 0.12, 3.2
_SHIFTS = 16


def _thumbnail(solid: Solid, low: Array, high: Array) -> tuple[Array, Array]:
    """Of the voxels from `low` to `high`, and its voxels' edges."""
    block = np.ceil((high - low) / _THUMBNAIL[len(low)]).astype(int)
    window = solid.image[tuple(map(slice, low, high - (high - low) % block))]
    layers = [block_sums(slab, block.tolist()) for slab in np.split(window, len(window) // block[0])]
    return np.concatenate(layers) / np.float32(block.prod()), solid.spacing * block


def _windows(solid: Solid) -> Iterator[tuple[Array, Array]]:
    """The solid's bounding box, and then ever smaller ones in its middle, which resolve smaller cells."""
    ndim = solid.image.ndim
    sums = [solid.image.sum(axis=tuple(np.delete(range(ndim), axis)), dtype=float) for axis in range(ndim)]
    low, high = np.transpose([np.flatnonzero(total > 0.05 * total.mean())[[0, -1]] + [0, 1] for total in sums])
    yield low, high
    while (edge := (high - low).max() // 2) > _THUMBNAIL[ndim] // 2:
        margin = (high - low - edge).clip(0) // 2
        low, high = low + margin, high - margin
        yield low, high


def _taper(size: int) -> Array:
    """It rises from 0 to 1 over a fifth at each end."""
    inwards = 0.5 - np.abs((np.arange(size, dtype=np.float32) + 0.5) / size - 0.5)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(5 * inwards, 1)) ** 2)


class _Spectrum:
    """Of a window, with phases about its middle."""

    def __init__(self, solid: Solid, low: Array, high: Array) -> None:
        field, self.spacing = _thumbnail(solid, low, high)
        self.box = self.spacing * field.shape
        self.middle = low * solid.spacing + (np.array(field.shape) // 2 + 0.5) * self.spacing
        taper = np.ones(1, np.float32)
        for along in np.ix_(*(map(_taper, field.shape))):
            taper = taper * along
        padded = np.pad((field - np.average(field, weights=taper)) * taper, [(0, n) for n in field.shape])
        padded = np.roll(padded, [-(n // 2) for n in field.shape], range(field.ndim))
        self._values = scipy.fft.fftshift(scipy.fft.fftn(padded))
        self._sizes, self._zero = np.abs(self._values), np.array(field.shape)

    def at(self, waves: Array, with_phase: bool) -> Array:
        places = np.moveaxis(waves * 2 * self.box + self._zero, -1, 0)
        return np.asarray(scipy.ndimage.map_coordinates(self._values if with_phase else self._sizes, places, order=1))

    @cached_property
    def peaks(self) -> Array:
        """The strongest wavevectors. A plate makes a row of false ones, so each direction gives two at most."""
        sizes = self._sizes
        places = np.argwhere((sizes == scipy.ndimage.maximum_filter(sizes, 3)) & (sizes > 0.02 * sizes.max()))
        places = places[np.argsort(-sizes[tuple(places.T)])][:400]
        found: list[Array] = []
        for place in places[((places > 0) & (places < 2 * self._zero - 1)).all(axis=1)]:
            steps = np.eye(len(place), dtype=int)
            before, here, after = sizes[tuple((place - steps).T)], sizes[tuple(place)], sizes[tuple((place + steps).T)]
            wave = (place - self._zero + (after - before) / (2 * (2 * here - before - after) + 1e-30)) / (2 * self.box)
            along = [other for other in found if (wave @ other) ** 2 > 0.98 * (wave @ wave) * (other @ other)]
            is_mirror = any(np.linalg.norm((wave + other) * self.box) < 0.5 for other in along)
            if np.linalg.norm(wave * self.box) > 1.2 and len(along) < 2 and not is_mirror:
                found.append(wave)
            if len(found) == _PEAKS:
                break
        return np.array(found).reshape(-1, len(self.box))


def _reflections(pattern: Pattern) -> tuple[Array, Array]:
    """Its strongest waves, in cycles per cell, and their coefficients."""
    waves = np.array([wave for wave in itertools.product(range(-6, 7), repeat=pattern.ndim) if any(wave)])
    coefficients = scipy.fft.fftn(pattern.solid(0.25))[tuple(waves.T)]
    coefficients *= np.exp(-1j * np.pi * waves.sum(axis=1) / pattern.voxels)  # From the centres to the corner.
    order = np.argsort(-np.abs(coefficients), kind="stable")[:_SCORED]
    return waves[order], coefficients[order]


def _indexed(peaks: Array, waves: Array) -> Array:
    """Every matrix with nearly orthogonal columns that takes some of the pattern's waves to some of the peaks."""
    ndim = waves.shape[1]
    ours = waves[np.array(list(itertools.permutations(range(len(waves)), ndim)))].transpose(0, 2, 1)
    inverses = np.linalg.inv(ours[np.abs(np.linalg.det(ours)) > 0.5]).astype(np.float32)
    found = [np.zeros((0, ndim, ndim))]
    for theirs in map(np.transpose, itertools.combinations(peaks.astype(np.float32), ndim)):
        if abs(np.linalg.det(theirs)) < 0.3 * np.linalg.norm(theirs, axis=0).prod():
            continue
        axes = np.einsum("ij,njk->ikn", theirs, inverses, optimize=True)
        lengths = np.sqrt((axes * axes).sum(axis=0))
        fits = lengths.max(axis=0) < _MOST_STRETCH * lengths.min(axis=0)
        for a, b in itertools.combinations(range(ndim), 2):
            fits &= np.abs((axes[:, a] * axes[:, b]).sum(axis=0)) < _MOST_SKEW * lengths[a] * lengths[b]
        found.append(np.moveaxis(axes[..., fits], 2, 0))
    matrices = np.concatenate(found)
    return np.asarray(matrices[np.linalg.det(matrices) > 0])


@cache
def _quarter_turns(ndim: int) -> Array:
    orders, signs = itertools.permutations(range(ndim)), list(itertools.product((1, -1), repeat=ndim))
    matrices = np.array([np.eye(ndim)[list(order)] * sign for order in orders for sign in signs])
    return np.asarray(matrices[np.linalg.det(matrices) > 0])


def _distinct(matrices: Array) -> Iterator[Array]:
    """Each lattice once, with orthogonal axes, in all its quarter turns from the smallest rotation to the largest."""
    seen: list[Array] = []
    for matrix in matrices:
        turns = matrix @ _quarter_turns(len(matrix))
        if not any(np.abs(turns - other).max(axis=(1, 2)).min() < 0.03 * np.abs(other).max() for other in seen):
            seen.append(matrix)
            lengths = np.linalg.norm(turns, axis=1, keepdims=True)
            left, _, right = np.linalg.svd(turns / lengths)
            yield (left @ right * lengths)[np.argsort(-np.trace(left @ right, axis1=1, axis2=2), kind="stable")]


def _in_window(spectrum: _Spectrum, pattern: Pattern) -> list[Pose]:
    ndim, (waves, coefficients) = pattern.ndim, _reflections(pattern)
    edges = np.ones(ndim) if pattern.edges is None else pattern.edges / pattern.edges.max()
    # One or two cells give no sharp peaks, but are seldom tilted much.
    upright = np.diag(1 / edges) / (spectrum.box.max() * np.geomspace(0.3, 1.05, 50))[:, None, None]
    matrices = np.concatenate([_indexed(spectrum.peaks, waves[:_INDEXED]), upright])
    matrices = matrices[(np.linalg.norm(matrices, axis=1) * spectrum.box.max()).min(axis=1) > 0.9]
    strengths = spectrum.at(waves[:_INDEXED] @ matrices.transpose(0, 2, 1), False) @ np.abs(coefficients[:_INDEXED])
    shifts = np.indices((_SHIFTS,) * ndim).reshape(ndim, -1).T / _SHIFTS
    phases = (coefficients.conj()[:, None] * np.exp(2j * np.pi * waves @ shifts.T)).astype(np.complex64)

    scored = []
    for turns in itertools.islice(_distinct(matrices[np.argsort(-strengths)][:2000]), _LATTICES):
        scores = (spectrum.at(waves @ turns.transpose(0, 2, 1), True) @ phases).real
        pitches = 1 / np.linalg.norm(turns, axis=1)
        stretches = np.ptp(np.log(pitches / edges), axis=1)
        best = scores.max(axis=1) * np.exp(-stretches * (0.2 if pattern.edges is None else 2))
        first = int(np.argmax(best >= 0.96 * best.max()))
        pose = Pose(turns[first] * pitches[first], pitches[first], spectrum.middle)
        scored.append((best[first], pose.from_corner(shifts[scores[first].argmax()])))
    return [pose for _, pose in sorted(scored, key=lambda entry: -entry[0])[:_GUESSES]]


def guesses(solid: Solid, pattern: Pattern) -> Iterator[Pose]:
    """The likeliest first."""
    for low, high in _windows(solid):
        yield from _in_window(_Spectrum(solid, low, high), pattern)


def guesses_for_each(solid: Solid, patterns: Sequence[Pattern]) -> Iterator[tuple[int, Pose]]:
    """Those of several patterns, each with its pattern's number. They share the scan's spectrum."""
    for low, high in _windows(solid):
        spectrum = _Spectrum(solid, low, high)
        for number, pattern in enumerate(patterns):
            yield from ((number, pose) for pose in _in_window(spectrum, pattern))
