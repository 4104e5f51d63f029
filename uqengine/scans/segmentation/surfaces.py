"""A scan's surface, which can be shifted until the solid fraction matches a weighing.

Each kind converts a level set, which increases into the solid, to the voxels' solid fractions. A `move` is an outward
shift, very roughly in voxels, so that one move can apply to a set of scans.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage

from uqengine.errors import InputError
from uqengine.resources import require_memory
from uqengine.scans.io.region import Region
from uqengine.scans.io.volume import Window
from uqengine.scans.segmentation.blur import blur_width, edge_slopes, sharpened
from uqengine.scans.segmentation.grey_levels import MARGIN, GreyLevels
from uqengine.scans.segmentation.histogram import Histogram, histogram
from uqengine.scans.segmentation.rule import Rule
from uqkernels.arrays import Array

_FARTHEST = 1e4


class Surface(ABC):
    def __init__(self, region: Region) -> None:
        self.region = region
        self.warnings: list[str] = []

    @abstractmethod
    def levels(self) -> Iterator[tuple[Window, Array]]:
        """Slabs, as a region gives them."""

    @abstractmethod
    def shares(self, levels: Array, move: float) -> Array: ...

    @abstractmethod
    def facts(self, move: float) -> dict[str, Any]:
        """What is `solid`, in words, and the `threshold` if there is one."""

    @cached_property
    def tally(self) -> Histogram:
        return histogram(lambda: (levels for _, levels in self.levels()))

    def fraction(self, move: float) -> float:
        return float(np.average(self.shares(self.tally.values, move), weights=self.tally.counts))


def _ramp(levels: Array, middle: float, width: float) -> Array:
    return np.asarray(np.clip(0.5 + (levels - middle) / width, 0, 1))


def _moved(move: float) -> str:
    return f", with its surface moved {abs(move):.2f} voxels {'outwards' if move > 0 else 'inwards'}"


class Threshold(Surface):
    """Binary segmentation by a threshold. A fraction of the voxels at the threshold's own value are solid."""

    def __init__(self, region: Region, found: Histogram, threshold: float, sign: int) -> None:
        super().__init__(region)
        self._sign, self._start = sign, threshold
        if found.counts.sum() == math.prod(region.voxels):
            self.tally = found
        dark, bright = (
            np.average(found.values, weights=found.counts * side)
            for side in (found.values <= threshold, found.values > threshold)
        )
        self._per_move, self._step = float(bright - dark) / 2, float(np.median(np.diff(self.tally.values)))

    def levels(self) -> Iterator[tuple[Window, Array]]:
        return self.region.slabs()

    def _threshold(self, move: float) -> float:
        return self._start - self._sign * move * self._per_move

    def shares(self, levels: Array, move: float) -> Array:
        return _ramp(levels.astype(float), self._threshold(move), self._sign * self._step)

    def facts(self, move: float) -> dict[str, Any]:
        threshold = self._threshold(move)
        return {"solid": f"values {'above' if self._sign > 0 else 'up to'} {threshold:.5g}", "threshold": threshold}


class GreyShares(Surface):
    """Partial volumes in proportion to the grey value. The level set is the depth below the surface."""

    _STEPS = 4096
    _FARTHEST_MOVE = 3
    _LAYER = 0.85
    """How far apart layers of voxels lie, on average over the directions of a surface."""

    def __init__(
        self,
        region: Region,
        parting: float,
        sign: int,
        threshold: float | None,
        movable: bool,
        solid_grey: float | None,
    ) -> None:
        super().__init__(region)
        self._sign, voxels = sign, math.prod(region.voxels)
        slabs = ((values, own) for _, values, own in self._rising(MARGIN))
        greys = GreyLevels.of(slabs, sign * parting, voxels, np.float32(sign * region.filler))
        if solid_grey is not None:
            greys = greys.with_solid_at(sign * solid_grey)
        self._greys, self._half = (
            greys,
            0.5 if threshold is None else float(greys.plain(np.array(sign * parting)).clip(0.01, 0.99)),
        )
        slopes = [
            edge_slopes(greys.plain(values), own)[:: 1 + voxels // 2**22] for _, values, own in self._rising(MARGIN)
        ]
        self._blur = blur_width(np.concatenate(slopes))
        if self._blur:
            region.notes.append(f"a blur of {self._blur:.2g} voxels was removed")
        self._unseen = "" if greys.solid.is_reached else "wall"
        self._unseen = self._unseen or ("" if greys.void.is_reached else "pore")
        if self._unseen:
            self.warnings.append(
                f"no {self._unseen} of the scan is thick enough to show its true grey value, so the voxels' solid "
                "fractions may be far off; give the weighed solid_fraction"
            )
        self._reach = self._FARTHEST_MOVE if movable and not self._unseen else 0

    def _rising(self, margin: int) -> Iterator[tuple[Window, Array, Window]]:
        for place, values, own in self.region.slabs_with_margin(margin):
            yield place, self._sign * values.astype(np.float32), own

    def _depths(self, shares: Array) -> Array:
        """A pure voxel lies one layer deeper than its shallowest neighbour."""
        depths, neighbours = shares - 0.5, scipy.ndimage.generate_binary_structure(shares.ndim, 1)
        for _ in range(self._reach):
            inside = (scipy.ndimage.minimum_filter(depths, footprint=neighbours) + self._LAYER).clip(min=0.5)
            outside = (scipy.ndimage.maximum_filter(depths, footprint=neighbours) - self._LAYER).clip(max=-0.5)
            depths = np.where(shares == 1, inside, np.where(shares == 0, outside, depths))
        return depths

    def levels(self) -> Iterator[tuple[Window, Array]]:
        for place, values, own in self._rising(MARGIN + math.ceil(4 * self._blur) + self._reach):
            # A threshold off the middle steepens the ramp from one end, so that pure voxels stay pure.
            shares = _ramp(self._greys.shares(values), self._half, 2 * min(self._half, 1 - self._half))
            yield place, np.rint(self._depths(sharpened(shares, self._blur))[own] * self._STEPS) / self._STEPS

    def shares(self, levels: Array, move: float) -> Array:
        """If a phase's true grey value is unknown, the move changes that value rather than the surface."""
        factor = math.exp(min(max(move, -10), 10))
        if self._unseen == "wall":
            return np.asarray(np.minimum((0.5 + levels) * factor, 1))
        if self._unseen == "pore":
            return np.asarray(np.maximum(1 - (0.5 - levels) / factor, 0))
        farthest = self._reach * self._LAYER
        return _ramp(levels, -min(max(move, -farthest), farthest), 1.0)

    def facts(self, move: float) -> dict[str, Any]:
        empty, half, full = (
            self._sign * (self._greys.void.level + share * self._greys.contrast)
            for share in (max(0, 2 * self._half - 1), self._half, min(2 * self._half, 1))
        )
        words = f"a fraction, from 0 at the value {empty:.5g} to 1 at {full:.5g}"
        if move:
            words += ", scaled to the weighed fraction" if self._unseen else _moved(move)
        return {"solid": words, "threshold": half}


class Offset(Surface):
    """Moves the surface of a segmented scan by one distance everywhere."""

    _STEPS = 64
    _SMOOTHING = 0.7
    """In voxels. It takes out the staircase."""

    def __init__(self, region: Region, rule: Rule) -> None:
        super().__init__(region)
        self._rule, shape = rule, region.voxels
        require_memory(60.0 * math.prod(shape), f"moving the surface of {shape} voxels", "crop the scan")
        solid = np.concatenate([rule.is_solid(slab) for _, slab in region.slabs()], region.along)
        edges = np.divide(region.spacing, region.bin)
        edges /= math.prod(edges) ** (1 / len(edges))
        depth = scipy.ndimage.distance_transform_edt(solid, edges).astype(np.float32)
        depth -= scipy.ndimage.distance_transform_edt(~solid, edges)
        depth -= np.copysign(np.float32(edges.min() / 2), depth)  # The surface lies between the centres.
        depth = scipy.ndimage.gaussian_filter(depth, self._SMOOTHING / edges, mode="nearest")
        # Smoothing alone would wipe out a wall one voxel thick.
        least = np.float32(1 / self._STEPS)
        self._depth = (
            np.rint(np.where(solid, depth.clip(min=least), depth.clip(max=-least)) * self._STEPS) / self._STEPS
        )

    def levels(self) -> Iterator[tuple[Window, Array]]:
        yield (slice(None),), self._depth

    def shares(self, levels: Array, move: float) -> Array:
        return _ramp(levels, -move, 1.0)

    def facts(self, move: float) -> dict[str, Any]:
        return {"solid": self._rule.description + _moved(move)}


def move_to(fraction: float, surfaces: Sequence[Surface]) -> float:
    """The one move after which these scans together have this fraction of solid."""
    from scipy.optimize import brentq

    volumes = [surface.tally.counts.sum() for surface in surfaces]

    def found(move: float) -> float:
        return float(np.average([surface.fraction(move) for surface in surfaces], weights=volumes))

    least, most = found(-_FARTHEST), found(_FARTHEST)
    if not least < fraction < most:
        raise InputError(
            f"solid_fraction {fraction:g} is out of reach: moving the surface gives {least:.3g} to {most:.3g}"
        )
    return float(brentq(lambda move: found(move) - fraction, -_FARTHEST, _FARTHEST, xtol=1e-9, maxiter=500))
