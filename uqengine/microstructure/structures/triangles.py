"""The signed distance to a solid that triangles bound, in a periodic cell.

Rays along each axis count the shells that they enter and leave, so shells may overlap. A ray that passes through a
hole does not come out even, and leaves the decision to the other two.
"""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from uqkernels.arrays import Array

_CANDIDATES = 2**21
_NUDGE = np.array([1.37e-4, 2.71e-4, 0.59e-4])
"""In voxels. It keeps the rays off the edges of triangles that were drawn at round numbers."""
_REACH = 3


def _hits(corners: Array, shape: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
    """Of rays along the last axis through the whole numbers of the others: each hit's ray, depth and sense."""
    low = np.ceil(corners[..., :2].min(axis=1)).clip(0, shape[:2]).astype(int)
    spans = (np.floor(corners[..., :2].max(axis=1) + 1).clip(0, shape[:2]).astype(int) - low).clip(0)
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    areas = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    ends = np.cumsum(np.where(areas != 0, spans.prod(axis=1), 0))
    for start in range(0, ends[-1], _CANDIDATES):
        numbers = np.arange(start, min(start + _CANDIDATES, ends[-1]))
        own = np.searchsorted(ends, numbers, side="right")
        rays = low[own] + np.column_stack(np.divmod(ends[own] - 1 - numbers, spans[own, 1]))
        (x, y), a, b = (rays - corners[own, 0, :2]).T, first[own], second[own]
        u, v = (x * b[:, 1] - y * b[:, 0]) / areas[own], (y * a[:, 0] - x * a[:, 1]) / areas[own]
        hit = (u >= 0) & (v >= 0) & (u + v <= 1)
        depths = corners[own, 0, 2] + u * a[:, 2] + v * b[:, 2]
        yield (rays[:, 0] * shape[1] + rays[:, 1])[hit], depths[hit], np.sign(areas[own][hit]).astype(np.int64)


def _along_last_axis(corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Which voxels are inside, which rays are sound, and how far beyond each centre the surface lies, if within one."""
    none = (np.zeros(0, int), np.zeros(0), np.zeros(0, int))
    rays, depths, senses = map(np.concatenate, zip(none, *_hits(corners, shape), strict=True))
    order = np.lexsort((depths, rays))
    rays, depths, senses, count = rays[order], depths[order], senses[order], shape[0] * shape[1]
    steps = np.zeros((count, shape[2] + 1), np.int16)
    np.add.at(steps, (rays, np.ceil(depths).clip(0, shape[2]).astype(int)), senses)
    shells = steps.cumsum(axis=1, dtype=np.int16)

    totals = shells[:, -1].astype(int)
    after = senses.cumsum() - (totals.cumsum() - totals)[rays]
    on_surface = ((after == 0) | (after == senses)) & (depths > 0) & (depths < shape[2] - 1)
    beyond = np.full((count, shape[2]), 0.5, np.float32)
    beyond[rays[on_surface], depths[on_surface].astype(int)] = depths[on_surface] % 1
    return (shells[:, :-1] != 0).reshape(shape), (totals == 0).reshape(*shape[:2], 1), beyond.reshape(shape)


def _cast(corners: Array, shape: tuple[int, ...]) -> tuple[Array, list[Array], float]:
    """The solid voxels, where the surface lies along each axis, and the share of voxels on which the rays fail."""
    votes, voters, beyond = np.zeros(shape, np.float32), np.zeros(shape, np.int8), []
    for axis in range(3):
        order = [(axis + 1) % 3, (axis + 2) % 3, axis]
        found = _along_last_axis((corners * shape - 0.5 - _NUDGE)[..., order], tuple(shape[n] for n in order))
        inside, sound, surface = (part.transpose(np.argsort(order)) for part in found)
        votes += (inside - np.float32(0.5)) * np.where(sound, np.float32(1), np.float32(0.1))
        voters += sound
        beyond.append(surface)
    return votes > 0, beyond, float(np.mean(voters == 0))


def solid_voxels(corners: Array, shape: tuple[int, ...]) -> tuple[Array, float]:
    """`corners` is [triangle, corner, axis], in fractions of the cell. Also gives the share that is in doubt."""
    solid, _, doubt = _cast(corners, shape)
    return solid, doubt


def _nearest_crossing(solid: Array, beyond: Array, axis: int) -> Array:
    """One over the signed distance, in voxels, to the surface along an axis; zero if it is out of reach."""
    crossing = np.where(solid != np.roll(solid, -1, axis), beyond, np.inf)
    nearest = np.full(solid.shape, np.inf, np.float32)
    for layer in range(-_REACH, _REACH):
        found = np.roll(crossing, -layer, axis) + layer
        nearest = np.where(np.abs(found) < np.abs(nearest), found, nearest)
    return np.asarray(1 / np.where(np.abs(nearest) < 1e-4, 1e-4, nearest))


def signed_distance(corners: Array, shape: tuple[int, ...], spacing: Array) -> Array:
    """At the voxel centres, negative inside. It is exact beside a flat face."""
    solid, beyond, _ = _cast(corners, shape)
    # A plane that cuts the axes at dₐ lies at (1/dₐ)/Σ(1/dₐ²).
    inverses = np.stack([_nearest_crossing(solid, beyond[axis], axis) for axis in range(3)])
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
