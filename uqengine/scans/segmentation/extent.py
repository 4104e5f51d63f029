"""Where the specimen lies in its box, within a scanner's mask or within air.

Everything works on the cells of a `Survey`. A specimen is assumed to be convex, so its pores lie inside its hull.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.survey import Survey
from uqengine.scans.segmentation.thresholds import valley
from uqkernels.arrays import Array

_LEAST_OUTSIDE = 0.005
"""Of the box."""


def hull(chosen: Array, places: Sequence[Array]) -> Array:
    """The cells within the convex hull of the chosen ones."""
    from scipy.spatial import ConvexHull

    lines, last = np.nonzero(chosen.any(axis=-1)), places[-1]
    ends = (last[chosen[lines].argmax(axis=-1)], last[::-1][chosen[lines][:, ::-1].argmax(axis=-1)])
    points = np.vstack([np.column_stack([*map(np.take, places, lines), end]) for end in ends]).astype(float)
    nudges = 0.01 * np.vstack([np.eye(chosen.ndim), -np.eye(chosen.ndim)])  # So that a flat body has a hull too.
    planes = np.unique(ConvexHull(np.vstack([points + nudge for nudge in nudges])).equations.round(9), axis=0)
    # Each plane bounds every line along the last axis from one side.
    low, high = np.full(chosen.shape[:-1], -np.inf), np.full(chosen.shape[:-1], np.inf)
    for *normal, slope, offset in planes:
        room = -offset - sum(n * place for n, place in zip(normal, np.ix_(*places[:-1]), strict=True))
        if slope < 0:
            low = np.maximum(low, room / slope)
        else:
            high = np.minimum(high, room / max(slope, 1e-12))
    return np.asarray((last >= low[..., None]) & (last <= high[..., None]))


def core(inside: Array, depth: int = 1) -> Array:
    return np.asarray(scipy.ndimage.binary_erosion(inside, iterations=depth, border_value=1))


@dataclass(frozen=True)
class Mask:
    value: float
    where: Array | None = None
    """If the material has this value too, the cells in which patches of it are the mask."""


def find_mask(survey: Survey) -> Mask | None:
    """One value, free of noise, that surrounds the rest and is not simply the grey of a phase."""
    values, material = survey.values, survey.material
    is_flat = values == survey.neighbours
    on_rim = values[is_flat & ~scipy.ndimage.binary_erosion(material)]
    if not on_rim.size:
        return None
    candidates, counts = np.unique(on_rim, return_counts=True)
    value = float(candidates[counts.argmax()])
    same = values == value
    others = Histogram.of(values[material & ~same])
    if (same & is_flat).mean() < _LEAST_OUTSIDE or len(others.values) < 2:
        return None
    inside = hull(material & ~same, survey.places)
    if (same & ~inside).mean() < max(_LEAST_OUTSIDE, 0.25 * same.mean()):
        return None

    spread = others.quantile(0.999) - others.quantile(0.001)
    is_apart = others.near(np.array(value), 0.05 * spread) < 1e-3 * others.counts.sum()
    patches = (same & is_flat)[inside].mean()
    if is_apart and not others.is_labelled and (patches < 0.02 or valley(others) is not None):
        return Mask(value)
    # A value that the material has too: the mask must end abruptly, around two phases that are not so even.
    rim = values[inside & ~core(inside) & material]
    is_abrupt = np.mean(np.abs(rim - value) > 0.2 * spread) > 0.1
    is_noisy = patches < 0.02 or patches < 0.6 * same[inside].mean()
    if is_abrupt and is_noisy and not others.is_labelled and valley(others) is not None:
        return Mask(value, ~core(inside) if survey.is_coarse else ~inside)
    return None


def in_patches(chosen: Array) -> Array:
    """Without single cells, even those that cling to a patch. One layer on a face counts as a patch."""
    opened = scipy.ndimage.grey_opening(np.pad(chosen, 2, "edge"), size=2)
    return np.asarray(opened[(slice(2, -2),) * chosen.ndim])


def without_specks(outside: Array) -> Array:
    labels, _ = scipy.ndimage.label(outside := in_patches(outside))
    return np.asarray(outside & (np.bincount(labels.ravel()) >= 0.001 * outside.size)[labels])


@dataclass(frozen=True)
class Solid:
    """The cells that hold solid, without noise and debris."""

    cells: Array
    hull: Array
    pieces: int
    is_one_piece: bool

    @classmethod
    def of(cls, filling: Array, places: Sequence[Array]) -> "Solid":
        labels, _ = scipy.ndimage.label(filling > 0.25 * filling.mean(), np.ones((3,) * filling.ndim))
        masses = np.bincount(labels.ravel(), filling.ravel())
        masses[0] = 0
        kept = masses >= 0.01 * masses.max()
        cells = kept[labels]
        return cls(cells, hull(cells, places), int(kept.sum()), bool(masses.max() > 0.6 * masses[kept].sum()))

    @property
    def fills_the_box(self) -> bool:
        return bool(self.hull.mean() > 1 - 2 * _LEAST_OUTSIDE)

    @property
    def spans_the_box(self) -> bool:
        return any(self._reaches(axis) for axis in range(self.cells.ndim))

    def _reaches(self, axis: int) -> bool:
        return all(self.cells.take(end, axis).any() for end in (0, -1))

    def _is_laminate(self) -> bool:
        """Each layer is full or empty, but for a little noise and two rough faces."""
        for axis, n in enumerate(self.cells.shape):
            shares = np.moveaxis(self.cells, axis, 0).reshape(n, -1).mean(axis=1)
            if (shares > 0.98).any() and np.count_nonzero((shares > 0.02) & (shares <= 0.98)) <= 2:
                return True
        return False

    def _is_one_node(self) -> bool:
        """Arms that meet in the middle, as in a cubic lattice's cell. The hull's voids then lie between none."""
        between = np.zeros_like(self.cells)
        for axis in range(self.cells.ndim):
            before = np.cumsum(self.cells, axis)
            between |= (before > 0) & (before < before.take([-1], axis))
        pores = self.hull & ~self.cells
        return bool(pores.sum() > 0.05 * self.hull.sum() and between[pores].mean() < 0.1)

    def is_in_air(self, cell_edges: Array) -> bool:
        """A lattice's own voids reach no whole face, and are no deeper at the box's corners than anywhere else."""
        if self.fills_the_box or self._is_laminate() or not (self.is_one_piece or self.pieces >= 20):
            return False
        if self.is_one_piece and not all(map(self._reaches, range(self.cells.ndim))):
            return True
        if self._is_one_node():
            return False
        widths = scipy.ndimage.distance_transform_edt(~self.cells, cell_edges)[self.hull & ~self.cells]
        pore = np.quantile(widths, 0.99) if widths.size else 0.0
        depths = scipy.ndimage.distance_transform_edt(~self.hull, cell_edges)[np.ix_(*[[0, -1]] * self.cells.ndim)]
        least = max((2.0 if self.is_one_piece else 3.0) * pore, 3 * cell_edges.min())
        return bool(np.count_nonzero(depths > least) >= 2)


def inner_box(inside: Array, places: Sequence[Array]) -> list[tuple[int, int]] | None:
    """About the largest box of voxels that lies inside, as a start and an end for each axis."""
    ends = np.array([(0, n - 1) for n in inside.shape])
    faces = [(axis, side) for axis in range(inside.ndim) for side in (0, 1)]

    def outside_share(axis: int, layer: int) -> float:
        window = [slice(first, last + 1) for first, last in ends]
        window[axis] = slice(layer, layer + 1)
        return 1 - float(inside[tuple(window)].mean())

    while not inside[tuple(slice(first, last + 1) for first, last in ends)].all():
        movable = [(axis, side) for axis, side in faces if ends[axis, 0] < ends[axis, 1]]
        if not movable:
            return None
        axis, side = max(movable, key=lambda face: outside_share(face[0], ends[face]))
        ends[axis, side] += -1 if side else 1
    for _ in range(max(inside.shape)):  # A face may have given way for the sake of another.
        for axis, side in faces:
            beyond = ends[axis, side] + (1 if side else -1)
            if 0 <= beyond < inside.shape[axis] and not outside_share(axis, beyond):
                ends[axis, side] = beyond
    return [(int(place[first]), int(place[last]) + 1) for place, (first, last) in zip(places, ends, strict=True)]
