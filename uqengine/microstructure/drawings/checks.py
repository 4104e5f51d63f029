"""Warnings about a drawing that can be read, but would give a misleading result."""

import math
from functools import lru_cache

import numpy as np

from uqengine.microstructure.drawings.cell import Cell, chords_in
from uqengine.microstructure.drawings.distance import vote_on
from uqengine.microstructure.drawings.repair import TRIAL_VOXELS
from uqengine.microstructure.drawings.solids import bounds_of
from uqengine.microstructure.drawings.thin_walls import coverage
from uqengine.voxels.lengths import in_words
from uqkernels.arrays import Array

_SMALLEST, _LARGEST = 0.5, 500.0
"""Of a plausible cell, in millimetres."""
_THINNEST_WALL = 1.5
"""In voxels."""


@lru_cache(maxsize=16)
def joint_warnings(cell: Cell) -> list[str]:
    """Struts that stick out of a cell make its bounding box too large, and then only their tips meet."""
    shape = cell.window.shape(TRIAL_VOXELS)
    if cell.has_thin_walls:  # Oblique ones hold other voxel centres in each layer.
        shares = coverage(cell.solid, cell.window, shape)[0]
        solid = shares > 0.02 * shares.max()
    else:
        solid = vote_on(cell.solid, cell.window, shape).solid
    for axis, name in enumerate("xyz"):
        layers = np.moveaxis(solid, axis, 0)
        last = layers[-1]
        if cell.has_thin_walls:  # They also move sideways from one layer to the next.
            last = np.any([np.roll(last, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)], axis=0)
        near = min(layers[:3].sum(axis=(1, 2)).max(), layers[-3:].sum(axis=(1, 2)).max())
        if np.sum(layers[0] & last) < 0.6 * near:
            return [
                f"the drawing's cells barely join along {name}, which makes it far too soft; "
                "if its struts stick out of the cell, give the structure its pitch and origin"
            ]
    return []


def size_warnings(cell: Cell) -> list[str]:
    """For a drawing whose numbers are taken as millimetres."""
    size = min(max(cell.window.pitch), np.ptp(bounds_of(cell.solid), axis=0).max())
    if _SMALLEST <= size <= _LARGEST:
        return []
    likely = "µm" if size > _LARGEST else "m" if size < 0.1 else "in"
    return [
        f"the drawing's cell measures {size:.4g} mm, which is implausible and scales every length that has a unit; "
        f'give the structure the unit of its file, such as unit = "{likely}", or unit = "mm" if that size is right'
    ]


def _lower_quartile(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.25, weights=weights, method="inverted_cdf"))


def resolution_warnings(cell: Cell, voxel: Array, offset: float, millimetres: float, partial_volume: bool) -> list[str]:
    """The voxel's edges and the offset are in the cell's longest edges, each of which is `millimetres` long."""
    chords, found = chords_in(cell.solid, cell.window), []
    widths = chords.widths + np.where(chords.is_solid, 2, -2) * offset
    voxels = widths / np.linalg.norm(chords.normals * voxel, axis=1)

    def described(which: Array, wanted: Array | float) -> tuple[str, int]:
        width, across, share = (
            _lower_quartile(x[which], chords.areas[which]) for x in (widths, voxels, voxels / wanted)
        )
        return f"{in_words(width * millimetres)}, or {across:.2g} voxels", math.ceil(1.01 / share / voxel.max())

    is_thin = chords.is_solid & (widths > 0) & (voxels < _THINNEST_WALL - 1e-3)
    if chords.areas[is_thin].sum() > 0.005 * chords.surface:
        size, needed = described(is_thin, 2.0)
        effect = (
            "as grey voxels they are smeared out, so their bending stiffness and their strength are unreliable"
            if partial_volume
            else "without partial volumes they vanish or thicken, depending on their position"
        )
        found.append(
            f"the grid does not resolve the drawing's thin walls or struts ({size}): {effect}; "
            f"use at least {needed} voxels along the cell"
        )
    # An oblique gap must be wider, since a voxel reaches further along its diagonal.
    reach = (np.abs(chords.normals) @ voxel) / np.linalg.norm(chords.normals * voxel, axis=1)
    open_from = 2 * reach if partial_volume else reach
    is_narrow = ~chords.is_solid & (widths > 0) & (voxels < open_from - 1e-3)
    if chords.areas[is_narrow].sum() > 0.01 * chords.volume and not joint_warnings(cell):
        size, needed = described(is_narrow, open_from)
        found.append(
            f"{'grey' if partial_volume else 'solid'} voxels can bridge a narrow gap in the drawing ({size}) and carry "
            f"load across it, which overstates the stiffness and the strength; "
            f"use at least {needed} voxels along the cell"
        )
    return found
