"""Lattices of round struts."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator, model_validator

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, cached_on_device
from uqengine.microstructure.parameters import FRACTION, LOGARITHMIC, Components, IfGiven
from uqengine.microstructure.rotations import in_space
from uqengine.microstructure.structures.base import Cone, Structure, cell_counts, timeless
from uqengine.microstructure.structures.members import Members, members_of
from uqengine.microstructure.structures.tiles import periodic_images, placed, shortlist
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length
from uqkernels.arrays import Array, DeviceArray

MOST_FAMILIES = 30
_GAP = 1.4
"""Between the ends of a broken strut's centre line, in diameters. The round tips take one of them."""


def _to_segments(points: Array, segments: Array) -> Array:
    offset, along = points - segments[:, :3], segments[:, 3:6]
    share = np.clip((offset * along).sum(axis=1) * segments[:, 6], 0, 1)
    return np.asarray(np.linalg.norm(offset - share[:, None] * along, axis=1))


def _distance_to(struts: Array, cells: Array, draw: Draw) -> DeviceArray:
    """`struts` is [strut, end, axis], in cells from the corner of the periodic box. One may be a mere point."""
    grid = draw.grid
    # No point is further than half a cell from some copy of any given point.
    rows, shifts = periodic_images(struts.min(axis=1) - 0.5, struts.max(axis=1) + 0.5, cells.astype(float))
    ends = np.unique((struts[rows] + shifts[:, None]).reshape(len(rows), -1).round(12), axis=0)
    start, end = np.split(ends * np.tile(grid.box / cells, 2), 2, axis=1)
    squares = ((end - start) ** 2).sum(axis=1)
    segments = np.column_stack([placed(start, grid), in_space(end - start), 1 / np.where(squares, squares, np.inf)])
    tiles = shortlist(grid, segments, _to_segments)
    return draw.device.distance("segment_distance", grid.kernel_shape, grid.kernel_spacing, draw.dtype, tiles)


def repeated(struts: Array, cells: Array) -> Array:
    copies = np.indices(cells.tolist()).reshape(len(cells), -1).T
    return np.asarray((struts + copies[:, None, None]).reshape(-1, 2, len(cells)))


class Lattice(Cone):
    """Struts of diameter `thickness`, in `cells` copies of a cell that together fill the box."""

    _share: ClassVar[float] = 0.5
    thickness: Length = Field(gt=0)
    """The struts' diameter: a fraction of the box's longest edge, or a length with its unit, such as "0.6 mm"."""
    cells: tuple[PositiveInt, ...] | None = None
    """The copies of the cell along each axis that fill the box; one by default."""
    families: Annotated[tuple[PositiveFloat, ...] | None, Components("family", LOGARITHMIC)] = None
    """A factor on the thickness for each family of parallel struts. With true, each starts at 1."""
    node: Annotated[PositiveFloat | None, IfGiven(LOGARITHMIC)] = None
    """The factor on the struts' diameter at the nodes. It fades to 1 over a third of their length."""
    broken: Annotated[Annotated[float, Field(ge=0, le=1)] | None, IfGiven(FRACTION)] = None
    """The fraction of struts that are cut through, chosen at random. Give 0, and a calibration will count it."""

    def __repr_args__(self) -> Any:
        return [(name, value) for name, value in super().__repr_args__() if value is not None or name == "cells"]

    @field_validator("families", mode="before", json_schema_input_type=bool | list[float])
    @classmethod
    def _switch(cls, given: Any) -> Any:
        return (() if given else None) if isinstance(given, bool) else given

    def _with_a_factor_for_each_family(self) -> None:
        if self.families is None:
            return
        names = members(self).family_names
        if len(names) > MOST_FAMILIES:
            raise InputError(f"families: the struts run in {len(names)} directions, and at most {MOST_FAMILIES} may")
        if self.families and len(self.families) != len(names):
            raise InputError(f"families needs {len(names)} factors, for the struts along {', '.join(names)}")
        vars(self)["families"] = self.families or (1.0,) * len(names)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_struts()
        self._with_a_factor_for_each_family()
        return self

    def _check_struts(self) -> None:
        pass

    @abstractmethod
    def _struts(self) -> Array:
        """[strut, end, axis], in fractions of the cell."""

    @property
    def _is_printed(self) -> bool:
        return bool(self.families or self.node or self.broken)

    @property
    def _usually_free(self) -> list[str]:
        """The families' factors take the place of the thickness, which stays the drawing's."""
        return [name for name in self.parameters if name != "thickness" or not self.families]

    @property
    def _extra_fields(self) -> int:
        return len(members(self).directions) + 5 if self._is_printed else 0

    def _graded_part(self, intensity: Intensity) -> tuple[str, float, float]:
        return "thickness", self.thickness / 2, 0.5

    def _plain(self) -> Self:
        return self.replace(thickness=1.0, cells=None, families=None, node=None, broken=None)

    def _cells(self, grid: Grid) -> Array:
        if (ndim := self._struts().shape[2]) != grid.ndim:
            raise InputError(f"{type(self).__name__} has {ndim}D nodes, but the shape is {grid.ndim}D")
        return cell_counts(self.cells, grid.ndim)

    def _distance(self, draw: Draw) -> DeviceArray:
        cells = self._cells(draw.grid)
        return _distance_to(repeated(self._struts(), cells), cells, draw)

    def _to_families(self, whole: list[DeviceArray], draw: Draw) -> Iterator[DeviceArray]:
        """The distance to each, from those with no strut broken."""
        found, cells = members(self), self._cells(draw.grid)
        is_broken = draw.uniforms(cells.prod() * len(found.ends)).reshape(-1, len(found.ends)) < (self.broken or 0)
        for n, (distance, factor) in enumerate(zip(whole, self._factors, strict=True)):
            if (cut := is_broken[:, found.family == n].ravel()).any():
                struts = repeated(found.ends[found.family == n], cells)
                stubs = _stubs(struts[cut], self.thickness * factor * cells / draw.grid.box)
                distance = _distance_to(np.concatenate([struts[~cut], stubs]), cells, draw)
            yield distance

    @property
    def _factors(self) -> tuple[float, ...]:
        return self.families or (1.0,) * len(members(self).directions)

    def _deepest(self, whole: list[DeviceArray], nearness: DeviceArray, draw: Draw) -> tuple[DeviceArray, DeviceArray]:
        """The intensity and, in a fit, the family that gives it."""
        xp, shape = draw.device.xp, draw.grid.kernel_shape
        deepest, which = xp.full(shape, -1e9, draw.dtype), xp.zeros(shape, np.uint8)
        for number, (distance, factor) in enumerate(zip(self._to_families(whole, draw), self._factors, strict=True)):
            depth = self.thickness * factor / 2 - distance
            if draw.free is not None:
                which = xp.where(depth > deepest, np.uint8(number), which)
            deepest = xp.maximum(depth, deepest)
        return deepest + self.thickness * ((self.node or 1) - 1) / 2 * nearness, which

    def _intensity(self, draw: Draw) -> Intensity:
        """thickness/2 · (a family's factor + (node − 1)·nearness to a node) − distance, for the deepest family."""
        if not self._is_printed:
            return super()._intensity(draw)
        device, swelling = draw.device, (self.node or 1) - 1
        *whole, nearness = _remembered_parts(self._plain().replace(cells=self.cells), timeless(draw))
        if self.broken or draw.free is None:
            values, which = self._deepest(whole, nearness, draw)
        else:  # All the samples of a batch share it.
            values, which = _remembered_deepest(self, replace(timeless(draw), free=()))

        def pull_back(weight: DeviceArray, _: float) -> Gradient:
            def half_sum(field: DeviceArray) -> float:
                return float(device.to_host((weight * field).sum(dtype=float))) / 2

            by_family, by_node = [half_sum(which == n) for n in range(len(whole))], half_sum(nearness)
            gradient = {f"family_{n + 1}": self.thickness * total for n, total in enumerate(by_family)}
            by_thickness = float(np.dot(self._factors, by_family)) + swelling * by_node
            return gradient | {"node": self.thickness * by_node, "thickness": by_thickness}

        return Intensity(0.0, 1.0, values, pull_back)


def as_drawn(structure: Structure) -> Structure:
    """Without what printing does to its struts."""
    return structure.replace(families=None, node=None, broken=None) if isinstance(structure, Lattice) else structure


def members(lattice: Lattice) -> Members:
    struts = lattice._struts()
    return _remembered_members(struts.astype(float).tobytes(), struts.shape)


@lru_cache(maxsize=8)
def _remembered_members(struts: bytes, shape: tuple[int, ...]) -> Members:
    return members_of(np.frombuffer(struts).reshape(shape))


@cached_on_device(3)
def _remembered_parts(lattice: Lattice, draw: Draw) -> list[DeviceArray]:
    """The distance to each family, and then the nearness to a node, from 1 to 0."""
    found, cells = members(lattice), lattice._cells(draw.grid)
    parts = [found.ends[found.family == n] for n in range(len(found.directions))]
    parts.append(np.repeat(found.nodes[:, None], 2, axis=1))
    *distances, to_nodes = (_distance_to(repeated(part, cells), cells, draw) for part in parts)
    reach = float(np.linalg.norm(np.diff(found.ends, axis=1) * draw.grid.box / cells, axis=2).min()) / 3
    return [*distances, draw.device.xp.maximum(1 - to_nodes / reach, 0.0)]


@cached_on_device(2)
def _remembered_deepest(lattice: Lattice, draw: Draw) -> tuple[DeviceArray, DeviceArray]:
    *whole, nearness = _remembered_parts(lattice._plain().replace(cells=lattice.cells), timeless(draw))
    return lattice._deepest(whole, nearness, draw)


def _stubs(struts: Array, diameter: Array) -> Array:
    """What is left of broken struts. The gap widens in steps, so that it adds nothing to a gradient."""
    along = struts[:, 1:] - struts[:, :1]
    slenderness = np.linalg.norm(along / diameter, axis=2, keepdims=True)
    kept = np.clip(1 - np.ceil(10 * _GAP / slenderness + 0.5) / 10, 0, 1) / 2 * along
    return np.concatenate(
        [np.hstack([struts[:, :1], struts[:, :1] + kept]), np.hstack([struts[:, 1:] - kept, struts[:, 1:]])]
    )


class Struts(Lattice):
    """A lattice of your own, of round struts.

    Example:
        >>> grid = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.2)
    """

    kind: Literal["struts"] = Field("struts", repr=False)
    nodes: tuple[tuple[float, ...], ...]
    """Points in fractions of the cell, with 2 or 3 coordinates each."""
    edges: tuple[tuple[NonNegativeInt, NonNegativeInt], ...] = Field(min_length=1)
    """The struts, as pairs of the nodes' numbers from 0."""

    def _check_struts(self) -> None:
        if {len(node) for node in self.nodes} not in ({2}, {3}):
            raise InputError("nodes should all have 2 coordinates, or all 3")
        if np.abs(np.array(self.nodes) - 0.5).max() > 1.5:
            raise InputError("nodes are fractions of the cell, and must lie between -1 and 2")
        for a, b in self.edges:
            if max(a, b) >= len(self.nodes):
                raise InputError(f"edge [{a}, {b}] names a node beyond the last; the first node is 0")
            if self.nodes[a] == self.nodes[b]:
                raise InputError(f"edge [{a}, {b}] has no length")

    def _struts(self) -> Array:
        return np.asarray(np.array(self.nodes)[np.array(self.edges)])


def _bonds(nodes: Array, length: float) -> Array:
    """All pairs of nodes that lie `length` apart."""
    are_bonded = np.abs(np.linalg.norm(nodes[:, None] - nodes, axis=2) - length) < 1e-9
    return np.asarray(nodes[np.argwhere(np.triu(are_bonded))])


_CORNERS = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
_FACES = 0.5 + 0.5 * np.vstack([np.eye(3), -np.eye(3)])


class Octet(Lattice):
    """The octet truss: the face diagonals, and the octahedron that joins the faces' centres.

    Example:
        >>> uq.Octet(thickness=0.05, cells=(3, 3, 3)).parameters
        {'thickness': 0.05}
    """

    kind: Literal["octet"] = Field("octet", repr=False)

    def _struts(self) -> Array:
        return _bonds(np.vstack([_CORNERS, _FACES]), 0.5**0.5)


class FCC(Lattice):
    """A face-centred lattice: the diagonals of a cube's faces alone.

    Example:
        >>> uq.FCC(thickness=0.05, cells=(3, 3, 3)).parameters
        {'thickness': 0.05}
    """

    kind: Literal["fcc"] = Field("fcc", repr=False)

    def _struts(self) -> Array:
        return _bonds(_CORNERS, 2**0.5)


class BCC(Lattice):
    """A body-centred lattice: a cube's four diagonals.

    Example:
        >>> uq.BCC(thickness=0.05, cells=(3, 3, 3)).parameters
        {'thickness': 0.05}
    """

    kind: Literal["bcc"] = Field("bcc", repr=False)

    def _struts(self) -> Array:
        return _bonds(_CORNERS, 3**0.5)


class Kelvin(Lattice):
    """Kelvin's foam: the edges of the truncated octahedron.

    Example:
        >>> uq.Kelvin(thickness=0.05, cells=(3, 3, 3)).parameters
        {'thickness': 0.05}
    """

    kind: Literal["kelvin"] = Field("kelvin", repr=False)

    def _struts(self) -> Array:
        vertices = {v for a in (-1, 1) for b in (-2, 2) for v in itertools.permutations((0, a, b))}
        return _bonds(0.5 + np.array(sorted(vertices)) / 4, 2**0.5 / 4)


class Diamond(Lattice):
    """A lattice with the bonds of the diamond crystal.

    Example:
        >>> uq.Diamond(thickness=0.05, cells=(3, 3, 3)).parameters
        {'thickness': 0.05}
    """

    kind: Literal["diamond"] = Field("diamond", repr=False)

    def _struts(self) -> Array:
        inner = 0.25 + 0.5 * _CORNERS[_CORNERS.sum(axis=1) % 2 == 0]
        return _bonds(np.vstack([_CORNERS, _FACES, inner]), 3**0.5 / 4)
