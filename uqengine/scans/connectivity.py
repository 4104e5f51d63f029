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
        faces = np.stack([pieces.take(-1, axis).ravel(), pieces.take(0, axis).ravel()], axis=1)
        for near, far in np.unique(faces[faces.all(axis=1)], axis=0).tolist():
            links[near].append((far, shift))
            links[far].append((near, -shift))
    return links


def connectivity(solid: Array) -> Connectivity:
    require_memory(7.0 * solid.size, f"finding the pieces of {solid.shape} voxels", "crop or bin the scan")
    pieces, count = scipy.ndimage.label(solid)
    sizes = np.zeros(count + 1)
    for layer in pieces:
        found = np.bincount(layer.ravel())
        sizes[: len(found)] += found
    sizes[0] = 0

    links, places = _links(pieces), dict[int, Array]()
    body, spans = np.arange(count + 1), np.zeros((count + 1, solid.ndim), bool)
    for first in links:
        if first in places:
            continue
        places[first], waiting = np.zeros(solid.ndim, int), [first]
        while waiting:
            piece = waiting.pop()
            for other, shift in links[piece]:
                if other in places:  # Met again in another copy of the box: the body is endless that way.
                    spans[first] |= places[other] != places[piece] + shift
                else:
                    places[other], body[other] = places[piece] + shift, first
                    waiting.append(other)
    held: Array = (
        np.logical_or.reduce(spans, axis=1)[body] if spans.any() else body == np.bincount(body, sizes).argmax()
    )
    held[0] = True
    return Connectivity(
        count, sizes.max() / max(sizes.sum(), 1), tuple(bool(along.any()) for along in spans.T), ~held[pieces]
    )
