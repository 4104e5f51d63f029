"""Where a lattice lies in a scan, and bringing a near guess onto it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.ndimage

from uqengine.microstructure.patterns import Pattern
from uqkernels.arrays import Array

_BLURS = (0.07, 0.04, 0.025)
"""Of the pattern, in cells. A wide one draws a far guess in, and a narrow one is precise."""
_MOST_STEPS = 8


@dataclass(frozen=True)
class Pose:
    """The point q, in cells, lies at origin + turn·(pitch·q) in the scan's unit."""

    turn: Array
    pitch: Array
    origin: Array

    def in_scan(self, places: Array) -> Array:
        return np.asarray(self.origin + (places * self.pitch) @ self.turn.T)

    def in_cells(self, points: Array) -> Array:
        return np.asarray((points - self.origin) @ self.turn / self.pitch)

    def from_corner(self, place: Array) -> "Pose":
        return replace(self, origin=self.in_scan(place))

    @property
    def angles(self) -> list[float]:
        """In degrees: about the fixed x, then y, then z; one in 2D."""
        turn = self.turn
        about_z = np.arctan2(turn[1, 0], turn[0, 0])
        if len(turn) == 2:
            return [float(np.degrees(about_z))]
        return np.degrees([np.arctan2(turn[2, 1], turn[2, 2]), -np.arcsin(turn[2, 0]), about_z]).tolist()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Solid:
    """A segmented scan."""

    image: Array
    spacing: Array

    @property
    def box(self) -> Array:
        return np.asarray(self.spacing * self.image.shape)

    def at(self, points: Array) -> Array:
        """The nearest voxel's share of solid; NaN beyond the scan."""
        indices = np.floor(points / self.spacing).astype(int)
        within = ((indices >= 0) & (indices < self.image.shape)).all(axis=-1)
        flat = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), self.image.shape, mode="clip")
        return np.where(within, self.image.take(flat), np.float32(np.nan))


def _spins(ndim: int) -> Array:
    """The generators of rotations."""
    return np.array([[[0.0, -1], [1, 0]]]) if ndim == 2 else np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])


def _slopes(field: Array) -> Array:
    """[voxel, axis], per cell."""
    steps = [np.roll(field, -1, axis) - np.roll(field, 1, axis) for axis in range(field.ndim)]
    return np.asarray(np.stack(steps, axis=-1).reshape(-1, field.ndim) * np.float32(len(field) / 2))


def voxels_at(places: Array, voxels: int) -> Array:
    """Flat indices into one cell of that many voxels an edge."""
    indices = np.floor(places * voxels).astype(int)
    return np.asarray(np.ravel_multi_index(tuple(indices.T), (voxels,) * len(indices.T), mode="wrap"))


def refined(pose: Pose, pattern: Pattern, points: Array, values: Array, fractions: Array | None = None) -> Pose:
    """Newton's method, until what the pattern leaves unexplained of the `values` at the `points` has no pull.

    For a graded lattice, `fractions` gives the pattern's solid fraction at each point, out of a few values.
    """
    ndim, spins = pattern.ndim, _spins(pattern.ndim)
    distinct, which = np.unique([values.mean()] if fractions is None else fractions, return_inverse=True)
    solids, firsts = [pattern.solid(float(fraction)) for fraction in distinct], which * pattern.voxels**ndim

    def blurred(width: float) -> tuple[Array, Array]:
        """The patterns one after another, and their slopes."""
        fields = [scipy.ndimage.gaussian_filter(solid, width * pattern.voxels, mode="wrap") for solid in solids]
        return np.stack(fields), np.concatenate([*map(_slopes, fields)])

    (sharp, sharp_slopes), centre = blurred(0.015), pose.in_cells(points).mean(axis=0)
    for blur in _BLURS:
        smooth_slopes = blurred(blur)[1]
        for _ in range(_MOST_STEPS):
            places = pose.in_cells(points)
            voxels, arms = firsts + voxels_at(places, pattern.voxels), (places - centre).astype(np.float32)
            expected = sharp.take(voxels) - sharp.take(voxels).mean()
            gain = float(expected @ values / (expected @ expected + 1e-30))
            if gain < 0.05:
                return pose
            swings = [arms @ (spin * pose.pitch / pose.pitch[:, None]).T.astype(np.float32) for spin in spins]
            # How the pattern changes at each point as it shifts, stretches and turns.
            pull, change = (
                np.column_stack([slopes, slopes * arms, *(np.einsum("ni,ni->n", slopes, swing) for swing in swings)])
                for slopes in (smooth_slopes[voxels], sharp_slopes[voxels])
            )
            misses = values - values.mean() - gain * expected
            step = -np.linalg.lstsq((pull.T @ change).astype(float) * gain, pull.T @ misses, rcond=1e-6)[0]
            move = float(np.abs(step[:ndim]).max() + np.abs(step[ndim:]).max() * np.abs(arms).max())
            shift, stretch, spin = np.split(step * min(1.0, 0.1 / max(move, 1e-12)), [ndim, 2 * ndim])
            turn, pitch = pose.turn @ scipy.linalg.expm(np.tensordot(spin, spins, 1)), pose.pitch * np.exp(stretch)
            pose = Pose(turn, pitch, pose.in_scan(centre + shift) - turn @ (pitch * centre))
            if move < blur / 25:
                break
    return pose
