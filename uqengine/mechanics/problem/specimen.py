"""The specimen in an image: what of it stands between the platens, and its cross-section."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.voxels.components import Components, end_layers
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array
from uqkernels.library import on_host

_SPECK, _PILLAR, _FRAGMENT = 0.01, 0.5, 0.25
"""Shares of the largest piece's volume, length and breadth."""
_BURR, _FAINT, _MOST_TRIMMED = 0.1, 0.8, 0.25
_NEARLY_FULL, _FLAT_SIDE, _WIDEST_GAP = 0.85, 0.25, 0.15


@dataclass(frozen=True)
class Specimen:
    axis: int
    window: tuple[slice, ...]
    """The smallest box that holds it."""
    section: int
    """The voxels within its outline, seen along the axis."""
    has_load_path: bool
    poor_contact: float | None = None
    """If a platen touches too little solid: that area, relative to the specimen's narrowest section."""

    @property
    def layers(self) -> int:
        return int(self.window[self.axis].stop - self.window[self.axis].start)

    @property
    def warnings(self) -> list[str]:
        if self.poor_contact is None or not self.has_load_path:
            return []
        return [
            (
                f"an end of the specimen is rough or tilted: a platen touches only {100 * self.poor_contact:.2g} % of "
                "its cross-section, so the computed stiffness and strength are too low; crop the ends flat along "
                f"{AXES[self.axis]}"
            )
        ]


def _joins_the_ends(pieces: Array, axis: int) -> bool:
    return bool(np.intersect1d(*end_layers(pieces, axis)).any())


def whole_box(image: Array, axis: int) -> Specimen:
    """Of an image that has no air around it."""
    window = tuple(slice(0, n) for n in image.shape)
    return Specimen(axis, window, image.size // image.shape[axis], _joins_the_ends(Components(image > 0).pieces, axis))


def _without_debris(components: Components, axis: int) -> Array:
    """True in the largest piece, in pillars beside it, and in what has broken off it."""
    sizes, boxes = components.sizes, scipy.ndimage.find_objects(components.pieces)
    edges = np.array([[0] * components.pieces.ndim, *([part.stop - part.start for part in box] for box in boxes)])
    lengths, breadths, main = edges[:, axis], np.delete(edges, axis, 1).prod(axis=1), sizes.argmax()
    belongs = (lengths >= _PILLAR * lengths[main]) | (breadths >= _FRAGMENT * breadths[main])
    return np.asarray((belongs & (sizes >= _SPECK * sizes[main]))[components.pieces])


def _false_end(amounts: Array, fillings: Array) -> int:
    """How many of the first layers hold only a burr or noise, or are partly air. Each would act as a soft pad."""
    usual, most, count = np.median(amounts), int(_MOST_TRIMMED * len(amounts)), 0
    while count < most and (amounts[count] < _BURR * usual or fillings[count] < _FAINT * fillings[count + 1]):
        count += 1
    return count


def _section(columns: Array) -> int:
    """The convex outline of a round or turned specimen. The empty corners of a square lattice are pores, not air."""
    from skimage.morphology import convex_hull_image

    shadow = columns >= 0.5 * np.median(columns[columns > 0])  # Without burrs, and to the middle of a grey rim.
    shadow = shadow[scipy.ndimage.find_objects(shadow.view(np.uint8))[0]]
    if shadow.ndim < 2 or min(shadow.shape) < 3 or shadow.all():
        return int(shadow.size)
    points = np.argwhere(shadow)
    if np.linalg.matrix_rank(points - points[0]) < 2:
        return len(points)
    hull = convex_hull_image(shadow, offset_coordinates=False)  # type: ignore[no-untyped-call]
    flat_sides = all(side.mean() >= _FLAT_SIDE for side in (hull[0], hull[-1], hull[:, 0], hull[:, -1]))
    outline = hull & ~scipy.ndimage.binary_erosion(hull)
    gap = scipy.ndimage.distance_transform_edt(~shadow)[outline].max() / min(shadow.shape)
    is_open = shadow.sum() < 0.95 * hull.sum()
    is_square = is_open and (gap > _WIDEST_GAP or (flat_sides and hull.mean() >= _NEARLY_FULL))
    return int(shadow.size if is_square else hull.sum())


def _poor_contact(amounts: Array, section: int) -> float | None:
    """A dense specimen's section hardly changes from layer to layer, so less is enough to tell."""
    margin = math.ceil(0.1 * len(amounts))
    if len(amounts) <= 2 * margin or not (narrowest := np.quantile(amounts[margin:-margin], 0.05)):
        return None
    contact = float(min(amounts[0], amounts[-1]) / narrowest)
    return contact if contact < (0.8 if narrowest > 0.7 * section else 0.5) else None


def find_specimen(image: Array, axis: int) -> Specimen:
    """`image` is true in the solid, or holds its shares. The search runs on the host."""
    if not (image := on_host(image)).any():
        return whole_box(image, axis)
    kept = _without_debris(Components(image > 0, mirrored=range(image.ndim)), axis)
    (window,) = scipy.ndimage.find_objects(kept.view(np.uint8))
    solid = np.moveaxis(np.where(kept, image, False)[window], axis, 0)
    amounts = np.array([layer.sum(dtype=float) for layer in solid])
    fillings = np.array([(layer * layer).sum(dtype=float) for layer in solid]) / amounts.clip(1e-300)
    first, last = _false_end(amounts, fillings), len(solid) - _false_end(amounts[::-1], fillings[::-1])
    window = (*window[:axis], slice(window[axis].start + first, window[axis].start + last), *window[axis + 1 :])
    section = _section(solid[first:last].sum(axis=0))
    has_load_path = _joins_the_ends(scipy.ndimage.label(solid[first:last])[0], 0)
    return Specimen(axis, window, section, has_load_path, _poor_contact(amounts[first:last], section))
