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
_TRACE = 0.25
"""The contrast between members and gaps that shows some lattice in a layer of blocks."""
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
    thin_ends: tuple[Face, ...] = ()
    """Beyond these, a graded lattice goes on and becomes thinner still."""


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
    lack = 1 - np.nanmean(extent.cores[layer][kept[layer]]) / max(float(np.nanmean(extent.cores[kept])), 1e-9)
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


def _mended_layers(extent: Extent, kept: Array, count: int) -> Array:
    """True in so many layers under each flat face whose outer half cell is going to be replaced."""
    layers = np.zeros_like(kept)
    for axis, end in _marred(extent, kept) if kept.any() else ():
        if kept[_outer_layer(kept, axis, end)].sum() > 0.9 * kept.any(axis=axis).sum():
            layers[_outer_layer(kept, axis, end, count)] = True
    return layers


def _within_outline(extent: Extent, cut: Array, shift: Array) -> Array:
    kept = _in_whole_cells(extent.blocks & extent.scanned, shift)
    kept = _trimmed(extent, _in_whole_cells(kept & (~cut | _mended_layers(extent, kept, 2)), shift))
    if not kept.any():
        return kept
    # A curved skin around the lattice reaches into single cells, and not into whole layers.
    skin = ~scipy.ndimage.binary_erosion(kept) & (extent.gaps > np.nanmedian(extent.gaps[kept]) + _MOST_SKIN)
    return _in_whole_cells(kept & (~skin | _mended_layers(extent, kept, 1)), shift)


def _left_out(extent: Extent, kept: Array, cut: Array) -> tuple[list[Face], list[Face]]:
    """The faces beyond which the lattice goes on: for part of a layer, and for all of one."""
    partial, complete = [], []
    fields = [np.pad(np.nan_to_num(field), 3) for field in (extent.cores, extent.gaps, cut | ~extent.scanned)]
    kept = np.pad(kept, 3)
    fields[2] |= np.pad(np.zeros_like(cut), 3, constant_values=True)
    for axis, end in _faces(kept.ndim):
        footprint, edge = kept[_outer_layer(kept, axis, end)], bounds(kept)[axis, end]
        *halves, beyond = (_layer(axis, edge + step if end else edge - 1 - step) for step in range(3))
        cores, gaps, is_cut = (np.array([field[half][footprint].mean() for half in halves]) for field in fields)
        # An outline takes more from some blocks than from others, and more from the outer half.
        inner, outer, further = (np.quantile(fields[0][half][footprint], 0.2) for half in (*halves, beyond))
        is_even = outer > 0.6 * inner or further > 0.5 * outer > 0
        if (cores - gaps).min() > 0.05 and is_even and is_cut.max() < 0.1:
            complete.append((axis, end))
        elif cores[0] - gaps[0] > 0.7 * extent.contrast:
            partial.append((axis, end))
    return partial, complete


def _thin_ends(extent: Extent, kept: Array, axis: int) -> tuple[Face, ...]:
    fractions, contrasts = (
        np.pad(np.moveaxis(field, axis, 0)[:, kept.any(axis=axis)].mean(axis=1), 1)
        for field in (extent.fractions, np.nan_to_num(extent.cores - extent.gaps))
    )
    start, stop = bounds(kept)[axis] + 1
    end = int(fractions[stop - 2 : stop].mean() < fractions[start : start + 2].mean())
    return ((axis, end),) if contrasts[stop if end else start - 1] > _TRACE else ()


def whole_cells(extent: Extent, one_box: bool, graded_axis: int | None = None) -> Selection:
    """Of equivalent origins, the one with the most cells is taken. `one_box` is what older stores did.

    Along a `graded_axis`, the number of layers counts first.
    """
    shifts = extent.pattern.half_shifts
    if one_box:
        cut = np.zeros_like(extent.blocks)
        choices = [_trimmed(extent, _in_whole_cells(extent.blocks & extent.scanned, shift, True)) for shift in shifts]
    else:
        cut = extent.cut_blocks()
        choices = [_within_outline(extent, cut, shift) for shift in shifts]
    along = [] if graded_axis is None else [graded_axis]
    kept = max(choices, key=lambda blocks: (*np.ptp(bounds(blocks)[along], axis=1), np.count_nonzero(blocks)))
    if not kept.any():
        return Selection(kept, [], [], [])
    thin_ends = () if graded_axis is None else _thin_ends(extent, kept, graded_axis)
    return Selection(kept, _marred(extent, kept), *_left_out(extent, kept, cut), thin_ends)
