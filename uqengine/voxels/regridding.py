"""The same solid on another grid, with its volume kept.

Each function computes on the device that holds its image, and leaves its result there.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from uqengine.voxels.grid import is_grey
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import library_of, on_host

_SPLIT = 3
_FULL = 0.99
_SLAB_VOXELS = 2**22
_STAIRS, _STAIRS_SLOPE = 0.8, 0.47
"""The blur that hides a staircase, in voxels, and the slope that it leaves an edge."""


def _volume(shares: DeviceArray) -> float:
    return float(on_host(shares.sum(dtype=float)))


def _is_uniform(image: DeviceArray) -> bool:
    return bool(on_host(image.min() == image.max()))


def fullest(filling: Array, full: float) -> Array:
    """Labels as solid the fullest voxels, as many as keep the volume. `full` is the filling of a solid voxel.

    Among equals, those in fuller surroundings go first, and then random ones, so that no direction is favoured.
    """
    library, count = library_of(filling), round(_volume(filling) / full)
    xp, filling = library.xp, library.to_device(filling)
    level = xp.partition(filling.ravel(), filling.size - max(count, 1))[-max(count, 1)]
    solid: Array = filling > level
    tied, missing = xp.flatnonzero(filling == level), count - int(on_host(xp.count_nonzero(solid)))
    if 0 < missing < len(tied):
        surroundings = library.ndimage.uniform_filter(filling, 3, output=np.float32, mode="nearest").ravel()
        tied = tied[xp.argsort(library.to_device(np.random.Philox(0).random_raw(len(tied))), kind="stable")]
        tied = tied[xp.argsort(-surroundings[tied], kind="stable")]
    solid.ravel()[tied[:missing]] = True
    return solid.view(np.uint8)


def _split(padded: DeviceArray) -> DeviceArray:
    """Cuts the inner voxels into smaller ones, and puts each share on the side where its neighbours are solid.

    Otherwise a new grid would smear the surface, and smeared mass is too stiff.
    """
    library, ndim, inner = library_of(padded), padded.ndim, (slice(1, -1),) * padded.ndim
    xp, shares, count = library.xp, padded[inner], _SPLIT**ndim
    parts = xp.repeat(shares[..., None], count, axis=ndim)
    places = xp.nonzero((shares > 0) & (shares < 1))
    if len(places[0]):
        normals = xp.stack([library.ndimage.sobel(padded, axis)[inner][places] for axis in range(ndim)], axis=1)
        offsets = library.to_device(np.indices((_SPLIT,) * ndim).reshape(ndim, -1) - (_SPLIT - 1) / 2)
        depths = -sum(normals[:, axis, None] * offsets[axis] for axis in range(ndim))
        ranks, own = xp.argsort(xp.argsort(depths, kind="stable"), kind="stable"), shares[places][:, None]
        is_flat = xp.abs(normals).max(axis=1)[:, None] < 1e-3  # A wall within the voxel has no such side.
        parts[places] = xp.where(is_flat, own, (own * count - ranks).clip(0, 1)).astype(parts.dtype)
    interleaved = [index for axis in range(ndim) for index in (axis, ndim + axis)]
    parts = parts.reshape(*shares.shape, *(_SPLIT,) * ndim).transpose(interleaved)
    return parts.reshape([_SPLIT * n for n in shares.shape])


def overlaps(voxels: Array, low: Array, high: Array) -> Array:
    """How much of each interval lies in each of these voxels, which are one unit long. The arguments broadcast."""
    return np.asarray(np.clip(np.minimum(voxels + 1, high) - np.maximum(voxels, low), 0, None))


def _averaged(values: DeviceArray, axis: int, count: int) -> DeviceArray:
    """The means over `count` equal stretches of one axis."""
    library, size = library_of(values), values.shape[axis]
    if size == count:
        return values
    edges = np.arange(count + 1) * size / count
    along = [-1 if other == axis else 1 for other in range(values.ndim)]
    total = library.xp.zeros(1, np.float32)
    for step in range(math.ceil(size / count) + 1):
        old = np.floor(edges[:-1]).astype(int) + step
        if (overlap := overlaps(old, edges[:-1], edges[1:]) * count / size).any():
            layers = values.take(library.to_device(old.clip(0, size - 1)), axis)
            total = total + layers * library.to_device(overlap.reshape(along), np.float32)
    return total


def regridded(image: Array, shape: Sequence[int]) -> Array:
    """The shares of solid on another grid of the same box, from an image of 0 and 1 or of shares."""
    xp = library_of(image).xp
    cuts_voxels = is_grey(image) and any(old % new or old < new for old, new in zip(image.shape, shape, strict=True))
    source = xp.pad(image.astype(np.float32), 1, "edge") if cuts_voxels else image
    layers = max(1, _SLAB_VOXELS * len(image) // (image.size * (_SPLIT**image.ndim if cuts_voxels else 1)))
    slabs = []
    for first in range(0, len(image), layers):
        slab = _split(source[first : first + layers + 2]) if cuts_voxels else source[first : first + layers]
        for axis in range(1, image.ndim):
            slab = _averaged(slab, axis, shape[axis])
        slabs.append(slab.astype(np.float32))
    shares = _averaged(xp.concatenate(slabs), 0, shape[0])
    # Rounding must not leave the pure phases grey.
    cleaned: Array = xp.where(shares > 1 - 1e-5, np.float32(1), xp.where(shares < 1e-5, np.float32(0), shares))
    return cleaned


def has_partial_voxels(image: DeviceArray) -> bool:
    return is_grey(image) and bool(on_host(((image > 0) & (image < 1)).any()))


def smoothed(image: Array) -> Array:
    """Shares of the smooth surface that a binary image stands for, with its volume. No voxel changes sides."""
    from scipy.optimize import brentq

    if has_partial_voxels(image) or _is_uniform(image):
        return image.astype(np.float32)
    xp, ndimage, solid = library_of(image).xp, library_of(image).ndimage, image > 0
    depths = ndimage.gaussian_filter(solid.astype(np.float32), _STAIRS, mode="nearest") / _STAIRS_SLOPE
    near = ndimage.binary_dilation(solid) & ~ndimage.binary_erosion(solid, border_value=1)
    depths, least = depths[near], solid[near].astype(np.float32) / 2

    def cut_at(level: float) -> DeviceArray:
        return xp.minimum(xp.maximum(depths - level, least), least + 0.5)

    shares, volume = solid.astype(np.float32), 2 * _volume(least)
    shares[near] = cut_at(brentq(lambda level: _volume(cut_at(level)) - volume, -2, 4))
    return shares


def thickened(shares: Array) -> Array:
    """With the surface about a tenth of a voxel further out."""
    moved: Array = shares + 0.2 * library_of(shares).xp.sqrt(shares * (1 - shares))
    return moved.clip(None, 1).astype(np.float32)


def with_scaled_volume(shares: Array, factor: float) -> Array:
    """Moves a periodic image's surface evenly along its normal, until the solid has `factor` times its volume."""
    from scipy.optimize import brentq

    if factor == 1 or _is_uniform(shares):
        return shares
    library, volume = library_of(shares), min(factor * _volume(shares), shares.size)
    # The phase that shrinks, and the volume that it is to keep.
    xp, (phase, kept) = library.xp, (shares, volume) if factor < 1 else (1 - shares, shares.size - volume)
    # A voxel's depth is its own share, and one more for each whole voxel between it and the surface.
    depths, reach = xp.where(phase > _FULL, np.float32(np.inf), phase), 0
    faces = library.to_device(scipy.ndimage.generate_binary_structure(shares.ndim, 1))

    def eroded(by: float) -> DeviceArray:
        return xp.minimum((depths - np.float32(by)).clip(0), phase)

    while _volume(eroded(reach)) > kept and reach < sum(shares.shape):
        depths = xp.minimum(depths, library.ndimage.minimum_filter(depths, footprint=faces, mode="wrap") + 1)
        reach += 1
    if not reach or on_host(xp.isinf(depths).all()):
        return shares
    left: Array = eroded(brentq(lambda by: _volume(eroded(by)) - kept, 0, reach, xtol=1e-5))
    return left if factor < 1 else 1 - left
