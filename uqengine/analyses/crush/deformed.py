"""The crushed specimen as fields over the image, and the hexahedra that those fields describe."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from uqengine.mechanics.explicit.crushing import Crushed
from uqengine.mechanics.explicit.mesh import CORNERS
from uqengine.mechanics.explicit.trial import SHAPES
from uqengine.resources import require_memory
from uqengine.voxels.grid import AXES, Grid, voxel_size
from uqkernels.arrays import Array

DISPLACEMENT, PLASTIC_STRAIN, SNAPSHOT = "crush_displacement", "crush_plastic_strain", "snapshot"


def deformed_fields(crushed: Crushed, grid: Grid) -> dict[str, Array]:
    """Both are NaN outside the solid. The plastic strain is NaN too where a voxel is broken or under half full."""
    require_memory(16.0 * SHAPES * grid.size, "keeping the deformed shapes", "do without the fields")
    mesh, to_image = crushed.mesh, np.argsort(crushed.test.axes(grid.ndim))
    start = np.array([part.start for part in crushed.specimen.window])
    places = np.rint(mesh.points / mesh.edges).astype(int), mesh.voxels
    nodes, voxels = (own[:, to_image[: grid.ndim]] + start for own in places)
    has_voxel = (nodes < grid.shape).all(axis=1)
    displacement = np.full((SHAPES, 3, *grid.shape), np.nan, np.float32)
    plastic_strain = np.full((SHAPES, *grid.shape), np.nan, np.float32)
    for number, shape in enumerate(crushed.trial.shapes):
        # The platens closed symmetrically, but the lower one of a testing machine stands still.
        moved = (shape.displacement - [0, 0, shape.strain * mesh.height / 2])[:, to_image] * min(grid.spacing)
        displacement[number][(slice(None), *nodes[has_voxel].T)] = moved[has_voxel].T
        plastic_strain[number][tuple(voxels[shape.is_solid].T)] = shape.plastic_strain[shape.is_solid]
    return {DISPLACEMENT: displacement, PLASTIC_STRAIN: plastic_strain}


class Hexahedra(NamedTuple):
    points: Array
    """[point, axis], as deformed."""
    displacement: Array
    corners: Array
    """[cell, corner]: its points, with corner 4i + 2j + k at (i, j, k)."""
    voxels: Array
    """[cell, axis]"""
    plastic_strain: Array


def _keep_between_platens(points: Array, places: Array, is_known: Array, strain: float) -> None:
    """An extrapolated node may overshoot them. The load's axis is the one that has shortened most."""
    axis = int(np.argmin(points.std(axis=0) / places.std(axis=0)))
    low, high, known = places[:, axis].min(), places[:, axis].max(), points[is_known, axis]
    points[:, axis] = points[:, axis].clip(known.min(), max(known.max(), high - strain * (high - low)))


def hexahedra(displacement: xr.DataArray, plastic_strain: xr.DataArray) -> Hexahedra:
    """Of one snapshot. The nodes on the image's three upper faces belong to no voxel, and are extrapolated."""
    if "z" not in plastic_strain.dims:
        displacement, plastic_strain = displacement.expand_dims("z"), plastic_strain.expand_dims("z")
    moved, strain = displacement.transpose(*AXES, "axis").values, plastic_strain.transpose(*AXES).values
    for axis in range(3):
        last, before = moved.take([-1], axis), moved.take([max(moved.shape[axis] - 2, 0)], axis)
        moved = np.concatenate([moved, np.where(np.isnan(before), last, 2 * last - before)], axis)
    voxels = np.argwhere(np.isfinite(strain))
    keys = np.ravel_multi_index(tuple(np.moveaxis(voxels[:, None] + CORNERS, 2, 0)), moved.shape[:3])
    used, corners = np.unique(keys, return_inverse=True)
    nodes = np.unravel_index(used, moved.shape[:3])
    places = np.stack(nodes, axis=1) * voxel_size(plastic_strain)
    points = places + moved[nodes]
    if len(points):
        is_known = np.asarray((np.stack(nodes, axis=1) < strain.shape).all(axis=1))
        _keep_between_platens(points, places, is_known, float(plastic_strain[SNAPSHOT]))
    return Hexahedra(points, points - places, corners.reshape(-1, 8), voxels, strain[tuple(voxels.T)])
