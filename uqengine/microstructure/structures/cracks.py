"""A network of cracks."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.scattered import Scattered
from uqengine.microstructure.structures.tiles import periodic_images, placed, shortlist
from uqkernels.arrays import DeviceArray

_NOWHERE = 1e15


class Cracks(Scattered):
    """Cracks of width `opening` on the faces of a periodic Voronoi tessellation of `count` cells."""

    kind: Literal["cracks"] = Field("cracks", repr=False)
    _share: ClassVar[float] = 0.5
    opening: float = Field(gt=0)

    def _distance(self, draw: Draw) -> DeviceArray:
        grid, (centres, _) = draw.grid, self._points(draw)
        if not len(centres):
            return draw.device.xp.full(grid.kernel_shape, _NOWHERE, draw.dtype)
        rows, shifts = periodic_images(centres - grid.box, centres + grid.box, grid.box)
        images = placed(centres[rows] + shifts, grid)
        tiles = shortlist(grid, images, lambda points, others: np.linalg.norm(points - others, axis=1), nearest=2)
        return draw.device.distance("voronoi_distance", grid.kernel_shape, grid.kernel_spacing, draw.dtype, tiles)
