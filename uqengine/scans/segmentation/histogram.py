"""How often each value occurs. NaN stands for a voxel that is not material, and is not counted."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from uqengine.errors import InputError
from uqkernels.arrays import Array

_MOST_LABELS = 16
"""An image with more values than this is taken to be grey."""
_MOST_LEVELS = 2**16
_BINS = 1024


@dataclass(frozen=True)
class Histogram:
    values: Array
    counts: Array
    exact: bool
    """Whether `values` are those that occur, and not the centres of bins."""

    @classmethod
    def of(cls, values: Array) -> "Histogram":
        return cls(*np.unique(values, return_counts=True), exact=True)

    @property
    def is_labelled(self) -> bool:
        return self.exact and len(self.values) <= _MOST_LABELS

    @property
    def counts_up(self) -> bool:
        """Whether the values are 0, 1, 2 or the like, as no greys would be."""
        return bool(np.all(np.diff(self.values) == 1))

    def where(self, chosen: Array) -> "Histogram":
        return Histogram(self.values[chosen], self.counts[chosen], self.exact)

    def without_ends(self) -> "Histogram":
        """A scanner that clips its greys piles them up there, which would pass for a peak."""
        return Histogram(self.values[1:-1], self.counts[1:-1], self.exact)

    def share_above(self, level: float) -> float:
        return float(self.counts[self.values > level].sum() / self.counts.sum())

    def quantile(self, share: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.counts), share * self.counts.sum())])

    def medians(self, threshold: float) -> tuple[float, float]:
        """Of the values up to the threshold, and of those above it."""
        above = self.share_above(threshold)
        return self.quantile((1 - above) / 2), self.quantile(1 - above / 2)

    def near(self, greys: Array, width: float) -> Array:
        """The voxels in a window around each grey. It spans several values, or it would see the gaps between them."""
        reach = max(width, 2.5 * float(np.median(np.diff(self.values.astype(float))))) / 2
        below = np.concatenate([[0], np.cumsum(self.counts)])
        first, last = np.searchsorted(self.values, [greys - reach, greys + reach])
        return np.asarray(below[last] - below[first])


def _counted(slab: Array) -> tuple[Array, Array]:
    if slab.dtype.kind in "bu" and slab.itemsize <= 2:
        counts = np.bincount((slab != 0 if slab.dtype.kind == "b" else slab).ravel(order="K"))
        return np.flatnonzero(counts), counts[counts > 0]
    return np.unique(slab, return_counts=True)


def _numbers(slab: Array) -> Array:
    return slab[np.isfinite(slab)] if slab.dtype.kind == "f" else slab


def histogram(slabs: Callable[[], Iterable[Array]]) -> Histogram:
    tally: Counter[float] | None = Counter()
    low, high = np.inf, -np.inf
    for slab in filter(np.size, map(_numbers, slabs())):
        low, high = min(low, float(slab.min())), max(high, float(slab.max()))
        if tally is not None:
            values, counts = _counted(slab)
            tally.update(dict(zip(values[: _MOST_LEVELS + 1].tolist(), counts.tolist(), strict=False)))
            tally = tally if len(tally) <= _MOST_LEVELS else None
    if low > high:
        raise InputError("it holds nothing but NaN or infinite values")
    if tally is not None:
        return Histogram(np.array(sorted(tally)), np.array([tally[value] for value in sorted(tally)]), exact=True)
    edges = np.linspace(low, high, _BINS + 1)
    span = (np.float64(low), np.float64(high)) if high - low > 1e38 else (low, high)  # Beyond float32.
    counts = np.sum([np.histogram(_numbers(slab), _BINS, span)[0] for slab in slabs()], axis=0)
    return Histogram((edges[1:] + edges[:-1]) / 2, counts, exact=False)
