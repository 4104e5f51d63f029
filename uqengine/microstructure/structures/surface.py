"""A drawing, as the mesh that was sent to the printer."""

import hashlib
import os
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

from uqengine.definition import Definition, one_or_several
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone, cell_counts, tiled
from uqengine.microstructure.structures.triangles import signed_distance, solid_voxels
from uqengine.voxels.lengths import Length, Millimetres, millimetres_in
from uqkernels.arrays import Array, DeviceArray

_SUFFIXES = (".stl", ".3mf", ".obj")
_LEAST_VOXELS, _MOST_VOXELS, _TRIAL_VOXELS = 96, 256, 48


class Triangles(Definition):
    """A mesh. A store knows it by its checksum, so its file may move."""

    path: str = ""
    checksum: str
    unit: str = Field("", exclude=True)
    packed: bytes = Field(repr=False, exclude=True)

    def corners(self) -> Array:
        return np.frombuffer(zlib.decompress(self.packed), np.float32).reshape(-1, 3, 3).astype(float)


def _loaded(path: Path) -> tuple[Any, str]:
    """The mesh, and the unit that its file states."""
    import trimesh

    if path.suffix.lower() not in _SUFFIXES or not path.is_file():
        raise InputError(f"{path}: {'a drawing ends in ' + ', '.join(_SUFFIXES) if path.exists() else 'no such file'}")
    try:
        with path.open("rb") as file:
            scene = trimesh.load_scene(file, file_type=path.suffix[1:].lower(), skip_materials=True)
        parts = [part for part in scene.dump() if isinstance(part, trimesh.Trimesh) and len(part.faces)]
    except Exception as error:  # Each format's parser has errors of its own.
        raise InputError(f"{path}: the file is truncated or damaged ({' '.join(str(error).split()):.200})") from error
    if not parts:
        raise InputError(f"{path}: it holds no triangles; it may be truncated or damaged")
    return trimesh.util.concatenate(parts), scene.units or ""


def _triangles(given: Any) -> Triangles:
    import trimesh

    path = Path(given).expanduser().absolute() if isinstance(given, str | os.PathLike) else None
    if path is None and not isinstance(given, trimesh.Trimesh):
        raise InputError(f"should be the path of an STL, 3MF or OBJ file, not {type(given).__name__}")
    mesh, unit = _loaded(path) if path else (given, given.units or "")
    mesh = trimesh.Trimesh(mesh.vertices, mesh.faces)  # Joins equal corners, and drops what is not finite.
    if not len(mesh.faces) or mesh.extents.min() <= 0:
        raise InputError("the mesh encloses no volume")
    mesh.update_faces(mesh.unique_faces() if not mesh.is_winding_consistent else np.ones(len(mesh.faces), bool))
    if not mesh.is_winding_consistent:
        trimesh.repair.fix_normals(mesh, multibody=True)  # type: ignore[no-untyped-call]
    corners = np.asarray(mesh.triangles, np.float32).tobytes()
    checksum = hashlib.sha256(corners + unit.encode()).hexdigest()
    return Triangles(path=str(path or ""), checksum=checksum, unit=unit, packed=zlib.compress(corners, 1))


Lengths = Annotated[tuple[Length, ...] | None, one_or_several(float | str)]


class Surface(Cone):
    """A drawing: one cell, or a part that repeats it, from an STL, 3MF or OBJ file.

    Example:
        >>> rod = np.pad(np.ones((4, 4, 8), int), [(2, 2), (2, 2), (0, 0)])
        >>> uq.write_image(rod | rod.T | rod.transpose(0, 2, 1), "cell.stl")
        >>> uq.Surface(mesh="cell.stl").parameters
        {'offset': 0.0}
    """

    kind: Literal["surface"] = Field("surface", repr=False)
    mesh: Triangles
    """The file's path. Its shells may overlap, and have small holes."""
    offset: Length = 0.0
    """Moves the surface outwards: a fraction of the box's longest edge, or a length with its unit."""
    pitch: Lengths = None
    """The cell's edge, or its three edges, in the mesh's unit or with their own. By default it is the bounding box."""
    origin: Lengths = None
    """The cell's lowest corner, likewise. By default, whole cells are centred in the mesh."""
    unit: str | None = None
    """Of the mesh's numbers. By default it is what a 3MF file states, or else mm."""
    cells: tuple[PositiveInt, ...] | None = None
    """The copies of the cell along each axis that fill the box; one by default."""

    @field_validator("mesh", mode="before", json_schema_input_type=str | dict[str, str])
    @classmethod
    def _read(cls, mesh: Any) -> Triangles:
        return mesh if isinstance(mesh, Triangles) else _triangles(mesh.get("path") if isinstance(mesh, dict) else mesh)

    @model_validator(mode="after")
    def _holds_a_cell(self) -> Self:
        if self.unit and not millimetres_in(self.unit):
            raise InputError(f"unit: {self.unit!r} is unknown; use m, cm, mm, µm or in")
        if any(given is not None and len(given) not in (1, 3) for given in (self.pitch, self.origin)):
            raise InputError("pitch and origin take one number, or three")
        if self.origin and not self.pitch:
            raise InputError("an origin needs a pitch")
        if self.pitch and min(self.pitch) <= 0:
            raise InputError("pitch must be positive")
        _check_cell(self._key)
        return self

    @property
    def _key(self) -> "Surface":
        """All that decides the cell's shape."""
        return self.model_copy(update={"offset": 0.0, "cells": None})

    @property
    def _millimetres(self) -> float:
        return millimetres_in(self.unit or self.mesh.unit) or 1.0

    def _window(self) -> tuple[Array, Array]:
        """The cell's lowest corner and its edges, in the mesh's unit."""

        def numbers(lengths: tuple[float, ...]) -> Array:
            return np.resize([x / self._millimetres if isinstance(x, Millimetres) else x for x in lengths], 3)

        low, high = _bounds(self.mesh)
        if not self.pitch:
            return low, high - low
        pitch = numbers(self.pitch)
        whole = np.floor((high - low) / pitch + 1e-3).clip(1)
        return numbers(self.origin) if self.origin else (low + high) / 2 + (whole // 2 - whole / 2) * pitch, pitch

    def _corners(self) -> Array:
        origin, pitch = self._window()
        return np.asarray((self.mesh.corners() - origin) / pitch)

    @property
    def _cell_size(self) -> Array:
        return self._window()[1] * self._millimetres

    def _distance(self, draw: Draw) -> DeviceArray:
        grid = draw.grid
        if grid.ndim != 3:
            raise InputError("a Surface needs a 3D shape")
        cell, drawn = grid.box / cell_counts(self.cells, 3), self._cell_size
        if not np.allclose(cell / cell.max(), drawn / drawn.max(), rtol=0.05):
            shape = np.rint(drawn / cell * grid.box / (drawn / cell * grid.box).max() * 64).astype(int).tolist()
            raise InputError(
                f"the drawing's cell is {' × '.join(f'{edge:.4g}' for edge in drawn)} mm, and the box would stretch "
                f"it; give a shape in proportion, such as {shape}, or the cell's pitch"
            )
        voxels = int(np.clip(cell.max() / min(grid.spacing), _LEAST_VOXELS, _MOST_VOXELS))
        return tiled(_remembered_distance(self._key, voxels) * cell.max(), self.cells, draw)


@lru_cache(maxsize=4)
def _bounds(mesh: Triangles) -> tuple[Array, Array]:
    corners = mesh.corners()
    return corners.min(axis=(0, 1)), corners.max(axis=(0, 1))


def _shape(surface: Surface, voxels: int) -> tuple[int, ...]:
    return tuple(np.rint(voxels * surface._cell_size / surface._cell_size.max()).astype(int).clip(8).tolist())


@lru_cache(maxsize=2)
def _remembered_distance(surface: Surface, voxels: int) -> Array:
    """In the cell's longest edges."""
    shape = _shape(surface, voxels)
    return signed_distance(surface._corners(), shape, surface._cell_size / surface._cell_size.max() / shape)


@lru_cache(maxsize=16)
def _check_cell(surface: Surface) -> None:
    solid, doubt = solid_voxels(surface._corners(), _shape(surface, _TRIAL_VOXELS))
    if doubt > 0.02:
        raise InputError("the mesh is too open to tell its inside from its outside; close its holes")
    if solid.all() or not solid.any():
        raise InputError(f"the drawing's cell is all {'solid' if solid.any() else 'void'}; check its pitch and origin")


def joint_warnings(surface: Surface) -> list[str]:
    return _joint_warnings(surface._key)


@lru_cache(maxsize=16)
def _joint_warnings(surface: Surface) -> list[str]:
    """Struts that stick out of a cell make its bounding box too large, and then only their tips meet."""
    solid, _ = solid_voxels(surface._corners(), _shape(surface, _TRIAL_VOXELS))
    for axis, name in enumerate("xyz"):
        layers = np.moveaxis(solid, axis, 0)
        joint, near = (
            np.sum(layers[0] & layers[-1]),
            min(layers[:3].sum(axis=(1, 2)).max(), layers[-3:].sum(axis=(1, 2)).max()),
        )
        if joint < 0.6 * near:
            return [
                f"the drawing's cells barely join along {name}, which makes it far too soft; "
                "if its struts stick out of the cell, give the structure its pitch and origin"
            ]
    return []
