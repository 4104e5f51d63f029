"""Ring artefacts that run through a stack of slices.

Along the axis of rotation, the darker voxels of each column show the dark phase's grey there, and the brighter ones
the bright phase's. A ring shifts one of these two images nearly all the way round a circle.
"""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from uqkernels.arrays import Array

_LEAST_EDGE, _LEAST_SLICES = 24, 8
_LEAST_SHIFT = 0.05
"""In contrasts."""
_LEAST_RADIUS, _LEAST_COLUMNS = 7, 30
"""A smaller circle passes through too few members to tell a ring from the structure."""
_SEARCH_EDGE, _SEARCH_RADIUS, _BASELINE = 160, 48, 21


def _radii(shape: tuple[int, ...], centre: Array) -> Array:
    offsets = np.ix_(*(np.arange(n) - at for n, at in zip(shape, centre, strict=True)))
    return np.asarray(np.hypot(*offsets)).ravel()


def _centre(image: Array) -> Array:
    """Where circles explain most of the image's fine detail, to half a voxel."""
    first = (np.array(image.shape) - _SEARCH_EDGE).clip(0) // 2
    detail = image[tuple(map(slice, first, first + _SEARCH_EDGE))]
    detail = np.where(np.isnan(detail), np.nanmedian(image), detail)
    detail -= scipy.ndimage.gaussian_filter(detail, 4)
    most = min(_SEARCH_RADIUS, max(detail.shape) // 2)
    padded = [scipy.fft.next_fast_len(n + most) for n in detail.shape]
    spectrum = scipy.fft.rfft2(detail, padded)
    waves = 2 * np.pi * np.hypot(*np.ix_(scipy.fft.fftfreq(padded[0]), scipy.fft.rfftfreq(padded[1])))
    # The transform of a circle is a Bessel function.
    powers = (r * scipy.fft.irfft2(spectrum * scipy.special.j0(r * waves), padded) ** 2 for r in range(5, most))
    power = np.asarray(sum(powers))[tuple(map(slice, detail.shape))]

    def explained(centre: Array) -> float:
        radii = np.rint(_radii(detail.shape, centre)).astype(int)
        return float(np.sum(np.bincount(radii, detail.ravel()) ** 2 / np.bincount(radii).clip(1)))

    halves = np.array([*itertools.product((0, -0.5, 0.5), repeat=2)])
    return np.asarray(first + max(np.unravel_index(power.argmax(), power.shape) + halves, key=explained))


def _profile(image: Array, centre: Array, contrast: float) -> tuple[Array, Array, Array]:
    """By radius: the median, its shift from those of nearby radii, and whether nearly the whole circle shares that."""
    exact, image = _radii(image.shape, centre), image.ravel()
    radii = np.rint(exact).astype(int)
    table, is_long = np.full((radii.max() + 1, 3), np.nan), np.zeros(radii.max() + 1, bool)
    for radius, circle in enumerate(np.split(np.argsort(radii), np.cumsum(np.bincount(radii))[:-1])):
        if len(columns := circle[np.isfinite(image[circle])]):
            # A narrow ring changes across the width of one circle of voxels, which is no unevenness.
            across, values = exact[columns] - exact[columns].mean(), image[columns]
            values = np.sort(values - across * (across @ values) / (across @ across + 1e-9))
            table[radius] = values[np.array([1, 5, 9]) * len(values) // 10]
            is_long[radius] = radius >= _LEAST_RADIUS and len(values) >= max(_LEAST_COLUMNS, np.pi * radius)
    known, shifts = np.isfinite(table[:, 1]), np.zeros_like(table)
    shifts[known] = table[known] - scipy.ndimage.median_filter(table[known, 1], _BASELINE, mode="mirror")[:, None]
    sizes, spreads = np.abs(shifts[:, 1]), shifts[:, 2] - shifts[:, 0]
    # Around a node of a lattice one circle may be even too, but then its neighbours are not.
    nearby = scipy.ndimage.percentile_filter(spreads, 75, 9, mode="mirror")
    is_even = (spreads < 1.4 * sizes) & (nearby < np.minimum(1.4 * sizes, 0.15 * contrast + 0.4 * sizes))
    return table[:, 1], shifts[:, 1], is_long & is_even


def find_rings(slices: Array, contrast: float) -> tuple[Array, Array] | None:
    """Their centre, and their shifts as [radius, dark and bright], in slices stacked along the first axis."""
    if len(slices) < _LEAST_SLICES or min(slices.shape[1:]) < _LEAST_EDGE:
        return None
    columns, counts = np.sort(slices, axis=0), np.isfinite(slices).sum(axis=0)
    darkest, dark, bright, brightest = (
        np.where(counts >= len(slices) / 2, np.take_along_axis(columns, ranks[None], 0)[0], np.nan)
        for ranks in np.multiply.outer([0, 0.07, 0.93, 1], (counts - 1).clip(0)).round().astype(int)
    )
    if np.isnan(dark).all():
        return None
    for phase, image in enumerate((dark, bright)):
        centre = _centre(image)
        _, shifts, is_even = _profile(image, centre, contrast)
        # The wall of a tube is a circle too, but holds only one phase.
        is_mixed = _profile(brightest - darkest, centre, contrast)[0] > 0.5 * contrast
        if np.any(is_even & is_mixed & (np.abs(shifts) > _LEAST_SHIFT * contrast)):
            # The other phase follows in proportion: fully for an offset, and more or less for a gain.
            other = _profile((dark, bright)[1 - phase], centre, contrast)[1]
            ratio = np.clip(other[is_even] @ shifts[is_even] / (shifts[is_even] @ shifts[is_even]), 0, 10)
            both = np.outer(shifts, (1, 1 if 0.5 < ratio < 1.5 or (phase == 0 and ratio < 1) else ratio))
            return centre, both[:, ::-1] if phase else both
    return None
