"""Triply periodic minimal surfaces, by their usual trigonometric fits."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy import cos, sin
from pydantic import Field, PositiveInt, model_validator

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Intensity, cached_on_device
from uqengine.microstructure.parameters import FRACTION, LINEAR, LOGARITHMIC, IfGiven, Scale
from uqengine.microstructure.structures.base import Structure, cell_counts, tiled, timeless
from uqengine.voxels.lengths import Length
from uqkernels.arrays import Array, DeviceArray

_DISTANCE_VOXELS = 56
_WITHOUT_SIZE = {"thickness": None, "relative_density": None, "cells": None}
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


@cached_on_device(2)
def _remembered_values(surface: str, form: str, cells: tuple[int, ...] | None, draw: Draw) -> DeviceArray:
    angles = np.array(2 * np.pi * cell_counts(cells, 3) / draw.grid.box)
    values = _FUNCTIONS[surface](*np.ix_(*(at * k for at, k in zip(draw.grid.centres(), angles, strict=True))))
    return draw.device.to_device(np.abs(values) if form == "sheet" else values, draw.dtype)


@cache
def _levels(surface: str, form: str) -> tuple[Array, Array]:
    """Solid fractions from 0 to 1, and the levels that give them."""
    # Unequal counts keep the points off the planes of symmetry, where many would have one value.
    values = _FUNCTIONS[surface](*np.ix_(*((np.arange(n) + 0.37) * 2 * np.pi / n for n in (101, 103, 107))))
    fractions = np.linspace(0, 1, 101)
    return fractions, np.quantile(np.abs(values) if form == "sheet" else values, fractions)


@lru_cache(maxsize=4)
def _signed_distance(surface: str, edges: tuple[float, ...]) -> Array:
    """From the surface f = 0, over one cell with these edges."""
    from scipy.spatial import KDTree

    def function(points: Array) -> Array:
        return _FUNCTIONS[surface](*(2 * np.pi * points / edges).T)

    def gradient(points: Array) -> Array:
        return np.transpose([(function(points + step) - function(points - step)) / 2e-6 for step in 1e-6 * np.eye(3)])

    centres = (np.indices((_DISTANCE_VOXELS,) * 3).reshape(3, -1).T + 0.5) / _DISTANCE_VOXELS * edges
    inside = (function(centres) < 0).reshape((_DISTANCE_VOXELS,) * 3)
    points = centres[np.any([inside != np.roll(inside, 1, axis) for axis in range(3)], axis=0).ravel()]
    for _ in range(4):  # Newton's method puts them on the surface.
        slopes = gradient(points)
        points -= slopes * (function(points) / (slopes**2).sum(axis=1))[:, None]
    normals = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    nearest = KDTree(points % edges % edges, boxsize=edges).query(centres)[1]
    apart = (centres - points[nearest] + np.divide(edges, 2)) % edges - np.divide(edges, 2)
    return np.asarray((apart * normals[nearest]).sum(axis=1).reshape(inside.shape))


@cached_on_device(3)
def _remembered_distance(surface: str, cells: tuple[int, ...] | None, draw: Draw) -> DeviceArray:
    edges = tuple((draw.grid.box / cell_counts(cells, 3)).round(9).tolist())
    return draw.device.xp.abs(tiled(_signed_distance(surface, edges), cells, draw))


class TPMS(Structure):
    """A triply periodic minimal surface f = 0, made solid as a sheet or as a network.

    Give its size in one of three ways: as the wall `thickness`, as the `relative_density`, or as the `level` of f.

    Example:
        >>> sheet = uq.Model(structure=uq.TPMS(surface="gyroid", thickness="0.3 mm"), size="4 mm")
        >>> round(float(uq.sample(sheet, 16, partial_volume=True).mean()), 2)
        0.23
    """

    kind: Literal["tpms"] = Field("tpms", repr=False)
    surface: Literal["gyroid", "primitive", "diamond", "iwp", "neovius"]
    """The name of the surface. docs/guides/models.md gives the function f of each."""
    form: Literal["sheet", "network"] = "sheet"
    """A sheet is solid where |f| is below the level. A network is solid where f is below it."""
    level: Annotated[float | None, IfGiven(LINEAR)] = None
    """The value of f at the surface of the solid. It has no unit, and the solid fraction rises with it."""
    thickness: Annotated[Annotated[Length, Field(gt=0)] | None, IfGiven(LOGARITHMIC)] = None
    """The uniform wall thickness of a sheet: a fraction of the box's longest edge, or a length with its unit."""
    relative_density: Annotated[Annotated[float, Field(gt=0, lt=1)] | None, IfGiven(FRACTION)] = None
    """The solid fraction of the structure without imperfections, from 0 to 1."""
    cells: tuple[PositiveInt, ...] | None = None
    """The number of cells along each axis of the box. The default is one."""

    def __repr_args__(self) -> Any:
        return [(name, value) for name, value in super().__repr_args__() if value is not None or name == "cells"]

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if len(self.parameters) != 1:
            raise InputError("a TPMS needs exactly one of thickness, relative_density and level")
        if self.form == "sheet" and self.level is not None and self.level <= 0:
            raise InputError(f"level: a sheet's must be positive, not {self.level:g}")
        if self.form == "network" and self.thickness:
            raise InputError("a network has no wall thickness; give its relative_density or its level")
        return self

    @property
    def _scales(self) -> dict[str, Scale]:
        return {"level": LOGARITHMIC} if self.form == "sheet" and self.level else super()._scales

    def _plain(self) -> Self:
        return self.replace(level=0.5 if self.level is None else self.level, **_WITHOUT_SIZE)

    def _graded_part(self, intensity: Intensity) -> tuple[str, float, float]:
        ((name, slope),) = intensity.pull_back(None, 1.0).items()
        return name, slope * self.parameters[name], slope

    def _intensity(self, draw: Draw) -> Intensity:
        """Roughly the distance to the surface, so that alpha means what it does for struts."""
        if draw.grid.ndim != 3:
            raise InputError("a TPMS needs a 3D shape")
        if self.thickness:
            distance = _remembered_distance(self.surface, self.cells, timeless(draw))
            return Intensity(self.thickness / 2, -1.0, distance, lambda _, total: {"thickness": total / 2})
        ((name, level),), slope = self.parameters.items(), 1.0
        if self.relative_density:
            fractions, levels = _levels(self.surface, self.form)
            slope = float(np.diff(levels)[int(100 * self.relative_density)] * 100)
            level = float(np.interp(self.relative_density, fractions, levels))
        scale = float((draw.grid.box / cell_counts(self.cells, 3)).mean()) / _steepness(self.surface)
        values = _remembered_values(self.surface, self.form, self.cells, timeless(draw))
        return Intensity(scale * level, -scale, values, lambda _, total: {name: scale * slope * total})
