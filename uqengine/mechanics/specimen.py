"""The specimen in an image: what of it stands between the platens, and its cross-section."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.bodies import Bodies
from uqengine.grid import AXES
from uqkernels.arrays import Array

_SPECK = 0.01
"""A piece with less than this share of the largest one's volume is dust in the air."""
_NEARLY_FULL, _FLAT_SIDE, _WIDEST_GAP = 0.85, 0.25, 0.15
_LEAST_CONTACT = 0.25
_FAINT, _MOST_FAINT = 0.8, 4


@dataclass(frozen=True)
class Specimen:
    axis: int
    window: tuple[slice, ...]
    """The smallest box that holds it."""
    section: int
    """The voxels within its outline, seen along the axis."""
    has_load_path: bool
    contact: float
    """The solid in the emptier end layer, over that in a usual layer."""

    @property
    def layers(self) -> int:
        return int(self.window[self.axis].stop - self.window[self.axis].start)

    @property
    def warnings(self) -> list[str]:
        if self.contact >= _LEAST_CONTACT or not self.has_load_path:
            return []
        return [
            f"an end of the specimen is rough or tilted: a platen holds only {100 * self.contact:.2g} % of its usual "
            f"section, which makes it too soft and too weak; crop the ends flat along {AXES[self.axis]}"
        ]


def _section(shadow: Array) -> int:
    """The convex outline of a round or turned specimen. The empty corners of a square lattice are pores, not air."""
    from skimage.morphology import convex_hull_image

    if shadow.ndim < 2 or min(shadow.shape) < 3 or shadow.all():
        return shadow.size
    points = np.argwhere(shadow)
    if np.linalg.matrix_rank(points - points[0]) < 2:
        return len(points)
    hull = convex_hull_image(shadow, offset_coordinates=False)  # type: ignore[no-untyped-call]
    flat_sides = all(side.mean() >= _FLAT_SIDE for side in (hull[0], hull[-1], hull[:, 0], hull[:, -1]))
    outline = hull & ~scipy.ndimage.binary_erosion(hull)
    gap = scipy.ndimage.distance_transform_edt(~shadow)[outline].max() / min(shadow.shape)
    is_square = gap > _WIDEST_GAP or (flat_sides and hull.mean() >= _NEARLY_FULL)
    return shadow.size if is_square else int(hull.sum())


def _faint_layers(solid: Array) -> int:
    """How many of the first layers are partly air. Left under a platen, each would act as a soft pad."""
    layers = solid[: min(_MOST_FAINT + 1, len(solid) // 2)].reshape(-1, solid[0].size).astype(float)
    fillings = (layers**2).sum(axis=1) / layers.sum(axis=1).clip(1e-300)
    count = 0
    while count + 1 < len(fillings) and fillings[count] < _FAINT * fillings[count + 1]:
        count += 1
    return count


def find_specimen(image: Array, axis: int) -> Specimen:
    """`image` is true in the solid, or holds its shares."""
    bodies = Bodies(image > 0, mirrored=range(image.ndim))
    sizes = bodies.sizes
    if not sizes.any():
        return Specimen(
            axis, tuple(map(slice, [0] * image.ndim, image.shape)), image.size // image.shape[axis], False, 0
        )
    kept = (sizes >= _SPECK * sizes.max())[bodies.pieces]
    (window,) = scipy.ndimage.find_objects(kept.view(np.uint8))
    solid = np.moveaxis(np.where(kept, image, False)[window], axis, 0)
    first, last = _faint_layers(solid), len(solid) - _faint_layers(solid[::-1])
    along = slice(window[axis].start + first, window[axis].start + last)
    window, solid = (*window[:axis], along, *window[axis + 1 :]), solid[first:last]
    pieces = np.moveaxis(bodies.pieces[window], axis, 0)
    has_load_path = bool(np.intersect1d(pieces[0], pieces[-1]).any())
    amounts = solid.reshape(len(solid), -1).sum(axis=1)
    contact = float(min(amounts[0], amounts[-1]) / np.median(amounts[amounts > 0]))
    # A grey rim counts as far as it is half as dense as the voxels behind it.
    shadow = solid.max(axis=0)
    shadow = shadow >= 0.5 * np.median(shadow[shadow > 0])
    (across,) = scipy.ndimage.find_objects(shadow.view(np.uint8))
    return Specimen(axis, window, _section(shadow[across]), has_load_path, contact)
