"""The same solid on another grid, with its volume kept."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from uqengine.voxels.grid import is_grey
from uqkernels.arrays import Array

_SPLIT = 3
_FULL = 0.99
_SLAB_VOXELS = 2**22
_STAIRS, _STAIRS_SLOPE = 0.8, 0.47
"""The blur that hides a staircase, in voxels, and the slope that it leaves an edge."""


def fullest(filling: Array, full: float) -> Array:
    """Labels as solid the fullest voxels, as many as keep the volume. `full` is the filling of a solid voxel.

    Among equals, those in fuller surroundings go first, and then random ones, so that no direction is favoured.
    """
    count = round(filling.sum(dtype=float) / full)
    if count == 0:
        return np.zeros(filling.shape, np.uint8)
    level = np.partition(filling.ravel(), -count)[-count]
    solid, tied = filling > level, np.flatnonzero(filling == level)
    surroundings = scipy.ndimage.uniform_filter(filling, 3, output=np.float32, mode="nearest").ravel()[tied]
    tiebreak = np.random.Philox(0).random_raw(len(tied))
    solid.ravel()[tied[np.lexsort((tiebreak, -surroundings))[: count - np.count_nonzero(solid)]]] = True
    return np.asarray(solid.view(np.uint8))


def _split(padded: Array) -> Array:
    """Cuts the inner voxels into smaller ones, and puts each share on the side where its neighbours are solid.

    Otherwise a new grid would smear the surface, and smeared mass is too stiff.
    """
    ndim, shares = padded.ndim, padded[(slice(1, -1),) * padded.ndim]
    places = np.nonzero((shares > 0) & (shares < 1))
    inner = (slice(1, -1),) * ndim
    normals = np.stack([scipy.ndimage.sobel(padded, axis)[inner][places] for axis in range(ndim)], axis=1)
    offsets = np.indices((_SPLIT,) * ndim).reshape(ndim, -1) - (_SPLIT - 1) / 2
    heights = sum(normals[:, [axis]] * offsets[axis] for axis in range(ndim))
    ranks = np.argsort(np.argsort(-np.asarray(heights), kind="stable"), kind="stable")
    fillings = np.clip(shares[places][:, None] * offsets.shape[1] - ranks, 0, 1)
    flat = np.abs(normals).max(axis=1) < 1e-3  # A wall within the voxel has no such side.
    fillings[flat] = shares[places][flat, None]

    parts = np.repeat(shares[..., None], offsets.shape[1], axis=-1)
    parts[places] = fillings
    interleaved = [index for axis in range(ndim) for index in (axis, ndim + axis)]
    parts = parts.reshape(*shares.shape, *(_SPLIT,) * ndim).transpose(interleaved)
    return parts.reshape([_SPLIT * n for n in shares.shape])


def overlaps(voxels: Array, low: Array, high: Array) -> Array:
    """How much of each interval lies in each of these voxels, which are one unit long. The arguments broadcast."""
    return np.asarray(np.clip(np.minimum(voxels + 1, high) - np.maximum(voxels, low), 0, None))


def _averaged(values: Array, axis: int, count: int) -> Array:
    """Over `count` equal stretches of one axis."""
    size = values.shape[axis]
    if size == count:
        return values
    edges = np.arange(count + 1) * size / count
    along = [-1 if other == axis else 1 for other in range(values.ndim)]
    total = np.zeros(1, np.float32)
    for step in range(math.ceil(size / count) + 1):
        old = np.floor(edges[:-1]).astype(int) + step
        overlap = overlaps(old, edges[:-1], edges[1:]) * count / size
        total = total + values.take(old, axis, mode="clip") * overlap.astype(np.float32).reshape(along)
    return total


def regridded(image: Array, shape: Sequence[int]) -> Array:
    """The shares of solid on another grid of the same box, from an image of 0 and 1 or of shares."""
    cuts_voxels = is_grey(image) and any(old % new or old < new for old, new in zip(image.shape, shape, strict=True))
    source = np.pad(image.astype(np.float32), 1, "edge") if cuts_voxels else image
    layers = max(1, _SLAB_VOXELS * len(image) // (image.size * _SPLIT**image.ndim))
    slabs = []
    for first in range(0, len(image), layers):
        slab = _split(source[first : first + layers + 2]) if cuts_voxels else source[first : first + layers]
        for axis in range(1, image.ndim):
            slab = _averaged(slab, axis, shape[axis])
        slabs.append(slab.astype(np.float32))
    shares = _averaged(np.concatenate(slabs), 0, shape[0])
    # Rounding must not leave the pure phases grey.
    return np.where(shares > 1 - 1e-5, np.float32(1), np.where(shares < 1e-5, np.float32(0), shares))


def has_partial_voxels(image: Array) -> bool:
    return is_grey(image) and bool(((image > 0) & (image < 1)).any())


def smoothed(image: Array) -> Array:
    """Shares of the smooth surface that a binary image stands for, with its volume. No voxel changes sides."""
    from scipy.optimize import brentq

    if has_partial_voxels(image) or image.min() == image.max():
        return image.astype(np.float32)
    solid = image > 0
    depths = scipy.ndimage.gaussian_filter(solid.astype(np.float32), _STAIRS, mode="nearest") / _STAIRS_SLOPE
    near = scipy.ndimage.binary_dilation(solid) & ~scipy.ndimage.binary_erosion(solid, border_value=1)
    depths, least = depths[near], np.where(solid[near], np.float32(0.5), np.float32(0))
    level = brentq(
        lambda level: np.clip(depths - level, least, least + 0.5).sum(dtype=float) - 2 * least.sum(dtype=float), -2, 4
    )
    shares = solid.astype(np.float32)
    shares[near] = np.clip(depths - level, least, least + 0.5)
    return shares


def thickened(shares: Array) -> Array:
    """With the surface about a tenth of a voxel further out."""
    return np.asarray(np.minimum(shares + 0.2 * np.sqrt(shares * (1 - shares)), 1), np.float32)


def with_scaled_volume(shares: Array, factor: float) -> Array:
    """Moves a periodic image's surface evenly along its normal, until the solid has `factor` times its volume."""
    from scipy.optimize import brentq

    if factor == 1 or shares.min() == shares.max():
        return shares
    volume = min(factor * shares.sum(dtype=float), shares.size)
    # The phase that shrinks, and the volume that it is to keep.
    phase, kept = (shares, volume) if factor < 1 else (1 - shares, shares.size - volume)
    # A voxel's depth is its own share, and one more for each whole voxel between it and the surface.
    depths, reach = np.where(phase > _FULL, np.float32(np.inf), phase), 0
    faces = scipy.ndimage.generate_binary_structure(shares.ndim, 1)

    def eroded(by: float) -> Array:
        return np.asarray(np.minimum((depths - np.float32(by)).clip(0), phase))

    while eroded(reach).sum(dtype=float) > kept and reach < sum(shares.shape):
        depths = np.minimum(depths, scipy.ndimage.minimum_filter(depths, footprint=faces, mode="wrap") + 1)
        reach += 1
    if not reach or np.isinf(depths).all():
        return shares
    left = eroded(brentq(lambda by: eroded(by).sum(dtype=float) - kept, 0, reach, xtol=1e-5))
    return left if factor < 1 else 1 - left
