"""Which of a scan's solid can carry load."""

from dataclasses import dataclass

import numpy as np

from uqengine.bodies import Bodies
from uqengine.boundary import PERIODIC, Boundary
from uqengine.resources import require_memory
from uqkernels.arrays import Array


@dataclass(frozen=True)
class Connectivity:
    pieces: int
    """Within the box, as they lie in the scanner."""
    largest_share: float
    load_paths: tuple[bool, ...]
    """For each axis, whether a piece joins its own periodic copy further along it, or touches both mirrors."""
    floating: Array
    """The solid outside every such piece or, if there is none, outside the largest."""


def connectivity(solid: Array, boundary: Boundary = PERIODIC) -> Connectivity:
    require_memory(7.0 * solid.size, f"finding the pieces of {solid.shape} voxels", "crop or bin the scan")
    bodies = Bodies(solid, boundary.mirrored)
    sizes = bodies.sizes
    held = np.isin(bodies.body, list(bodies.periods) or np.bincount(bodies.body, sizes).argmax())
    held[0] = True
    return Connectivity(bodies.count, sizes.max() / max(sizes.sum(), 1), bodies.load_paths, ~held[bodies.pieces])
