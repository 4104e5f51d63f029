"""Which solid can carry load. Voxels connect through faces, and across the box, as the solver's box repeats."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.resources import require_memory
from uqkernels.arrays import Array


@dataclass(frozen=True)
class Connectivity:
    pieces: int
    """Within the box, as they lie in the scanner."""
    largest_share: float
    load_paths: tuple[bool, ...]
    """For each axis, whether a piece joins its own periodic copy further along it."""
    floating: Array
    """The solid outside every such piece or, if there is none, outside the largest."""


def _links(pieces: Array) -> dict[int, list[tuple[int, Array]]]:
    """For each piece, those that it touches across the box, and the shift to that copy."""
    links = defaultdict(list)
    for axis, shift in enumerate(np.eye(pieces.ndim, dtype=int)):
        last, first = (pieces.take(end, axis).astype(np.int64) for end in (-1, 0))
        for pair in np.unique((last << 32 | first)[(last > 0) & (first > 0)]).tolist():
            near, far = divmod(pair, 2**32)
            links[near].append((far, shift))
            links[far].append((near, -shift))
    return links


def _bodies(pieces: Array, count: int) -> tuple[Array, Array]:
    """The body that each piece belongs to across the box, and the axes along which each body is endless."""
    links, places = _links(pieces), dict[int, Array]()
    body, spans = np.arange(count + 1), np.zeros((count + 1, pieces.ndim), bool)
    for first in links:
        if first in places:
            continue
        places[first], waiting = np.zeros(pieces.ndim, int), [first]
        while waiting:
            piece = waiting.pop()
            for other, shift in links[piece]:
                if other in places:  # Met again in another copy of the box: the body is endless that way.
                    spans[first] |= places[other] != places[piece] + shift
                else:
                    places[other], body[other] = places[piece] + shift, first
                    waiting.append(other)
    return body, spans


def load_paths(solid: Array) -> tuple[bool, ...]:
    return tuple(bool(along.any()) for along in _bodies(*scipy.ndimage.label(solid))[1].T)


def connectivity(solid: Array) -> Connectivity:
    require_memory(7.0 * solid.size, f"finding the pieces of {solid.shape} voxels", "crop or bin the scan")
    pieces, count = scipy.ndimage.label(solid)
    sizes = np.zeros(count + 1)
    for layer in pieces:
        found = np.bincount(layer.ravel())
        sizes[: len(found)] += found
    sizes[0] = 0

    body, spans = _bodies(pieces, count)
    held: Array = (
        np.logical_or.reduce(spans, axis=1)[body] if spans.any() else body == np.bincount(body, sizes).argmax()
    )
    held[0] = True
    return Connectivity(
        count, sizes.max() / max(sizes.sum(), 1), tuple(bool(along.any()) for along in spans.T), ~held[pieces]
    )
