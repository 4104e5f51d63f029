"""Which blocks of half a cell the specimen's outline cuts, however slightly.

A cut removes members just as a printing defect does. They are told apart by where the gap lies: a defect lies within
the convex hull of the other members, and is small.
"""

import numpy as np
import scipy.ndimage

from uqengine.alignment.pose import Pose, Solid
from uqkernels.arrays import Array

_PROBES, _PER_BLOCK = 1_000_000, (60, 600)
_SLACK = 0.04
"""In cells: how far a member may bow, or a cut may reach."""
_LEAST_BEYOND, _LEAST_LOST = 0.003, 0.04
"""The shares of a block's members that must be missing beyond the hull, and beside a hollow."""
_LEAST_HOLLOW = 4
"""In blocks."""


def _probes(blocks: Array, members: Array) -> Array:
    """[block, probe, axis], in cells: places in the members of these blocks. NaN in a block that has none."""
    ndim, half = members.ndim, len(members) // 2
    count = int(np.clip(_PROBES / len(blocks), *_PER_BLOCK))
    places = np.full((len(blocks), count, ndim), np.nan, np.float32)
    for corner in np.ndindex(*[2] * ndim):
        own = np.argwhere(members[tuple(slice(at * half, (at + 1) * half) for at in corner)])
        if len(own):
            alike = (blocks % 2 == corner).all(axis=1)
            places[alike] = (blocks[alike, None] + (np.random.default_rng(0).choice(own, count) + 0.5) / half) / 2
    return places


def _beyond(planes: Array, places: Array) -> Array:
    """How far each place lies outside the hull."""
    distance = np.full(len(places), -np.inf)
    for plane in planes:
        distance = np.maximum(distance, places @ plane[:-1] + plane[-1])
    return distance


def cut_blocks(solid: Solid, pose: Pose, members: Array, lattice: Array, empty: Array) -> Array:
    """Of the blocks that hold the `lattice`. `members` is one cell of the pattern; `empty` blocks lack most of it."""
    from scipy.spatial import ConvexHull

    cut, around = np.zeros_like(lattice), np.ones((3,) * lattice.ndim, bool)
    blocks = np.argwhere(lattice & ~scipy.ndimage.binary_erosion(lattice & ~empty, around))
    if not len(blocks):
        return cut
    places = _probes(blocks, members)
    values = np.full(places.shape[:2], np.nan, np.float32)
    is_probed = np.isfinite(places[..., 0])
    values[is_probed] = solid.at(pose.in_scan(places[is_probed]))
    if np.count_nonzero(values >= 0.5) < 100:
        return cut
    planes = ConvexHull(places[values >= 0.5], qhull_options="QJ").equations
    slack, missing = np.maximum(_SLACK, solid.spacing.max() / pose.pitch), values < 0.5
    for step in (*np.diag(slack), *-np.diag(slack)):
        missing[missing] = ~(solid.at(pose.in_scan(places[missing] + step)) >= 0.5)
    outside = np.zeros_like(missing)
    outside[missing] = _beyond(planes, places[missing]) > slack.max()

    hollow = np.zeros_like(empty)
    hollow[empty] = _beyond(planes, (np.argwhere(empty) + 0.5) / 2) < -0.1
    pieces = scipy.ndimage.label(hollow)[0]
    hollow &= (np.bincount(pieces.ravel()) >= _LEAST_HOLLOW)[pieces]
    is_beside = scipy.ndimage.binary_dilation(hollow, around)[tuple(blocks.T)]
    cut[tuple(blocks.T)] = (outside.mean(axis=1) > _LEAST_BEYOND) | (is_beside & (missing.mean(axis=1) > _LEAST_LOST))
    return cut
