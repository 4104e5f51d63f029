"""From partial-volume solves on a few coarse grids to the grid-converged value.

docs/explanation/mesh_convergence.md gives the reasons.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqkernels.arrays import Array

_NEAR, _FAR = (3 / 4, 1 / 2), (1 / 2, 1 / 3)
_UNREFINED_SIZE = 96**3
"""From this size on, a sample's shares are not drawn on a finer grid, and it is a little softer for that."""
_FEWEST_VOXELS = 4
_STEADY_ORDERS = np.linspace(0.25, 4, 376)

# Measured by benchmarks/extrapolation.py.
_NEAR_ORDER, _FAR_ORDER = 1.2, 1.5
_LEAST_MARGIN, _MARGIN_OF_CORRECTION, _MARGIN_OF_DRIFT = 0.0075, 0.2, 1.0
_FURTHER_DRIFT = 1.5
_STALL_FACTOR, _MOST_STALLED, _THICK_MEMBERS = 8.0, 0.08, 6.0
_MOST_CORRECTION, _MOST_DRIFT = 0.13, 0.055
_STEADY_VOXELS, _MOST_UNSTEADY_SPREAD = 48, 0.02
_USUAL_VOXELS, _MARGIN = 64, 1.25


class Extrapolation(NamedTuple):
    limit: Array
    lower: Array
    upper: Array
    """With `lower`, the interval that holds the true limit."""
    needed: Array
    """0 where the grid suffices. Where it is too coarse, the voxels along the longest edge that would do."""


def coarser_shapes(shape: Sequence[int]) -> list[tuple[int, ...]]:
    """The grids to solve beside this one, finest first. Only a grid of a few voxels has fewer than two.

    The longest edge keeps an even count, so that a cell's middle planes stay between voxels.
    """
    longest, size = max(shape), math.prod(shape)
    # Near grids on either side of that size would magnify its small step.
    straddles = size * _NEAR[0] ** len(shape) < _UNREFINED_SIZE <= size
    edges = dict.fromkeys(2 * round(longest * share / 2) for share in (_FAR if straddles else _NEAR))
    return [
        tuple(max(1, round(n * edge / longest)) for n in shape) for edge in edges if _FEWEST_VOXELS <= edge < longest
    ]


def observed_order(ratio: Array, voxels: Sequence[float]) -> Array:
    """The p of an error c/nᵖ on three grids, finest first, or NaN if it is not from ¼ to 4.

    `ratio` is the change between the coarser two, over that between the finer two.
    """
    fine, middle, coarse = (n**-_STEADY_ORDERS for n in voxels)
    return np.asarray(np.interp(ratio, (coarse - middle) / (middle - fine), _STEADY_ORDERS, np.nan, np.nan))


def _limit(fine: Array, coarse: Array, refinement: float) -> Array:
    """Richardson's extrapolation of the reciprocal, written so that it stays finite at zero and beyond."""
    order = _FAR_ORDER if refinement > 1.75 else _NEAR_ORDER
    change, factor = coarse - fine, 1 / (refinement**order - 1)
    return np.asarray(fine - factor * change / (1 + (1 + factor) * _share(change, fine)))


def _share(part: Array, whole: Array) -> Array:
    """|part/whole|, but at most 1."""
    part, whole = np.abs(part), np.abs(whole)
    return np.asarray(part / np.where(part == 0, 1, np.maximum(part, whole)))


def extrapolate(values: ArrayLike, voxels: Sequence[int], member_width: float = np.nan) -> Extrapolation:
    """The limit of `values` [grid, …], which were found with so many `voxels` along the longest edge, finest first.

    Each entry stands alone. It has no limit without a value on the second grid, and no range without the third's.
    `member_width` is the solid's 4·volume/surface, in the finest grid's voxels. Unless it is given, the range allows
    for thin members.
    """
    found = np.asarray(values, float)
    fine, middle, coarse = np.concatenate([found, np.full((3 - len(found), *found.shape[1:]), np.nan)])
    n, m, k = (*voxels, np.nan, np.nan)[:3]
    limit = _limit(fine, middle, n / m)
    correction, drift = limit - fine, limit - _limit(middle, coarse, m / k)
    spread = _share(np.ptp([fine, middle, coarse], axis=0), fine)

    # Grids that agree exactly leave no uncertainty.
    half_width = np.minimum(spread, _LEAST_MARGIN) * np.abs(fine)
    half_width = half_width + _MARGIN_OF_CORRECTION * np.abs(correction) + _MARGIN_OF_DRIFT * np.abs(drift)
    half_width = half_width * max(1, _STEADY_VOXELS / n) ** 2
    # What moved the limit between the grids may move it further.
    drifted = limit + _FURTHER_DRIFT * drift
    lower, upper = np.minimum(limit, drifted) - half_width, np.maximum(limit, drifted) + half_width
    if not member_width >= _THICK_MEMBERS:  # Thin ones can stall over all three grids, and soften only later.
        softened = fine * (1 - np.minimum(_STALL_FACTOR * spread, _MOST_STALLED))
        lower, upper = np.minimum(lower, softened), np.maximum(upper, softened)

    excess = np.fmax(_share(correction, fine) / _MOST_CORRECTION, _share(drift, fine) / _MOST_DRIFT)
    is_unsteady = (n < _STEADY_VOXELS) & (spread > _MOST_UNSTEADY_SPREAD)
    is_lost = np.isfinite(fine) & np.isnan(drift)
    # So coarse a grid shows only part of its error, which also falls more slowly at first.
    enough = np.fmax(n * np.where(is_lost, 2, _MARGIN * excess), _USUAL_VOXELS)
    needed = np.where((excess > 1) | is_unsteady | is_lost, 16 * np.ceil(enough / 16), 0)
    return Extrapolation(limit, np.asarray(lower), np.asarray(upper), needed.astype(int))
