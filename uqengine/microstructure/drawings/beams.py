"""Beam lattices, which rays cross exactly, without a tessellation.

A tapered beam, a ball and a hemispherical cap are each a solid of revolution whose squared radius is a quadratic in
the coordinate s along its axis. A row of a table describes one: its base point, its axis, the range of s, and the
quadratic's coefficients c₀, c₁ and c₂.
"""

from dataclasses import dataclass, field

import numpy as np

from uqengine.microstructure.drawings.rays import Crossings, Rays, unit_vectors
from uqengine.microstructure.drawings.solids import Solid, check_coordinates
from uqkernels.arrays import Array

_COLUMNS = 11


def frustums(ends: Array, radii: Array) -> Array:
    """`ends` is [beam, end, axis], and `radii` is [beam, end]."""
    along = ends[:, 1] - ends[:, 0]
    length = np.linalg.norm(along, axis=1)
    radius, taper = radii[:, 0], (radii[:, 1] - radii[:, 0]) / length
    profile = [np.zeros_like(length), length, radius**2, 2 * radius * taper, taper**2]
    return np.column_stack([ends[:, 0], unit_vectors(along), *profile])


def spheres(centres: Array, radii: Array, poles: Array | None = None) -> Array:
    """With `poles`, only the halves that face those directions."""
    zero = np.zeros_like(radii)
    axes, lowest = (np.tile([0, 0, 1], (len(radii), 1)), -radii) if poles is None else (unit_vectors(poles), zero)
    return np.column_stack([centres, axes, lowest, radii, radii**2, zero, zero - 1])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(axis=-1))


def _spans(rows: Array, start: Array, step: Array, reach: Array) -> tuple[Array, Array]:
    """The range of t, within `reach`, in which start + t·step lies in each row's solid, and the normals at its ends."""
    offset, axis, (low, high, c0, c1, c2) = start - rows[:, :3], rows[:, 3:6], rows[:, 6:].T
    s, ds = _dot(offset, axis), axis @ step
    # Inside, a·t² + b·t + c ≤ 0.
    a = step @ step - (1 + c2) * ds**2
    b = 2 * offset @ step - (2 * (1 + c2) * s + c1) * ds
    c = _dot(offset, offset) - (1 + c2) * s**2 - c1 * s - c0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        q = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        cuts = np.column_stack([q / a, c / q, (low - s) / ds, (high - s) / ds])
    cuts = np.sort(np.hstack([reach, np.nan_to_num(cuts).clip(reach[:, :1], reach[:, 1:])]), axis=1)
    t = ((cuts[:, 1:] + cuts[:, :-1]) / 2).T
    inside = (((a * t + b) * t + c <= 0) & (low <= s + t * ds) & (s + t * ds <= high)).T
    # The solid is convex, so the pieces that are inside adjoin.
    ends = np.array(
        [np.where(inside, cuts[:, :-1], reach[:, 1:]).min(axis=1), np.where(inside, cuts[:, 1:], reach[:, :1]).max(1)]
    )
    at = s + ends * ds
    on_flank = offset + ends[..., None] * step - ((1 + c2) * at + c1 / 2)[..., None] * axis
    is_flat = np.minimum(at - low, high - at) < 1e-9 * (high - low)
    return ends, np.where(is_flat[..., None], axis, on_flank)


@dataclass(frozen=True)
class Beams(Solid):
    table: bytes = field(repr=False)
    transform: bytes = field(repr=False)
    """A 4 × 4 matrix. It may stretch the beams, whose sections are then not round."""

    @classmethod
    def of(cls, rows: Array, transform: Array) -> "Beams":
        beams = cls(np.unique(rows + 0.0, axis=0).tobytes(), transform.tobytes())
        check_coordinates(beams._boxes())
        return beams

    def content(self) -> bytes:
        # In single precision, so that the checksum does not depend on a machine's last digit.
        return np.frombuffer(self.table + self.transform).astype(np.float32).tobytes()

    def _parts(self) -> tuple[Array, Array, Array]:
        matrix = np.frombuffer(self.transform).reshape(4, 4)
        return np.frombuffer(self.table).reshape(-1, _COLUMNS), matrix[:3, :3], matrix[:3, 3]

    def _boxes(self) -> Array:
        """[low or high, row, axis]. Each solid reaches furthest at the rim of an end, or on its sphere."""
        rows, linear, shift = self._parts()
        base, axis = rows[:, :3] @ linear.T + shift, rows[:, 3:6] @ linear.T
        low, high, c0, c1, c2 = rows[:, 6:].T[..., None]
        stretch = np.linalg.norm(linear, axis=1)
        across = np.sqrt((stretch**2 - axis**2).clip(0))
        box = []
        for sign in (-1, 1):
            places = np.array(np.broadcast_arrays(low, high, (sign * axis / stretch * high).clip(low, high)))
            radii = np.sqrt((c0 + c1 * places + c2 * places**2).clip(0))
            box.append(base + sign * (sign * axis * places + across * radii).max(axis=0))
        return np.array(box)

    def outer_bounds(self) -> Array:
        low, high = self._boxes()
        return np.array([low.min(axis=0), high.max(axis=0)])

    def crossings(self, rays: Rays) -> Crossings:
        (rows, linear, shift), (low, high) = self._parts(), rays.to_voxels(self._boxes())
        inverse = np.linalg.inv(linear)
        step = inverse[:, rays.axis] * rays.spacing[rays.axis]
        found = []
        for own, numbers in rays.candidates(low, high):
            middle, half = (high[own, 2] + low[own, 2]) / 2, (high[own, 2] - low[own, 2]) / 2
            start = (rays.to_drawing(np.column_stack([rays.places[numbers], middle])) - shift) @ inverse.T
            ends, normals = _spans(rows[own], start, step, np.outer(half + 1, (-1, 1)))
            hit = ends[1] > ends[0]
            for end, normal, sense in zip(ends, normals, (1, -1), strict=True):
                normal = unit_vectors(normal[hit] @ inverse).astype(np.float32)
                found.append(Crossings(numbers[hit], (middle + end)[hit], np.full(hit.sum(), sense), normal))
        return Crossings.joined(found)
