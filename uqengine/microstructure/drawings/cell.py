"""One cell of a drawing: repaired, checked, and with the checksum by which a store knows it."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.chords import Chords, chords_of
from uqengine.microstructure.drawings.distance import signed_distance, vote_on
from uqengine.microstructure.drawings.formats import Drawing
from uqengine.microstructure.drawings.rays import Window
from uqengine.microstructure.drawings.released import bounds_the_same
from uqengine.microstructure.drawings.repair import OPEN, TRIAL_VOXELS, repaired
from uqengine.microstructure.drawings.solids import Mesh, Solid, bounds_of
from uqengine.microstructure.drawings.thin_walls import coverage
from uqengine.microstructure.interpolation import interpolated
from uqengine.resources import select_device
from uqkernels.arrays import Array

LEAST_VOXELS, MOST_VOXELS = 96, 256
"""Of the distance field, along the cell's longest edge."""
_USUAL_GRIDS = (64, 80, 96, 112, 120, 128)
"""Voxels along the box, on which partial volumes are usually taken. The first two serve only single cells."""
_VOLUME_TOLERANCE = 0.02


@dataclass(frozen=True)
class Cut:
    """Where the user puts the cell, in the drawing's unit."""

    pitch: tuple[float, ...] | None
    origin: tuple[float, ...] | None

    def window(self, solid: Solid) -> Window:
        low, high = bounds_of(solid)
        if self.pitch is None:
            return Window.of(low, high - low)
        pitch = np.array(self.pitch)
        whole = np.floor((high - low) / pitch + 1e-3).clip(1)
        centred = (low + high) / 2 + (whole // 2 - whole / 2) * pitch
        return Window.of(centred if self.origin is None else np.array(self.origin), pitch)


@dataclass(frozen=True)
class Cell:
    solid: Solid
    window: Window
    warnings: tuple[str, ...]
    has_thin_walls: bool = False


@lru_cache(maxsize=4)
def chords_in(solid: Solid, window: Window) -> Chords:
    return chords_of(solid, window)


@lru_cache(maxsize=2)
def distance_in(cell: Cell, shape: tuple[int, ...]) -> Array:
    return signed_distance(cell.solid, cell.window, shape, cell.has_thin_walls)


def _check_contents(cell: Cell) -> None:
    if vote_on(cell.solid, cell.window, cell.window.shape(TRIAL_VOXELS)).undecided.mean() > 0.02:
        raise InputError(OPEN)
    chords = chords_in(cell.solid, cell.window)
    fraction = chords.volume / cell.window.proportions.prod()
    if fraction > 1 - 1e-5:
        raise InputError("the drawing's cell is all solid; check its pitch and origin")
    if fraction < 1e-6:
        size, pitch = (
            " × ".join(f"{x:.4g}" for x in edges)
            for edges in (np.ptp(bounds_of(cell.solid), axis=0), cell.window.pitch)
        )
        raise InputError(
            f"the drawing's cell is all void; check its pitch, origin and unit (the drawing measures {size}, and the "
            f"cell {pitch}), and that its sheets are closed and have a thickness"
        )


@lru_cache(maxsize=8)
def _repaired_cell(drawing: Drawing, cut: Cut) -> Cell:
    if np.ptp(bounds_of(drawing.solid), axis=0).min() <= 0:
        raise InputError("the mesh encloses no volume")
    window, warnings = cut.window(drawing.solid), list(drawing.warnings)

    def repair(mesh: Mesh) -> Mesh:
        found = repaired(mesh, window)
        warnings.extend(found.warnings)
        return found.mesh

    cell = Cell(drawing.solid.with_meshes(repair), window, tuple(dict.fromkeys(warnings)))
    _check_contents(cell)
    if drawing.released:
        former = cut.window(drawing.released)
        moved = np.subtract(former.origin + former.pitch, window.origin + window.pitch)
        if np.abs(moved).max() < 1e-4 * max(window.pitch) and bounds_the_same(drawing.released, cell.solid, window):
            return replace(cell, solid=drawing.released, window=former)
    return cell


def level_set_shares(distance: Array) -> Array:
    """The partial volumes that a distance field gives."""
    return np.asarray(select_device("cpu").partial_step(distance, distance, np.array([0.0, -1, 0]), False))


@lru_cache(maxsize=8)
def _has_thin_walls(cell: Cell, copies: int) -> bool:
    """Whether a level set would lose the volume of some walls, in a box of this many cells along an edge."""
    chords = chords_in(cell.solid, cell.window)

    def any_below(voxels: float) -> bool:
        is_thin = chords.is_solid & (chords.widths < voxels * copies / LEAST_VOXELS)
        return bool(chords.areas[is_thin].sum() > 0.005 * chords.surface)

    if any_below(1) or not any_below(3):
        return any_below(1)
    shape = cell.window.shape(LEAST_VOXELS)
    volume = coverage(cell.solid, cell.window, shape)[0].mean()
    for voxels in (voxels // copies for voxels in _USUAL_GRIDS[0 if copies == 1 else 2 :]):
        distance = distance_in(cell, cell.window.shape(max(voxels, LEAST_VOXELS)))
        shares = level_set_shares(interpolated(distance, np.ones(3), cell.window.shape(voxels)))
        if abs(shares.mean() / volume - 1) > _VOLUME_TOLERANCE:
            return True
    return False


def cell_of(drawing: Drawing, cut: Cut, copies: int) -> Cell:
    cell = _repaired_cell(drawing, cut)
    return replace(cell, has_thin_walls=_has_thin_walls(cell, copies))


@lru_cache(maxsize=8)
def checksum_of(cell: Cell, unit: str) -> str:
    """Whatever changes a cell's voxels changes this, so that a store never mixes two readings."""
    method = b" with thin walls" if cell.has_thin_walls else b""
    return hashlib.sha256(cell.solid.content() + unit.encode() + method).hexdigest()
