"""A drawing, as the file that was sent to the printer."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

from uqengine.definition import Definition, one_or_several
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.drawings import checks
from uqengine.microstructure.drawings.cell import (
    LEAST_VOXELS,
    MOST_VOXELS,
    Cell,
    Cut,
    cell_of,
    checksum_of,
    distance_in,
    level_set_shares,
)
from uqengine.microstructure.drawings.formats import read_drawing
from uqengine.microstructure.drawings.thin_walls import ThinWalls, coverage, repeated
from uqengine.microstructure.interpolation import interpolated
from uqengine.microstructure.structures.base import Cone, cell_counts, tiled
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length, Millimetres, millimetres_in
from uqkernels.arrays import Array, DeviceArray

_FEET = {"foot": 304.8, "feet": 304.8}


class Triangles(Definition):
    """A mesh. A store knows it by its checksum, so its file may move."""

    path: str = ""
    checksum: str = ""
    drawing: Any = Field(repr=False, exclude=True)
    cell: Any = Field(None, repr=False, exclude=True)
    settings: Any = Field(None, repr=False, exclude=True)
    """Those from which the cell and the checksum were made."""


Lengths = Annotated[tuple[Length, ...] | None, one_or_several(float | str)]


class Surface(Cone):
    """A structure from a CAD drawing in an STL, 3MF or OBJ file. The file may hold one unit cell or a whole lattice.

    Example:
        >>> rod = np.pad(np.ones((4, 4, 8), int), [(2, 2), (2, 2), (0, 0)])
        >>> uq.write_image(rod | rod.T | rod.transpose(0, 2, 1), "cell.stl")
        >>> uq.Surface(mesh="cell.stl").parameters
        {'offset': 0.0}
    """

    kind: Literal["surface"] = Field("surface", repr=False)
    mesh: Triangles
    """The path of the file. The shells of its mesh may overlap, and may have small holes."""
    offset: Length = 0.0
    """An outward offset of the surface, as a fraction of the box's longest edge or as a length with its unit."""
    pitch: Lengths = None
    """The size of the unit cell: one edge length or three, in the mesh's unit or with a unit of their own. The default
    is the mesh's bounding box."""
    origin: Lengths = None
    """The lowest corner of the unit cell, in the same units as `pitch`. By default, the whole cells are centred in the
    mesh."""
    unit: str | None = None
    """The unit of the mesh's coordinates. The default is the unit that a 3MF file states, or otherwise mm."""
    cells: tuple[PositiveInt, ...] | None = None
    """The number of unit cells in the box along each axis. The default is one."""

    @field_validator("mesh", mode="before", json_schema_input_type=str | dict[str, str])
    @classmethod
    def _read(cls, mesh: Any) -> Triangles:
        if isinstance(mesh, Triangles):
            return mesh
        drawing = read_drawing(mesh.get("path") if isinstance(mesh, dict) else mesh)
        return Triangles(path=drawing.path, drawing=drawing)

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
        self._cut_the_cell()
        return self

    def _cut_the_cell(self) -> None:
        def numbers(lengths: tuple[float, ...] | None) -> tuple[float, ...] | None:
            scaled = [x / self._millimetres if isinstance(x, Millimetres) else x for x in lengths or ()]
            return tuple(np.resize(scaled, 3).tolist()) if scaled else None

        drawing, cut, copies = self.mesh.drawing, Cut(numbers(self.pitch), numbers(self.origin)), max(self.cells or [1])
        # Feet were once read as millimetres, so they must give another checksum than they did.
        unit = "304.8 mm" if drawing.unit in _FEET and not self.unit else drawing.unit
        if self.mesh.settings != (settings := (cut, copies, unit)):
            cell = cell_of(drawing, cut, copies)
            vars(self)["mesh"] = self.mesh.replace(cell=cell, checksum=checksum_of(cell, unit), settings=settings)

    @property
    def _millimetres(self) -> float:
        unit = self.unit or self.mesh.drawing.unit
        return millimetres_in(unit) or _FEET.get(unit, 1.0)

    @property
    def _extra_fields(self) -> int:
        return 24 if self.mesh.cell.has_thin_walls else 0

    @property
    def _cell_size(self) -> Array:
        return np.asarray(np.multiply(self.mesh.cell.window.pitch, self._millimetres))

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
        return tiled(_distance_field(self.mesh.cell, self.cells, grid), self.cells, draw)


def _distance_field(cell: Cell, cells: tuple[int, ...] | None, grid: Grid) -> Array:
    """Over one cell, in the box's longest edges."""
    edge = (grid.box / cell_counts(cells, 3)).max()
    voxels = edge / min(grid.spacing)
    if cell.has_thin_walls:  # Interpolation would blunt them. With an odd multiple, the voxels' centres coincide.
        voxels = max(round(voxels), 1) * (int(np.ceil(LEAST_VOXELS / voxels - 1e-9)) | 1)
    return np.asarray(distance_in(cell, cell.window.shape(int(np.clip(voxels, LEAST_VOXELS, MOST_VOXELS)))) * edge)


def thin_walls(structure: object, grid: Grid) -> ThinWalls | None:
    """What corrects its partial volumes, if it is a drawing that needs that."""
    if isinstance(structure, Surface) and structure.mesh.cell.has_thin_walls:
        return _remembered_walls(structure.mesh.cell, structure.cells, grid)
    return None


@lru_cache(maxsize=2)
def _remembered_walls(cell: Cell, cells: tuple[int, ...] | None, grid: Grid) -> ThinWalls:
    counts = cell_counts(cells, 3)
    each, rest = np.divmod(grid.shape, counts)
    shape = tuple(np.where(rest, 2 * each + 2, each).tolist())
    drawn, surface = (repeated(field, counts, grid.shape) for field in coverage(cell.solid, cell.window, shape))
    distance = interpolated(_distance_field(cell, cells, grid), counts, grid.shape).astype(np.float32)
    return ThinWalls.of(
        drawn, surface / float((grid.box / counts).max()), level_set_shares(distance), max(grid.spacing)
    )


def joint_warnings(surface: Surface) -> list[str]:
    return checks.joint_warnings(surface.mesh.cell)


def drawing_warnings(surface: Surface, grid: Grid, size: float | None, partial_volume: bool) -> list[str]:
    """`size` is the box's longest edge in millimetres, if the model states it."""
    cell, counts = surface.mesh.cell, cell_counts(surface.cells, 3)
    found = [*cell.warnings, *joint_warnings(surface)]
    if not size and not surface.unit and surface._millimetres == 1:
        found += checks.size_warnings(cell)
    if grid.ndim == 3:
        edge = (grid.box / counts).max()
        millimetres = size * edge if size else surface._cell_size.max()
        offset = surface.offset / (millimetres if isinstance(surface.offset, Millimetres) else edge)
        found += checks.resolution_warnings(cell, np.array(grid.spacing) / edge, offset, millimetres, partial_volume)
    return found
