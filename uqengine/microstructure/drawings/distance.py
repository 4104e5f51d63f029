"""The voxels of a solid in a periodic cell, and the signed distance to its surface.

Rays along the three axes vote on each voxel. An unbalanced ray leaves the decision to the other two.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from uqengine.microstructure.drawings.rays import Crossings, Rays, Window, rays_through
from uqengine.microstructure.drawings.solids import Solid
from uqkernels.arrays import Array

_REACH = 3


class Vote(NamedTuple):
    solid: Array
    undecided: Array
    """The voxels through which no ray is balanced."""
    disputed: Array
    """Those on which balanced rays disagree."""


def _in_cell_order(values: Array, rays: Rays) -> Array:
    return values.reshape(*rays.own_shape[:2], -1).transpose(np.argsort(rays.order))


def _vote(crossed: dict[Rays, Crossings]) -> Vote:
    shape = next(iter(crossed)).shape
    votes, voters, ayes = np.zeros(shape, np.float32), np.zeros(shape, np.int8), np.zeros(shape, np.int8)
    for rays, found in crossed.items():
        length = rays.own_shape[2]
        steps = np.zeros((rays.count, length + 1), np.int16)
        np.add.at(steps, (found.rays, np.ceil(found.depths).clip(0, length).astype(int)), found.senses)
        winding = steps.cumsum(axis=1, dtype=np.int16)
        inside, balanced = _in_cell_order(winding[:, :-1] != 0, rays), _in_cell_order(winding[:, -1] == 0, rays)
        votes += (inside - np.float32(0.5)) * np.where(balanced, np.float32(1), np.float32(0.1))
        voters += balanced
        ayes += inside & balanced
    return Vote(votes > 0, voters == 0, (ayes > 0) & (ayes < voters))


def vote_on(solid: Solid, window: Window, shape: tuple[int, ...]) -> Vote:
    return _vote({rays: solid.crossings(rays) for rays in rays_through(window, shape)})


def _between_centres(solid: Array, rays: Rays, found: Crossings) -> tuple[Array, Array]:
    """How far beyond each centre the surface lies, where the next centre is on its other side; else infinity."""
    numbers, depths, senses, _ = found.in_order()
    totals, length = np.bincount(numbers, senses, rays.count).astype(int), rays.own_shape[2]
    after = senses.cumsum() - (totals.cumsum() - totals)[numbers]
    on_surface = ((after == 0) | (after == senses)) & (depths > 0) & (depths < length - 1)
    beyond = np.full((rays.count, length), 0.5, np.float32)
    beyond[numbers[on_surface], depths[on_surface].astype(int)] = depths[on_surface] % 1
    crossing = np.where(solid != np.roll(solid, -1, rays.axis), _in_cell_order(beyond, rays), np.inf)
    return crossing, crossing


def _with_hidden_walls(solid: Array, rays: Rays, found: Crossings) -> tuple[Array, Array]:
    """Likewise the first and the last crossing beyond each centre, also of a wall that holds no centre."""
    found, length = found.boundary(), rays.own_shape[2]
    places = rays.from_face(found.depths)
    is_face = (places > 1e-2) & (places < length - 1e-2)
    touching = np.flatnonzero((np.diff(found.depths) < 1e-4) & (np.diff(found.rays) == 0) & (found.senses[1:] > 0))
    is_face[touching] = is_face[touching + 1] = False
    found = found.take(is_face)
    where = (found.rays, np.floor(found.depths).astype(int) % length)
    first, last = (np.full((rays.count, length), start, np.float32) for start in (np.inf, -np.inf))
    np.minimum.at(first, where, found.depths % 1)
    np.maximum.at(last, where, found.depths % 1)
    first, last = _in_cell_order(first, rays), _in_cell_order(last, rays)
    otherwise = np.where(solid != np.roll(solid, -1, rays.axis), np.float32(0.5), np.inf)
    return np.where(np.isinf(first), otherwise, first), np.where(np.isinf(last), otherwise, last)


def _nearest_crossing(first: Array, last: Array, axis: int) -> Array:
    """One over the signed distance, in voxels, to the surface along an axis; zero if it is out of reach."""
    nearest = np.full(first.shape, np.inf, np.float32)
    for layer in range(-_REACH, _REACH):
        found = np.roll(last if layer < 0 else first, -layer, axis) + layer
        nearest = np.where(np.abs(found) < np.abs(nearest), found, nearest)
    return np.asarray(1 / np.where(np.abs(nearest) < 1e-4, 1e-4, nearest))


def signed_distance(body: Solid, window: Window, shape: tuple[int, ...], thin_walls: bool = False) -> Array:
    """At the voxel centres, negative inside, in the cell's longest edges. It is exact beside a flat face."""
    crossed = {rays: body.crossings(rays) for rays in rays_through(window, shape)}
    solid, spacing = _vote(crossed).solid, window.proportions / shape
    locate = _with_hidden_walls if thin_walls else _between_centres
    # A plane that cuts the axes at dₐ lies at (1/dₐ)/Σ(1/dₐ²).
    inverses = np.stack([_nearest_crossing(*locate(solid, rays, found), rays.axis) for rays, found in crossed.items()])
    beside = np.abs(inverses).max(axis=0) >= 1
    inverses /= spacing.astype(np.float32)[:, None, None, None]
    to_surface = inverses / (inverses**2).sum(axis=0).clip(1e-30)

    margins = [(n // 8, n // 8) for n in shape]
    inner = (slice(None), *(slice(before, before + n) for (before, _), n in zip(margins, shape, strict=True)))
    padded = ~np.pad(beside, margins, "wrap")
    nearest = scipy.ndimage.distance_transform_edt(padded, spacing, return_distances=False, return_indices=True)[inner]
    nearest -= np.array(margins, np.int32)[:, 0, None, None, None]
    foot = np.ravel_multi_index(tuple(nearest), shape, mode="wrap")
    squares = sum(
        ((nearest[axis] - own) * np.float32(spacing[axis]) + to_surface[axis].take(foot)) ** 2
        for axis, own in enumerate(np.indices(shape, np.int32, sparse=True))
    )
    return np.asarray(np.where(solid, -1, 1) * np.sqrt(squares), np.float32)
