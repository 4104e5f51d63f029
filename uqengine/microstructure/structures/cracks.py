"""A network of cracks."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.scattered import Scattered
from uqengine.microstructure.structures.tiles import periodic_images, placed, shortlist
from uqengine.voxels.lengths import Length
from uqkernels.arrays import DeviceArray

_NOWHERE = 1e15


class Cracks(Scattered):
    """Cracks on the faces of a periodic Voronoi tessellation of `count` cells. Label 1 is the crack.

    Example:
        >>> grains = uq.Cracks(count=20, opening=0.01)
    """

    kind: Literal["cracks"] = Field("cracks", repr=False)
    _share: ClassVar[float] = 0.5
    opening: Length = Field(gt=0)
    """The width of the cracks, as a fraction of the box's longest edge or as a length with its unit."""

    def _distance(self, draw: Draw) -> DeviceArray:
        grid, (centres, _) = draw.grid, self._points(draw)
        if not len(centres):
            return draw.device.xp.full(grid.kernel_shape, _NOWHERE, draw.dtype)
        rows, shifts = periodic_images(centres - grid.box, centres + grid.box, grid.box)
        images = placed(centres[rows] + shifts, grid)
        tiles = shortlist(grid, images, lambda points, others: np.linalg.norm(points - others, axis=1), nearest=2)
        return draw.device.distance("voronoi_distance", grid.kernel_shape, grid.kernel_spacing, draw.dtype, tiles)
