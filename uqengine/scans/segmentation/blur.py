"""Measuring a scanner's blur, and deconvolving it from the partial volumes.

Blur spreads a member's mass away from its axis without adding any, which overstates its bending stiffness.
"""

import math

import numpy as np
import scipy.ndimage
from scipy.special import ndtri

from uqkernels.arrays import Array

_SWEEPS = 16
_LEAST_BLUR, _MOST_BLUR = 0.45, 3.0
_LEAST_EDGES = 30
_EDGE_REACH = 7


def edge_slopes(plain: Array, own: tuple[slice, ...]) -> Array:
    """Per voxel, halfway up the edges that run from pure void to pure solid. `plain` is 0 in one and 1 in the other."""
    means = scipy.ndimage.uniform_filter(plain, 3, mode="nearest")
    edge = (np.abs(plain - 0.5) < 0.2) & (scipy.ndimage.maximum_filter(means, _EDGE_REACH) > 0.85)
    edge &= scipy.ndimage.minimum_filter(means, _EDGE_REACH) < 0.15
    axes = [axis for axis, n in enumerate(plain.shape) if n > 1]
    slopes, normals = (
        np.array([np.gradient(field, axis=axis)[own][edge[own]] for axis in axes]) for field in (plain, means)
    )
    # Along the normal of the smoothed image, since noise would lengthen the gradient itself.
    return np.asarray((slopes * normals).sum(axis=0) / np.maximum(np.linalg.norm(normals, axis=0), 1e-6))


def blur_width(slopes: Array) -> float:
    """The standard deviation, in voxels, of the Gaussian blur that gives edges these slopes, or 0 if it is slight."""
    if len(slopes) < _LEAST_EDGES:
        return 0.0
    spread = 1 / ndtri(0.5 + np.clip(np.quantile(slopes, 0.6), 0.01, 0.499))
    width = math.sqrt(max(spread**2 - 1 / 12, 0))
    return min(width, _MOST_BLUR) if width >= _LEAST_BLUR else 0.0


def sharpened(shares: Array, width: float) -> Array:
    """Deconvolves the solid fractions by accelerated Landweber iteration, within 0 and 1. Pure voxels stay pure."""
    if not width:
        return shares
    grey, goal = (shares > 0) & (shares < 1), scipy.ndimage.gaussian_filter(shares, width, truncate=3)
    found, ahead = shares.copy(), shares.copy()
    goal, last = goal[grey], shares[grey]
    for sweep in range(_SWEEPS):
        twice_blurred = scipy.ndimage.gaussian_filter(ahead, 2**0.5 * width, truncate=3)
        found[grey] = now = np.clip(ahead[grey] + goal - twice_blurred[grey], 0, 1)
        ahead[grey], last = now + sweep / (sweep + 3) * (now - last), now
    return found
