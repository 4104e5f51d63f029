"""From grey values to partial volumes.

A voxel's grey value is linear in its solid fraction, even in a wall that is too thin to reach the solid's own value.
Noise also changes the grey value, so a partial volume counts only near a change that noise cannot explain.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from uqkernels.arrays import Array

MARGIN = 4
"""The voxels around a slab that decide its shares, if there is no blur."""
_DEPTHS = (4, 3, 2, 1, 0)
_LEAST_CORE, _LEAST_VOXELS = 0.01, 8
_MOST_KEPT = 2**16
_TRIMS, _ONE_SIGMA = 3, (0.1587, 0.5, 0.8413)
_SURE, _POSSIBLE = 5.0, 2.0
"""In standard deviations of the noise."""
_FAINTEST = 1e-4


@dataclass(frozen=True)
class Plateau:
    """The grey of a pure phase, and its noise in single voxels and in means of neighbours."""

    level: float
    noise: float
    mean_level: float
    mean_noise: float
    is_reached: bool


class Cores:
    """Gathers the voxels that lie deepest in one phase. Their values rise towards the other phase."""

    def __init__(self) -> None:
        self._counts = dict.fromkeys(_DEPTHS, 0)
        self._kept: dict[int, list[Array]] = {depth: [] for depth in _DEPTHS}

    def add(self, values: Array, means: Array, phase: Array, own: tuple[slice, ...], share: float) -> None:
        for depth in sorted(_DEPTHS):
            places = np.flatnonzero(phase[own])
            self._counts[depth] += len(places)
            chosen = np.unravel_index(places[:: 1 + int(len(places) / (share * _MOST_KEPT))], phase[own].shape)
            self._kept[depth].append(np.array([values[own][chosen], means[own][chosen]]))
            phase = scipy.ndimage.binary_erosion(phase, border_value=1)

    def plateau(self) -> Plateau:
        enough = max(_LEAST_CORE * self._counts[0], _LEAST_VOXELS)
        depth = next((depth for depth in _DEPTHS if self._counts[depth] >= enough), 0)
        values, means = np.hstack(self._kept[depth]).astype(float)
        if not depth:
            level = float(np.quantile(values, 0.01))
            return Plateau(level, 0.0, level, 0.0, is_reached=False)
        for _ in range(_TRIMS):  # Faint walls lie among the voxels of a pore, and would pass for its noise.
            low, middle = np.quantile(means, _ONE_SIGMA[:2])
            pure = means <= middle + 3 * (middle - low) + 1e-6 * abs(middle)
            values, means = values[pure], means[pure]
        (_, level, above), (low, middle, high) = np.quantile([values, means], _ONE_SIGMA, axis=1).T.tolist()
        # A scanner may cut off the far side of the noise, and even its middle.
        mean_noise = max(middle - low, high - middle)
        return Plateau(level, above - level or 27**0.5 * mean_noise, middle, mean_noise, is_reached=True)


@dataclass(frozen=True)
class GreyLevels:
    """Of values that rise towards the solid."""

    void: Plateau
    solid: Plateau
    """Of the negated values."""

    @classmethod
    def of(
        cls, slabs: Iterable[tuple[Array, tuple[slice, ...]]], threshold: float, voxels: int, filler: np.float32
    ) -> "GreyLevels":
        """Each slab comes with a margin, and with the part that is its own. `filler` stands for no material."""
        void, solid = Cores(), Cores()
        for values, own in slabs:
            means, share = scipy.ndimage.uniform_filter(values, 3, mode="nearest"), values[own].size / voxels
            void.add(values, means, (values <= threshold) & (values != filler), own, share)
            solid.add(-values, -means, values > threshold, own, share)
        return cls(void.plateau(), solid.plateau())

    def with_solid_at(self, grey: float) -> "GreyLevels":
        """For walls that do not reach this grey. The spread of their cores is then more than noise."""
        if not self.solid.is_reached or -grey >= self.solid.level:
            return self
        noises = {name: min(getattr(self.solid, name), getattr(self.void, name)) for name in ("noise", "mean_noise")}
        return replace(self, solid=Plateau(level=-grey, mean_level=-grey, is_reached=True, **noises))

    @property
    def contrast(self) -> float:
        return -self.solid.level - self.void.level

    def plain(self, values: Array) -> Array:
        """From 0 at the void's grey to 1 at the solid's, with the noise still in."""
        return (values - np.float32(self.void.level)) / np.float32(self.contrast)

    def shares(self, values: Array) -> Array:
        plain = self.plain(values)
        shares = np.where(self._departs(plain, self.void), plain, np.float32(0))
        return np.where(self._departs(1 - plain, self.solid), shares, np.float32(1))

    def _departs(self, excess: Array, pure: Plateau) -> Array:
        """Where voxels contain some of the other phase: their own value suggests it, and a neighbour's proves it."""
        noise = pure.noise / self.contrast
        surely_more = (pure.mean_level - pure.level + _SURE * pure.mean_noise) / self.contrast
        # With the pure phase beyond the faces, their means are no noisier than the rest.
        sure = scipy.ndimage.uniform_filter(excess, 3, mode="constant") > min(surely_more + _FAINTEST, 0.5)
        sure |= excess > (_SURE + 1) * noise + _FAINTEST
        return np.asarray(scipy.ndimage.binary_dilation(sure) & (excess > min(_POSSIBLE * noise, 0.5)))
