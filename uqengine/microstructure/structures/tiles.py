"""Finding which objects can be nearest in each tile of a grid, by halving boxes."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from uqengine.errors import InputError
from uqengine.voxels.grid import Grid
from uqkernels.arrays import TILE, Array
from uqkernels.device import Tiles

MAX_IMAGES = 5_000_000
_CHUNK = 200_000


def periodic_images(low: Array, high: Array, box: Array) -> tuple[Array, Array]:
    """The copies of the boxes low…high that meet the periodic box: each one's row, and its shift."""
    first = np.ceil(-high / box)
    counts = np.maximum(np.floor((box - low) / box) - first + 1, 0)
    if counts.prod(axis=1).sum() > MAX_IMAGES:
        raise InputError(f"the structure has over {MAX_IMAGES:,} periodic copies; use fewer or shorter objects")
    counts = counts.astype(int)
    sizes = counts.prod(axis=1)
    rows = np.repeat(np.arange(len(low)), sizes)
    rank = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    shifts = first[rows]
    for axis in range(len(box)):
        rank, offset = np.divmod(rank, counts[rows, axis])
        shifts[:, axis] += offset
    return rows, shifts * box


def placed(points: Array, grid: Grid) -> Array:
    """Points on the kernels' axes: those of a 2D grid lie in the middle of its single layer."""
    return points if grid.ndim == 3 else np.insert(points, 0, grid.kernel_spacing[0] / 2, axis=-1)


def shortlist(
    grid: Grid,
    objects: Array,
    distance: Callable[[Array, Array], Array],
    slope: float = 1.0,
    nearest: int = 1,
    reach: float = math.inf,
) -> Tiles:
    """Keeps, for each tile, the objects that may be among the `nearest` to one of its voxels, within `reach`.

    `distance(points, rows of objects)` changes by at most `slope` times the move of a point.
    """
    shape, spacing = np.array(grid.kernel_shape), np.array(grid.kernel_spacing)
    edge = TILE * 2 ** max(0, math.ceil(math.log2(shape.max() / TILE)))
    corners, counts, chosen = np.zeros((1, 3), int), np.array([len(objects)]), np.arange(len(objects))
    while True:
        extent = np.minimum(corners + edge, shape) - corners
        centres = (corners + extent / 2) * spacing
        slack = slope * np.linalg.norm((extent - 1) / 2 * spacing, axis=1) + 1e-6
        box = np.repeat(np.arange(len(corners)), counts)
        found = np.empty(len(box))
        for start in range(0, len(box), _CHUNK):
            part = slice(start, start + _CHUNK)
            found[part] = distance(centres[box[part]], objects[chosen[part]])
        bound = np.minimum(_kth_least(found, box, len(corners), nearest) + slack, reach)
        keep = found <= (bound + slack)[box]
        chosen, counts = chosen[keep], np.bincount(box[keep], minlength=len(corners))
        if edge == TILE:
            return Tiles(objects, np.append(0, np.cumsum(counts)), chosen)

        edge //= 2
        children = np.array(list(itertools.product(*(range(0, n, edge) for n in shape))))
        parents = np.ravel_multi_index(tuple((children // (2 * edge)).T), -(-shape // (2 * edge)))
        starts, counts, corners = (np.cumsum(counts) - counts)[parents], counts[parents], children
        chosen = chosen[np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)]


def _kth_least(values: Array, groups: Array, count: int, k: int) -> Array:
    """For each group, at least its k-th least value; ties may make it larger."""
    least = np.full(count, -np.inf)
    for _ in range(k):
        remaining, least = np.where(values > least[groups], values, np.inf), np.full(count, np.inf)
        np.minimum.at(least, groups, remaining)
    return least
