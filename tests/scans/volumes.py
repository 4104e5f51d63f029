"""Grey volumes of known truth, from SciPy's noise and not from the sampler. They are indexed [x, y, z]."""

import warnings

import numpy as np
from scipy import ndimage

import uqengine as uq

SHAPE = (56, 48, 40)


def porous(fraction=0.7, seed=0, shape=SHAPE, width=2.0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return field < np.quantile(field, fraction)


def greys(solid, dark=60, bright=180, noise=10, seed=0):
    return np.where(solid, bright, dark) + np.random.default_rng(seed + 1).normal(0, noise, solid.shape)


def radius(shape=SHAPE):
    """From the z axis, with 1 on the largest cylinder that fits."""
    x, y = np.indices(shape)[:2]
    return np.hypot(x - (shape[0] - 1) / 2, y - (shape[1] - 1) / 2) / (min(shape[:2]) / 2)


def read_and_listen(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", uq.ResultWarning)
        scan = uq.read_scan(source, **options)
    return scan, [str(warning.message) for warning in caught]


SOLID, CYLINDER = porous(), radius() <= 1
CLEAN = greys(SOLID).astype(np.uint8)
