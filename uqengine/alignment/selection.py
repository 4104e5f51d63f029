"""Choosing the whole cells of a lattice, and telling what was left out. Masks are of an extent's blocks."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from uqengine.alignment.extent import Extent
from uqkernels.arrays import Array

Face = tuple[int, int]
"""An axis, and 0 for its lower end or 1 for its upper."""

_FLAWLESS, _SOUND, _MENDABLE = (0.2, 0.03), (0.2, 0.07), (0.4, 0.35)
"""Of a face's layer of blocks: the most that its members may lack, and that a plate may fill of its gaps."""
_LEAST_TO_MEND = 10
"""Layers of blocks."""
_MOST_SKIN = 0.15
"""The share of one block's gaps that a skin around the specimen may fill."""


class Selection(NamedTuple):
    blocks: Array
    marred: list[Face]
    """A cut or a plate reaches a little into these."""
    cut_layers: list[Face]
    """Beyond these lies part of a further layer of cells."""
    unlike_layers: list[Face]
    """Beyond these lies a complete layer that does not match the rest."""


def bounds(blocks: Array) -> Array:
    """[axis, start and stop]"""
    places = np.argwhere(blocks)
    return (
        np.column_stack([places.min(axis=0), places.max(axis=0) + 1])
        if len(places)
        else np.zeros((blocks.ndim, 2), int)
    )


def _layer(axis: int, start: int, count: int = 1) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, start + count))


def _outer_layer(kept: Array, axis: int, end: int, count: int = 1) -> tuple[slice, ...]:
    return _layer(axis, bounds(kept)[axis, end] - end * count, count)


def _faces(ndim: int) -> list[Face]:
    return list(itertools.product(range(ndim), (0, 1)))


def _largest_box(cells: Array) -> list[tuple[int, int]]:
    """Of true entries: its start and stop along each axis."""
    if cells.ndim == 0:
        return []
    best, most = [(0, 0)] * cells.ndim, 0
    for start in range(len(cells)):
        common = np.logical_and.accumulate(cells[start:])
        counts = common.reshape(len(common), -1).sum(axis=1)
        for length in np.flatnonzero(np.diff(counts, append=0))[::-1] + 1:  # Only the last of equal ones can be best.
            if length * counts[length - 1] > most:
                rest = _largest_box(common[length - 1])
                if (volume := length * np.prod([stop - low for low, stop in rest])) > most:
                    best, most = [(start, int(start + length)), *rest], volume
    return best


def _in_whole_cells(sound: Array, shift: Array, one_box: bool = False) -> Array:
    """The blocks of those cells, starting `shift` blocks on, that are sound throughout."""
    counts = (np.array(sound.shape) - shift) // 2
    octants = [
        tuple(map(slice, shift + corner, shift + 2 * counts, [2] * sound.ndim))
        for corner in np.ndindex(*[2] * sound.ndim)
    ]
    whole, kept = np.all([sound[octant] for octant in octants], axis=0), np.zeros_like(sound)
    if one_box:
        box, whole = _largest_box(whole), np.zeros_like(whole)
        whole[tuple(itertools.starmap(slice, box))] = True
    for octant in octants:
        kept[octant] = whole
    return kept


def _is_worse(extent: Extent, kept: Array, face: Face, limits: tuple[float, float]) -> bool:
    layer = _outer_layer(kept, *face)
    lack = 1 - np.nanmean(extent.cores[layer][kept[layer]]) / max(np.nanmean(extent.cores[kept]), 1e-9)
    filled = np.nanmean(extent.gaps[layer][kept[layer]]) - np.nanmedian(extent.gaps[kept])
    return bool(lack > limits[0] or filled > limits[1])


def _is_mendable(kept: Array, axis: int) -> bool:
    return bool(np.ptp(bounds(kept)[axis]) >= _LEAST_TO_MEND)


def _trimmed(extent: Extent, kept: Array) -> Array:
    """Without the layers of cells that a cut or a plate spoils."""
    for face in _faces(kept.ndim):
        if kept.any() and _is_worse(extent, kept, face, _MENDABLE if _is_mendable(kept, face[0]) else _SOUND):
            kept[_outer_layer(kept, *face, count=2)] = False
    return kept


def _marred(extent: Extent, kept: Array) -> list[Face]:
    return [
        face for face in _faces(kept.ndim) if _is_mendable(kept, face[0]) and _is_worse(extent, kept, face, _FLAWLESS)
    ]


def _uncut(extent: Extent, kept: Array, cut: Array, shift: Array) -> Array:
    """Without the cells that the outline cuts. A flat face that is going to be mended may be cut."""
    if not kept.any():
        return kept
    cut, sizes = cut.copy(), np.ptp(bounds(kept), axis=1)
    for axis, end in _marred(extent, kept):
        layer = _outer_layer(kept, axis, end)
        if kept[layer].sum() > 0.9 * sizes.prod() / sizes[axis]:
            cut[layer] = False
    return _in_whole_cells(kept & ~cut, shift)


def _without_skin(extent: Extent, kept: Array, shift: Array) -> Array:
    """A curved wall around the lattice reaches into single cells, and not into whole layers."""
    if not kept.any():
        return kept
    skin = ~scipy.ndimage.binary_erosion(kept) & (extent.gaps > np.nanmedian(extent.gaps[kept]) + _MOST_SKIN)
    for face in _marred(extent, kept):
        layer = _outer_layer(kept, *face)
        skin[layer] &= extent.gaps[layer] > np.nanmedian(extent.gaps[layer][kept[layer]]) + 2 * _MOST_SKIN
    return _in_whole_cells(kept & ~skin, shift)


def _left_out(extent: Extent, kept: Array, cut: Array) -> tuple[list[Face], list[Face]]:
    """The faces beyond which the lattice goes on: for part of a layer, and for all of one."""
    partial, complete = [], []
    fields = [np.pad(np.nan_to_num(field), 2) for field in (extent.cores, extent.gaps, cut | ~extent.scanned)]
    kept = np.pad(kept, 2)
    fields[2] |= np.pad(np.zeros_like(cut), 2, constant_values=True)
    for axis, end in _faces(kept.ndim):
        footprint, edge = kept[_outer_layer(kept, axis, end)], bounds(kept)[axis, end]
        halves = [_layer(axis, at) for at in ((edge, edge + 1) if end else (edge - 1, edge - 2))]
        cores, gaps, is_cut = (np.array([field[half][footprint].mean() for half in halves]) for field in fields)
        if (cores - gaps).min() > 0.05 and cores[1] > 0.6 * cores[0] and is_cut.max() < 0.1:
            complete.append((axis, end))
        elif cores[0] - gaps[0] > 0.4:
            partial.append((axis, end))
    return partial, complete


def whole_cells(extent: Extent, one_box: bool) -> Selection:
    """Of equivalent origins, the one with the most cells is taken. `one_box` is what older stores did."""
    cut = np.zeros_like(extent.blocks) if one_box else extent.cut_blocks()
    choices = []
    for shift in extent.pattern.half_shifts:
        kept = _trimmed(extent, _in_whole_cells(extent.blocks & extent.scanned, shift, one_box))
        choices.append(kept if one_box else _without_skin(extent, _uncut(extent, kept, cut, shift), shift))
    kept = max(choices, key=np.count_nonzero)
    if not kept.any():
        return Selection(kept, [], [], [])
    return Selection(kept, _marred(extent, kept), *_left_out(extent, kept, cut))
