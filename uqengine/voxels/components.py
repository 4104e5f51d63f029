"""The connected components of an image's solid and its copies, and the directions in which they percolate.

Voxels join through faces. Beyond the box lies a periodic copy or, along the `mirrored` axes, a mirror image. The
voxels are labelled on the device that holds them, and only the box's faces are read back to join the pieces.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import library_of, on_host


def end_layers(pieces: DeviceArray, axis: int) -> tuple[Array, Array]:
    """The first and the last layer along an axis, on the host."""
    before = (slice(None),) * axis
    return on_host(pieces[(*before, 0)]), on_host(pieces[(*before, -1)])


class Components:
    def __init__(self, solid: DeviceArray, mirrored: Collection[int] = ()) -> None:
        self.pieces, self.count = library_of(solid).ndimage.label(solid)
        """Within the box, numbered from 1."""
        self.component = np.arange(self.count + 1)
        """Of each piece: the number of one piece of its component."""
        self.periods: dict[int, set[tuple[int, ...]]] = defaultdict(set)
        """Of each percolating component: shifts, in boxes, that bring it onto itself."""
        self._join_across([axis for axis in range(solid.ndim) if axis not in mirrored])
        for axis in mirrored:
            self._reflect(axis)

    def _links(self, axes: list[int]) -> dict[int, list[tuple[int, Array]]]:
        """For each piece, those that it touches across the box, and the shift to that copy."""
        links = defaultdict(list)
        for axis in axes:
            shift = np.eye(self.pieces.ndim, dtype=int)[axis]
            first, last = (layer.astype(np.int64) for layer in end_layers(self.pieces, axis))
            for pair in np.unique((last << 32 | first)[(last > 0) & (first > 0)]).tolist():
                near, far = divmod(pair, 2**32)
                links[near].append((far, shift))
                links[far].append((near, -shift))
        return links

    def _join_across(self, axes: list[int]) -> None:
        links, places = self._links(axes), dict[int, Array]()
        for first in links:
            if first in places:
                continue
            places[first], waiting = np.zeros(self.pieces.ndim, int), [first]
            while waiting:
                piece = waiting.pop()
                for other, shift in links[piece]:
                    if other not in places:
                        places[other], self.component[other] = places[piece] + shift, first
                        waiting.append(other)
                    elif (period := places[piece] + shift - places[other]).any():  # Met again in another copy.
                        self.periods[first].add(tuple(period.tolist()))

    def _reflect(self, axis: int) -> None:
        """A component that touches both mirrors percolates. Its other periods have no part along a mirrored axis."""
        low, high = (self.component[np.unique(layer)] for layer in end_layers(self.pieces, axis))
        for component in np.setdiff1d(np.intersect1d(low, high), [0]).tolist():
            self.periods[component].add(tuple(2 if other == axis else 0 for other in range(self.pieces.ndim)))

    @property
    def load_paths(self) -> tuple[bool, ...]:
        """For each axis, whether some component percolates along it."""
        periods = set[tuple[int, ...]]().union(*self.periods.values())
        return tuple(any(period[axis] for period in periods) for axis in range(self.pieces.ndim))

    @property
    def sizes(self) -> Array:
        """Of each piece, in voxels."""
        sizes = np.zeros(self.count + 1)
        for layer in on_host(self.pieces):  # Layer by layer, since bincount makes a wider copy.
            found = np.bincount(layer.ravel())
            sizes[: len(found)] += found
        sizes[0] = 0
        return sizes
