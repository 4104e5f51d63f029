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


def _shaded(image: xr.DataArray) -> Array:
    """[up, across], from 0 to 1, and NaN where the eye sees through."""
    box = np.multiply(image.shape, voxel_size(image))
    shape = np.minimum(image.shape, _VOXELS)
    solid = image.values if image.max() <= 1 else image.values == image.values.max()
    shares = np.pad(smoothed(regridded(solid, shape.tolist())), 2)
    turn, reach = rotation_matrix((-24, 0, 32), 3)[0], np.linalg.norm(box) * 1.02
    counts, edges = np.array([_PIXELS, _DEPTHS, _PIXELS]), box / shape
    matrix = turn * (reach / counts) / edges[:, None]
    offset = (np.array(shares.shape) - 1) / 2 - matrix @ (counts - 1) / 2
    seen = scipy.ndimage.affine_transform(shares, matrix, offset, counts.tolist(), order=1)

    first = (seen >= 0.5).argmax(axis=1)
    before, after = (np.take_along_axis(seen, at[:, None], 1)[:, 0] for at in (first - 1, first))
    depth = first - (after - 0.5) / np.maximum(after - before, 1e-3)
    across, up = np.indices(depth.shape)
    points = np.tensordot(matrix, np.array([across, depth, up]), 1) + offset[:, None, None]
    slopes = np.gradient(scipy.ndimage.gaussian_filter(shares, 0.6), *edges)
    normals = -np.array([scipy.ndimage.map_coordinates(slope, points, order=1) for slope in slopes])
    lit = np.tensordot(turn @ _LIGHT, normals, 1) / np.linalg.norm(normals, axis=0).clip(1e-9)
    return np.where(first > 0, (0.3 + 0.7 * lit.clip(0)) * (1.15 - 0.85 * depth / _DEPTHS), np.nan).T


def draw_solids(images: Mapping[str, xr.DataArray], ax: Axes) -> None:
    """Side by side, with z upwards."""
    for number, (title, image) in enumerate(images.items()):
        ax.imshow(_shaded(image), "bone", origin="lower", extent=(number, number + 1, 0, 1), vmin=0, vmax=1.05)
        ax.text(number + 0.5, 1, title, ha="center", va="bottom")
    ax.annotate("z", (0, 0.25), (0, 0.02), arrowprops={"arrowstyle": "->"}, ha="center", annotation_clip=False)
    ax.set(xlim=(-0.03, len(images)), ylim=(0, 1.08))
    ax.set_axis_off()
