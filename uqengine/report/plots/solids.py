"""Shaded views of 3D images."""

from collections.abc import Mapping

import numpy as np
import scipy.ndimage
import xarray as xr
from matplotlib.axes import Axes

from uqengine.microstructure.rotations import rotation_matrix
from uqengine.voxels.grid import voxel_size
from uqengine.voxels.regridding import regridded, smoothed
from uqkernels.arrays import Array

_VOXELS, _PIXELS, _DEPTHS = 80, 260, 130
_LIGHT = np.array([-0.45, -0.65, 0.6])


def _surface_depths(shares: Array, matrix: Array, starts: Array) -> Array:
    """The depth at which each ray first meets the solid, or NaN. A ray is followed only while it is in the box."""
    step, last = matrix[:, 1:2], np.array(shares.shape)[:, None] - 1
    crossings = np.sort([-starts / step, (last - starts) / step], axis=0)
    enters, leaves = crossings[0].max(axis=0), crossings[1].min(axis=0)
    depths, before = np.full(len(enters), np.nan), np.zeros(len(enters))
    for depth in range(_DEPTHS):
        rays = np.flatnonzero((enters <= depth) & (depth <= leaves))
        now = scipy.ndimage.map_coordinates(shares, starts[:, rays] + depth * step, order=1)
        hit = rays[now >= 0.5]
        after = now[now >= 0.5]
        depths[hit], leaves[hit] = depth - (after - 0.5) / np.maximum(after - before[hit], 1e-3), -1
        before[rays] = now
    return depths


def _shaded(image: xr.DataArray) -> Array:
    """The brightness as [up, across], from 0 to 1, and NaN where the line of sight misses the solid."""
    box = np.multiply(image.shape, voxel_size(image))
    shape = np.minimum(image.shape, _VOXELS)
    solid = image.values if image.max() <= 1 else image.values == image.values.max()
    shares = np.pad(smoothed(regridded(solid, shape.tolist())), 2)
    turn, reach = rotation_matrix((-24, 0, 32), 3)[0], np.linalg.norm(box) * 1.02
    counts, edges = np.array([_PIXELS, _DEPTHS, _PIXELS]), box / shape
    matrix = turn * (reach / counts) / edges[:, None]
    offset = (np.array(shares.shape) - 1) / 2 - matrix @ (counts - 1) / 2
    starts = matrix[:, ::2] @ np.indices((_PIXELS, _PIXELS)).reshape(2, -1) + offset[:, None]

    depth = _surface_depths(shares, matrix, starts)
    seen = np.isfinite(depth)
    points = starts[:, seen] + matrix[:, 1:2] * depth[seen]
    slopes = np.gradient(scipy.ndimage.gaussian_filter(shares, 0.6), *edges)
    normals = -np.array([scipy.ndimage.map_coordinates(slope, points, order=1) for slope in slopes])
    lit = np.tensordot(turn @ _LIGHT, normals, 1) / np.linalg.norm(normals, axis=0).clip(1e-9)
    brightness = np.full(depth.shape, np.nan)
    brightness[seen] = (0.3 + 0.7 * lit.clip(0)) * (1.15 - 0.85 * depth[seen] / _DEPTHS)
    return brightness.reshape(_PIXELS, _PIXELS).T


def draw_solids(images: Mapping[str, xr.DataArray], ax: Axes) -> None:
    """Side by side, with z upwards."""
    for number, (title, image) in enumerate(images.items()):
        ax.imshow(_shaded(image), "bone", origin="lower", extent=(number, number + 1, 0, 1), vmin=0, vmax=1.05)
        ax.text(number + 0.5, 1, title, ha="center", va="bottom")
    ax.annotate("z", (0, 0.25), (0, 0.02), arrowprops={"arrowstyle": "->"}, ha="center", annotation_clip=False)
    ax.set(xlim=(-0.03, len(images)), ylim=(0, 1.08))
    ax.set_axis_off()
