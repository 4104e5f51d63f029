"""Brightness that changes slowly across a scan, as from beam hardening.

Each phase's grey value is a polynomial in space. The fit alternates with classifying the voxels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.survey import Survey
from uqengine.scans.segmentation.thresholds import otsu, reliable_threshold
from uqkernels.arrays import Array

_DEGREE, _CONTRAST_DEGREE = 4, 2
_MOST_POINTS, _ROUNDS = 8000, 12
_RIDGE = 1e-4
"""Keeps a polynomial level where its phase is absent."""


def _terms(ndim: int, degree: int) -> list[tuple[int, ...]]:
    return [powers for powers in np.ndindex(*[degree + 1] * ndim) if sum(powers) <= degree]


def _legendre(places: Array, voxels: int) -> Array:
    return np.asarray(np.polynomial.legendre.legvander((2 * places + 1) / voxels - 1, _DEGREE))


def _basis(points: Sequence[Array], voxels: Sequence[int], degree: int) -> Array:
    along = list(map(_legendre, points, voxels))
    terms = _terms(len(voxels), degree)
    return np.column_stack([np.prod([f[:, p] for f, p in zip(along, term, strict=True)], axis=0) for term in terms])


def _least_squares(design: Array, values: Array, constants: Sequence[int]) -> Array:
    ridge = np.full(design.shape[1], _RIDGE * len(values))
    ridge[list(constants)] = 1e-9
    return np.asarray(np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ values))


def _sorted_at_threshold(values: Array) -> Array:
    found = Histogram.of(values)
    if len(found.values) < 2:
        return np.zeros(len(values), bool)
    threshold = reliable_threshold(found)
    return np.asarray(values > (otsu(found) if threshold is None else threshold))


@dataclass(frozen=True)
class Drift:
    voxels: tuple[int, ...]
    middle: Array
    """The coefficients of the grey midway between the phases."""
    contrast: Array
    usual_middle: float
    usual_contrast: float
    swing: float
    """The range of the mid-grey value, as a fraction of the contrast."""
    misread: float
    """The voxels that one threshold would put into the wrong phase, as a share of the rarer phase."""
    scatter_left: float
    """The residual scatter about the phases' grey values, relative to that of a fit without drift."""

    @property
    def matters(self) -> bool:
        return self.scatter_left < 0.8 and (self.swing > 0.3 or self.misread > 0.05)

    def _on(self, coefficients: Array, degree: int, places: Sequence[Array]) -> Array:
        table = np.zeros((_DEGREE + 1,) * len(places), np.float32)
        table[tuple(np.transpose(_terms(len(places), degree)))] = coefficients
        factors = (factor.astype(np.float32) for factor in map(_legendre, places, self.voxels))
        return reduce(lambda done, factor: np.tensordot(done, factor, (0, 1)), factors, table)

    def levelled(self, values: Array, places: Sequence[Array]) -> Array:
        """`places` are the voxels' numbers along each axis."""
        contrast = self._on(self.contrast, _CONTRAST_DEGREE, places).clip(min=0.2 * self.usual_contrast)
        excess = values - self._on(self.middle, _DEGREE, places)
        return np.asarray(self.usual_middle + excess * (self.usual_contrast / contrast))


def find_drift(survey: Survey, inside: Array) -> Drift | None:
    """From the cells `inside`. There is none to find in one phase."""
    cells = np.flatnonzero(inside & survey.material)
    cells = np.random.default_rng(0).choice(cells, min(len(cells), _MOST_POINTS), replace=False)
    values, voxels = survey.values.ravel()[cells], survey.region.voxels
    if not (plain := _sorted_at_threshold(values)).any():
        return None
    points = list(map(np.take, survey.places, np.unravel_index(cells, inside.shape)))
    smooth, gentle = (_basis(points, voxels, degree) for degree in (_DEGREE, _CONTRAST_DEGREE))
    terms = smooth.shape[1]

    def settled(bright: Array) -> tuple[Array, Array, Array]:
        """The coefficients, the phases and the misses."""
        for _ in range(_ROUNDS):
            design = np.hstack([smooth, gentle * (bright - 0.5)[:, None]])
            fit, before = _least_squares(design, values, (0, terms)), bright
            bright = values > smooth @ fit[:terms]
            if np.mean(bright != before) < 1e-3:
                break
        return fit, bright, values - design @ fit

    # Strong drift misleads the one threshold, and a coarse structure misleads the trend.
    detrended = _sorted_at_threshold(values - gentle @ _least_squares(gentle, values, (0,)))
    fit, bright, misses = min(map(settled, (plain, detrended)), key=lambda result: np.abs(result[2]).mean())
    middle, contrast = smooth @ fit[:terms], float(np.median(gentle @ fit[terms:]))
    if contrast <= 0 or bright.all() or not bright.any():
        return None
    scatter = np.median(np.abs(values - np.where(plain, np.median(values[plain]), np.median(values[~plain]))))
    return Drift(
        voxels,
        middle=fit[:terms],
        contrast=fit[terms:],
        usual_middle=float(np.median(middle)),
        usual_contrast=contrast,
        swing=float(np.ptp(np.quantile(middle, [0.02, 0.98]))) / contrast,
        misread=float(np.mean(bright != plain) / min(bright.mean(), 1 - bright.mean())),
        scatter_left=float(np.median(np.abs(misses)) / scatter) if scatter else 1.0,
    )
