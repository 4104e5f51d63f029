"""Which of a scan's solid can carry load."""

from dataclasses import dataclass

import numpy as np

from uqengine.resources import require_memory
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.components import Components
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
    components = Components(solid, boundary.mirrored)
    sizes = components.sizes
    held = np.isin(components.component, list(components.periods) or np.bincount(components.component, sizes).argmax())
    held[0] = True
    return Connectivity(
        components.count, sizes.max() / max(sizes.sum(), 1), components.load_paths, ~held[components.pieces]
    )
