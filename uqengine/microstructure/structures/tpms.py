"""Triply periodic minimal surfaces, by their usual trigonometric fits."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Literal, Self

import numpy as np
from numpy import cos, sin
from pydantic import Field, PositiveInt, model_validator

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Intensity
from uqengine.microstructure.parameters import LINEAR, LOGARITHMIC, Scale
from uqengine.microstructure.structures.base import Structure, cell_counts, timeless
from uqkernels.arrays import Array, DeviceArray

_FUNCTIONS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "gyroid": lambda x, y, z: sin(x) * cos(y) + sin(y) * cos(z) + sin(z) * cos(x),
    "primitive": lambda x, y, z: cos(x) + cos(y) + cos(z),
    "diamond": lambda x, y, z: cos(x - y) * sin(z) + sin(x + y) * cos(z),
    "iwp": lambda x, y, z: (
        2 * (cos(x) * cos(y) + cos(y) * cos(z) + cos(z) * cos(x)) - (cos(2 * x) + cos(2 * y) + cos(2 * z))
    ),
    "neovius": lambda x, y, z: 3 * (cos(x) + cos(y) + cos(z)) + 4 * cos(x) * cos(y) * cos(z),
}


@cache
def _steepness(surface: str) -> float:
    """The mean size of the function's gradient near its zeros, per cell."""
    values = _FUNCTIONS[surface](*np.ix_(*[np.linspace(0, 2 * np.pi, 49)] * 3))
    return float(np.linalg.norm(np.gradient(values, 1 / 48), axis=0)[np.abs(values) < 0.2 * values.std()].mean())


@lru_cache(maxsize=2)
def _remembered_values(surface: str, form: str, cells: tuple[int, ...] | None, draw: Draw) -> DeviceArray:
    angles = np.array(2 * np.pi * cell_counts(cells, 3) / draw.grid.box)
    values = _FUNCTIONS[surface](*np.ix_(*(at * k for at, k in zip(draw.grid.centres(), angles, strict=True))))
    return draw.device.to_device(np.abs(values) if form == "sheet" else values, draw.dtype)


class TPMS(Structure):
    """A triply periodic minimal surface f = 0, made solid as a sheet or as a network.

    Example:
        >>> sheet = uq.Model(structure=uq.TPMS(surface="primitive", level=0.5), noise=uq.Matern(length=0.1), alpha=0)
        >>> round(float(uq.sample(sheet, 16, partial_volume=True).mean()), 2)
        0.29
    """

    kind: Literal["tpms"] = Field("tpms", repr=False)
    surface: Literal["gyroid", "primitive", "diamond", "iwp", "neovius"]
    """Which surface. docs/guides/models.md gives each f."""
    form: Literal["sheet", "network"] = "sheet"
    """A sheet is solid where |f| is below the level, and a network where f is."""
    level: float
    """Sets the share of solid, which rises with it. It has no unit; `match_fraction` finds it for a density."""
    cells: tuple[PositiveInt, ...] | None = None
    """The copies of the cell along each axis that fill the box; one by default."""

    @model_validator(mode="after")
    def _has_solid(self) -> Self:
        if self.form == "sheet" and self.level <= 0:
            raise InputError(f"level: a sheet's must be positive, not {self.level:g}")
        return self

    @property
    def _scales(self) -> dict[str, Scale]:
        return {"level": LOGARITHMIC if self.form == "sheet" else LINEAR}

    def _intensity(self, draw: Draw) -> Intensity:
        """About the distance to the surface, so that alpha means what it does for struts."""
        if draw.grid.ndim != 3:
            raise InputError("a TPMS needs a 3D shape")
        scale = float((draw.grid.box / cell_counts(self.cells, 3)).mean()) / _steepness(self.surface)
        values = _remembered_values(self.surface, self.form, self.cells, timeless(draw))
        return Intensity(scale * self.level, -scale, values, lambda _, total: {"level": scale * total})
