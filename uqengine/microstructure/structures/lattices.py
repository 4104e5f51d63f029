"""Lattices of round struts."""

import itertools
from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.rotations import in_space
from uqengine.microstructure.structures.base import Cone, cell_counts
from uqengine.microstructure.structures.tiles import periodic_images, placed, shortlist
from uqkernels.arrays import Array, DeviceArray


def _to_segments(points: Array, segments: Array) -> Array:
    offset, along = points - segments[:, :3], segments[:, 3:6]
    share = np.clip((offset * along).sum(axis=1) * segments[:, 6], 0, 1)
    return np.asarray(np.linalg.norm(offset - share[:, None] * along, axis=1))


class Lattice(Cone):
    """Struts of diameter `thickness`, in `cells` copies of a cell that together fill the box."""

    _share: ClassVar[float] = 0.5
    thickness: float = Field(gt=0)
    """The struts' diameter, as a fraction of the box's longest edge."""
    cells: tuple[PositiveInt, ...] | None = None
    """The copies of the cell along each axis that fill the box; one by default."""

    @abstractmethod
    def _struts(self) -> Array:
        """[strut, end, axis], in fractions of the cell."""

    def _distance(self, draw: Draw) -> DeviceArray:
        grid, struts = draw.grid, self._struts()
        if struts.shape[2] != grid.ndim:
            raise InputError(f"{type(self).__name__} has {struts.shape[2]}D nodes, but the shape is {grid.ndim}D")
        cells = cell_counts(self.cells, grid.ndim)
        # No point is further than half a cell from some copy of any given point.
        rows, shifts = periodic_images(struts.min(axis=1) - 0.5, struts.max(axis=1) + 0.5, np.ones(grid.ndim))
        around = (struts[rows] + shifts[:, None]).reshape(len(rows), -1)
        copies = np.indices(cells.tolist()).reshape(grid.ndim, -1).T
        ends = np.unique((around + np.tile(copies, 2)[:, None]).reshape(-1, around.shape[1]).round(12), axis=0)
        start, end = np.split(ends * np.tile(grid.box / cells, 2), 2, axis=1)
        segments = np.column_stack([placed(start, grid), in_space(end - start), 1 / ((end - start) ** 2).sum(axis=1)])
        tiles = shortlist(grid, segments, _to_segments)
        return draw.device.distance("segment_distance", grid.kernel_shape, grid.kernel_spacing, draw.dtype, tiles)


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

    @model_validator(mode="after")
    def _joined(self) -> Self:
        if {len(node) for node in self.nodes} not in ({2}, {3}):
            raise InputError("nodes should all have 2 coordinates, or all 3")
        if np.abs(np.array(self.nodes) - 0.5).max() > 1.5:
            raise InputError("nodes are fractions of the cell, and must lie between -1 and 2")
        for a, b in self.edges:
            if max(a, b) >= len(self.nodes):
                raise InputError(f"edge [{a}, {b}] names a node beyond the last; the first node is 0")
            if self.nodes[a] == self.nodes[b]:
                raise InputError(f"edge [{a}, {b}] has no length")
        return self

    def _struts(self) -> Array:
        return np.asarray(np.array(self.nodes)[np.array(self.edges)])


def _bonds(nodes: Array, length: float) -> Array:
    """All pairs of nodes that lie `length` apart."""
    return np.array(
        [pair for pair in itertools.combinations(nodes, 2) if np.isclose(np.linalg.norm(pair[0] - pair[1]), length)]
    )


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
