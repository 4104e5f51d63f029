"""Deciding which values are solid."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.thresholds import otsu, reliable_threshold
from uqkernels.arrays import Array


@dataclass(frozen=True)
class Rule:
    is_solid: Callable[[Array], Array]
    threshold: float | None
    description: str
    is_grey: bool = False


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def grey_rule(threshold: float, bright: bool, origin: str) -> Rule:
    level = np.float64(threshold)
    return Rule(
        (lambda slab: slab > level) if bright else (lambda slab: slab <= level),
        threshold,
        f"values {'above' if bright else 'up to'} {threshold:g}{origin}",
        is_grey=True,
    )


def choose_rule(found: Histogram, options: ScanOptions, always_otsu: bool = False) -> Rule:
    values, threshold, bright = found.values, options.threshold, options.solid == "bright"
    labelled = found.is_labelled and (found.counts_up or not options.partial_volume)
    if len(values) == 1:
        raise InputError(f"the scan has only one phase: every voxel holds {values[0]:g}")
    if not isinstance(options.solid, str):
        if absent := [value for value in options.solid if not found.exact or value not in values]:
            hint = f"the values are {_listed(values)}" if labelled else "for grey values use threshold="
            raise InputError(f"solid={_listed(absent)} is not a label of the scan; {hint}")
        chosen = options.solid
        return Rule(lambda slab: np.isin(slab, chosen), None, f"value {_listed(chosen)}")
    if threshold is None and len(values) == 2:
        label = values[1] if bright else values[0]
        return Rule(lambda slab: slab == label, float(values.mean()), f"value {label:g}")
    if threshold is None and labelled:
        raise InputError(f"it holds the labels {_listed(values)}; say which are solid with solid=, or use keep_labels")
    origin = ""
    if threshold is None:
        threshold, origin = otsu(found), " (Otsu)"
        if not always_otsu and (reliable := reliable_threshold(found)) not in (None, threshold):
            threshold, origin = reliable, " (the histogram's valley)"
    return replace(grey_rule(threshold, bright, origin), is_grey=len(values) > 2 and not labelled)
