"""Finding a lattice in a segmented scan: its pose, and which of its cells are whole."""

import itertools
from typing import NamedTuple

import numpy as np

from uqengine.alignment.extent import Extent, plate_reach
from uqengine.alignment.pose import Pose, Solid, refined, voxels_at
from uqengine.alignment.search import guesses
from uqengine.alignment.selection import Face, Selection, bounds, whole_cells
from uqengine.errors import InputError
from uqengine.microstructure.patterns import Pattern, pattern_of
from uqengine.microstructure.structures.tpms import TPMS
from uqengine.scans.checks.likeness import graded_axes
from uqengine.voxels.grid import block_sums, correlations
from uqkernels.arrays import Array

_LEAST_MATCH, _SURE_MATCH, _LEAST_CONTRAST = 0.8, 0.88, 0.4
_LEAST_PITCH = 6
"""In voxels."""
_WAVINESS = 0.02
"""In cells, over the whole lattice."""
_POINTS, _FIRST_POINTS, _MOST_ROUNDS = 400_000, 60_000, 6


class Lattice(NamedTuple):
    pose: Pose
    """Its origin is the corner of the box around the whole cells."""
    whole: Array
    """True for each cell of that box that is whole."""
    match: float
    """The correlation of the mean cell with the pattern."""
    marred: dict[Face, float]
    """How deep these faces are to be replaced, in cells."""
    cut_layers: list[Face]
    unlike_layers: list[Face]
    thin_ends: tuple[Face, ...] = ()
    """As in a `Selection`."""
    is_mirrored: bool = False
    """It has the other handedness than the structure."""
    form: str = ""
    """Of a TPMS, if it is not the one that was asked for."""

    @property
    def cells(self) -> Array:
        return np.array(self.whole.shape)


def _match(extent: Extent, pattern: Pattern, blocks: Array) -> float:
    if extent.contrast < _LEAST_CONTRAST:
        return min(max(extent.contrast, 0), _LEAST_MATCH)
    points, values = extent.points(_POINTS, blocks, 0)
    places = extent.pose.in_cells(points)
    expected = pattern.solid(float(values.mean())).take(voxels_at(places, pattern.voxels))
    bins = voxels_at(places, 12)
    theirs, ours = (np.bincount(bins, field) / np.bincount(bins).clip(1) for field in (values, expected))
    return float(correlations(theirs, ours)[0])


def _evened(pose: Pose, cells: Array, pattern: Pattern) -> Pose:
    """With the drawing's proportions, if bowed struts can explain the difference. Few cells then give a surer pitch."""
    edges = np.ones(len(cells)) if pattern.edges is None else pattern.edges
    pitch = edges * np.average(pose.pitch / edges, weights=cells**2)
    if np.abs((pose.pitch / pitch - 1) * cells).max() > _WAVINESS:
        return pose
    return Pose(pose.turn, pitch, pose.in_scan(cells / 2) - pose.turn @ (pitch * cells / 2))


def _graded_axes(extent: Extent, blocks: Array) -> list[int]:
    box = tuple(itertools.starmap(slice, bounds(blocks)))
    totals, counts = (
        block_sums(field[box].astype(np.float32), [2] * blocks.ndim) for field in (extent.fractions * blocks, blocks)
    )
    return graded_axes(np.where(counts > 0, totals / counts.clip(1), totals.sum() / counts.sum()))


def _as_graded(solid: Solid, extent: Extent, chosen: Selection) -> tuple[Extent, Selection] | None:
    """If the lattice is graded: its pose and its whole cells, with each layer compared to its own thickness."""
    suspects = [*_graded_axes(extent, chosen.blocks), *(axis for axis, _ in chosen.unlike_layers)]
    if not suspects:
        return None
    axis, pattern = suspects[0], extent.pattern
    layered = extent.graded(axis, chosen.blocks)
    points, values = layered.points(_POINTS, layered.blocks, 0.1)
    layers = np.floor(2 * extent.pose.in_cells(points)[:, axis]).astype(int)
    fractions = extent.layer_fractions(axis, chosen.blocks).take(layers, mode="clip")
    moved = Extent(solid, pattern, refined(extent.pose, pattern, points, values, fractions), float(values.mean()))
    if not (inner := whole_cells(moved, one_box=False).blocks).any():
        return None
    layered = moved.graded(axis, inner)
    again = whole_cells(layered, one_box=False, graded_axis=axis)
    is_no_shorter = np.ptp(bounds(again.blocks)[axis]) >= np.ptp(bounds(chosen.blocks)[axis])
    return (layered, again) if is_no_shorter and axis in _graded_axes(layered, again.blocks) else None


def _followed(solid: Solid, pattern: Pattern, pose: Pose, one_box: bool) -> Lattice:
    """From a guess. Each round reaches further, since the pattern then fits further out."""
    extent, reached = Extent(solid, pattern, pose, 0.2), 0
    for count in [_FIRST_POINTS, *[_POINTS] * _MOST_ROUNDS]:
        if not extent.blocks.any():
            break
        points, values = extent.points(count, extent.blocks, 0.1)
        if len(points) < 100 or not 0 < values.mean() < 1:
            break
        pose = refined(extent.pose, pattern, points, values)
        extent, before = Extent(solid, pattern, pose, float(values.mean())), reached
        reached = extent.blocks.sum()
        if extent.contrast < _LEAST_CONTRAST or reached <= 1.02 * before:
            break
    chosen = whole_cells(extent, one_box)
    if chosen.blocks.any() and not one_box and extent.contrast >= _LEAST_CONTRAST:
        extent, chosen = _as_graded(solid, extent, chosen) or (extent, chosen)
    box = bounds(chosen.blocks)
    whole = chosen.blocks[tuple(slice(start, stop, 2) for start, stop in box)]
    if not whole.any():
        match = _match(extent, pattern, extent.blocks) if extent.blocks.any() else 0
        return Lattice(extent.pose, whole, match, {}, [], [])
    pose = _evened(extent.pose.from_corner(box[:, 0] / 2), np.array(whole.shape), pattern)
    faces = itertools.product(range(whole.ndim), (0, 1))
    marred = {face: reach for face in faces if (reach := plate_reach(solid, pattern, pose, whole, *face))}
    marred |= dict.fromkeys(chosen.marred, 0.5)
    left_out = chosen.cut_layers, chosen.unlike_layers, chosen.thin_ends
    return Lattice(pose, whole, _match(extent, pattern, chosen.blocks), marred, *left_out)


def _best(solid: Solid, pattern: Pattern, one_box: bool) -> Lattice | None:
    best = None
    for guess in guesses(solid, pattern):
        if (guess.pitch / solid.spacing.max()).min() < _LEAST_PITCH:
            continue
        found = _followed(solid, pattern, guess, one_box)
        best = max(best or found, found, key=lambda one: one.match + 0.1 * one.whole.any())
        if best.match >= _SURE_MATCH and best.whole.any():
            break
    return best


def _of_either_hand(solid: Solid, structure: object, one_box: bool) -> Lattice | None:
    """A network gyroid is chiral, and reversing the order of a scan's slices gives it the other hand."""
    pattern = pattern_of(structure, solid.image.ndim)
    best = _best(solid, pattern, one_box)
    if (best and best.match >= _LEAST_MATCH) or not pattern.is_chiral:
        return best
    other = _best(solid, pattern.inverted(), one_box)
    return other._replace(is_mirrored=True) if other and other.match >= _LEAST_MATCH else best


def find_lattice(solid: Solid, structure: object, one_box: bool = False, either_form: bool = False) -> Lattice:
    """With `either_form`, a TPMS may turn out to be a sheet or a network."""
    best, name = _of_either_hand(solid, structure, one_box), type(structure).__name__
    if isinstance(structure, TPMS) and (best is None or best.match < _LEAST_MATCH):
        form = "network" if structure.form == "sheet" else "sheet"
        other = _of_either_hand(solid, TPMS(surface=structure.surface, form=form, level=0.5), one_box)
        if other and other.match >= _LEAST_MATCH:
            if not either_form:
                raise InputError(
                    f"the scan shows a {structure.surface} {form}, but the structure is a {structure.form}; "
                    f'give it form = "{form}"'
                )
            best = other._replace(form=form)
    if best is None or best.match < _LEAST_MATCH:
        raise InputError(
            f"no {name} lattice was found in the scan: the best match is {best.match if best else 0:.2f}, where "
            f"{_LEAST_MATCH} is needed; check the kind of cell and which voxels are solid, and that a cell spans "
            f"{_LEAST_PITCH} voxels or more"
        )
    if not best.whole.any():
        pitch = " × ".join(f"{edge:.4g}" for edge in best.pose.pitch)
        raise InputError(f"the scan holds no whole {name} cell, whose pitch is {pitch}; scan more, or crop less")
    return best
