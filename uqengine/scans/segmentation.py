"""Deciding which values are solid."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.options import ScanOptions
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

    @property
    def is_labelled(self) -> bool:
        return self.exact and len(self.values) <= _MOST_LABELS

    @property
    def counts_up(self) -> bool:
        """Whether the values are 0, 1, 2 or the like, as no greys would be."""
        return bool(np.all(np.diff(self.values) == 1))


def _counted(slab: Array) -> tuple[Array, Array]:
    if slab.dtype.kind in "bu" and slab.itemsize <= 2:
        counts = np.bincount((slab != 0 if slab.dtype.kind == "b" else slab).ravel(order="K"))
        return np.flatnonzero(counts), counts[counts > 0]
    return np.unique(slab, return_counts=True)


def histogram(slabs: Callable[[], Iterable[Array]]) -> Histogram:
    tally: Counter[float] | None = Counter()
    low, high = np.inf, -np.inf
    for slab in slabs():
        if slab.dtype.kind == "f" and not np.isfinite(slab).all():
            raise InputError("it holds NaN or infinite values; crop them away or replace them")
        low, high = min(low, float(slab.min())), max(high, float(slab.max()))
        if tally is not None:
            values, counts = _counted(slab)
            tally.update(dict(zip(values[: _MOST_LEVELS + 1].tolist(), counts.tolist(), strict=False)))
            tally = tally if len(tally) <= _MOST_LEVELS else None
    if tally is not None:
        return Histogram(np.array(sorted(tally)), np.array([tally[value] for value in sorted(tally)]), exact=True)
    edges = np.linspace(low, high, _BINS + 1)
    counts = np.sum([np.histogram(slab, _BINS, (low, high))[0] for slab in slabs()], axis=0)
    return Histogram((edges[1:] + edges[:-1]) / 2, counts, exact=False)


@dataclass(frozen=True)
class Rule:
    is_solid: Callable[[Array], Array]
    threshold: float | None
    description: str
    is_grey: bool = False


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def choose_rule(found: Histogram, options: ScanOptions) -> Rule:
    values, threshold, bright = found.values, options.threshold, options.solid == "bright"
    labelled = found.is_labelled and (found.counts_up or not options.partial_volume)
    if len(values) == 1:
        raise InputError(f"the scan has only one phase: every voxel holds {values[0]:g}")
    if not isinstance(options.solid, str):
        if absent := [value for value in options.solid if not found.exact or value not in values]:
            hint = f"the values are {_listed(values)}" if labelled else "for grey values use threshold="
            raise InputError(f"solid={_listed(absent)} is no label of the scan; {hint}")
        chosen = options.solid
        return Rule(lambda slab: np.isin(slab, chosen), None, f"value {_listed(chosen)}")
    if threshold is None and len(values) == 2:
        label = values[1] if bright else values[0]
        return Rule(lambda slab: slab == label, float(values.mean()), f"value {label:g}")
    if threshold is None and labelled:
        raise InputError(f"it holds the labels {_listed(values)}; say which are solid with solid=, or use keep_labels")
    if threshold is None:
        from skimage.filters import threshold_otsu

        threshold = float(threshold_otsu(hist=(found.counts.astype(float), values.astype(float))))  # type: ignore[no-untyped-call]
    level = np.float64(threshold)
    words = f"values {'above' if bright else 'up to'} {threshold:g}{' (Otsu)' if options.threshold is None else ''}"
    return Rule(lambda slab: (slab > level) == bright, threshold, words, is_grey=len(values) > 2 and not labelled)
