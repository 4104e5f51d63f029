"""The gyroid sheet."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone, cell_counts
from uqengine.voxels.grid import Grid
from uqkernels.arrays import DeviceArray


class Gyroid(Cone):
    """A gyroid sheet: solid where (sin x cos y + sin y cos z + sin z cos x)² is below `level`.

    Example:
        >>> sheet = uq.Gyroid(level=0.1, cells=(2, 2, 2))
    """

    kind: Literal["gyroid"] = Field("gyroid", repr=False)
    level: float = Field(gt=0)
    """A dimensionless level that sets the sheet's thickness. 0.1 gives a solid fraction of 20 %."""
    cells: tuple[PositiveInt, ...] | None = None
    """The number of unit cells in the box along each axis. The default is one."""

    def _slope(self, grid: Grid) -> float:
        return float(6 * np.pi * min(self.level, 1) ** 0.5 * (cell_counts(self.cells, 3) / grid.box).min())

    def _distance(self, draw: Draw) -> DeviceArray:
        grid = draw.grid
        if grid.ndim != 3:
            raise InputError("a gyroid needs a 3D shape")
        periods = 2 * np.pi * cell_counts(self.cells, 3) / grid.box
        x, y, z = np.ix_(*(centres * period for centres, period in zip(grid.centres(), periods, strict=True)))
        xy, yz, zx = (draw.device.to_device(np.sin(a) * np.cos(b), draw.dtype) for a, b in ((x, y), (y, z), (z, x)))
        surface = xy + yz + zx
        return surface * surface
