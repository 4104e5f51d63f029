"""The solids that a drawing describes: triangle meshes, and Boolean combinations of solids."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.rays import Crossings, Rays, Window, rays_through, triangle_crossings
from uqkernels.arrays import Array

_LARGEST = 1e9
_FAR = 1e30
_BOUNDING_RAYS = 192


def check_coordinates(values: Array) -> None:
    if not (np.abs(values) < _LARGEST).all():
        raise InputError("the file is damaged: some of its coordinates are absurdly large, or are not numbers")


class Solid(ABC):
    """Immutable, hashable and compact, since it is part of a model."""

    @abstractmethod
    def crossings(self, rays: Rays) -> Crossings: ...

    @abstractmethod
    def outer_bounds(self) -> Array:
        """The lowest and the highest corner of a box around it."""

    def with_meshes(self, change: Callable[["Mesh"], "Mesh"]) -> "Solid":
        return self

    @abstractmethod
    def content(self) -> bytes:
        """What its checksum is taken of."""


@dataclass(frozen=True)
class Mesh(Solid):
    packed: bytes = field(repr=False)
    objects: tuple[int, ...] = ()
    """How many triangles each object has, if the file states that they are separate objects."""

    @classmethod
    def of(cls, corners: Array, objects: tuple[int, ...] = ()) -> "Mesh":
        check_coordinates(corners)
        return cls(zlib.compress(np.asarray(corners, np.float32).tobytes(), 1), objects)

    def content(self) -> bytes:
        return zlib.decompress(self.packed)

    def corners(self) -> Array:
        """[triangle, corner, axis]."""
        return np.frombuffer(self.content(), np.float32).reshape(-1, 3, 3).astype(float)

    def crossings(self, rays: Rays) -> Crossings:
        return Crossings.joined(found for _, found in triangle_crossings(self.corners(), rays))

    def outer_bounds(self) -> Array:
        corners = self.corners()
        return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

    def with_meshes(self, change: Callable[["Mesh"], "Mesh"]) -> Solid:
        return change(self)


@dataclass(frozen=True)
class Union(Solid):
    """Its parts' normals must point outwards, so that their winding numbers add up."""

    parts: tuple[Solid, ...]

    def crossings(self, rays: Rays) -> Crossings:
        return Crossings.joined(part.crossings(rays) for part in self.parts)

    def outer_bounds(self) -> Array:
        boxes = np.array([part.outer_bounds() for part in self.parts])
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def with_meshes(self, change: Callable[[Mesh], Mesh]) -> Solid:
        return Union(tuple(part.with_meshes(change) for part in self.parts))

    def content(self) -> bytes:
        return b"union(" + b",".join(part.content() for part in self.parts) + b")"


def united(parts: Sequence[Solid]) -> Solid:
    """The meshes among them become one, so that they are repaired together."""
    flat = [each for part in parts for each in (part.parts if isinstance(part, Union) else [part])]
    meshes, others = [part for part in flat if isinstance(part, Mesh)], [p for p in flat if not isinstance(p, Mesh)]
    if len(meshes) > 1:
        corners = [mesh.corners() for mesh in meshes]
        sizes = (size for mesh, own in zip(meshes, corners, strict=True) for size in mesh.objects or [len(own)])
        meshes = [Mesh.of(np.concatenate(corners), tuple(sizes))]
    return [*meshes, *others][0] if len(meshes) + len(others) == 1 else Union((*meshes, *others))


@dataclass(frozen=True)
class Clipped(Solid):
    """The part of a solid that lies inside, or outside, another."""

    solid: Solid
    keep: Literal["inside", "outside"]
    tool: Solid

    def crossings(self, rays: Rays) -> Crossings:
        own, tool = self.solid.crossings(rays), self.tool.crossings(rays)
        is_balanced = own.is_balanced(rays.count) & tool.is_balanced(rays.count)
        own, tool = own.boundary(), tool.boundary()
        # The winding number is then 1 in the solid alone, 2 in the tool alone, and 3 in both.
        both = Crossings.joined([own, tool._replace(senses=2 * tool.senses)])
        both = both.take(is_balanced[both.rays]).in_order()
        kept = both.where_changes(both.senses.cumsum() == (3 if self.keep == "inside" else 1))
        # A ray that is unbalanced in either must stay so.
        lost = np.flatnonzero(~is_balanced)
        marks = Crossings(lost, np.full(len(lost), _FAR), np.ones_like(lost), np.zeros((len(lost), 3), np.float32))
        return Crossings.joined([kept, marks])

    def outer_bounds(self) -> Array:
        """A cut may take a whole side away, which only the rays show."""
        box = self.solid.outer_bounds()
        if self.keep == "inside":
            box = box.clip(*self.tool.outer_bounds())
        if (box[1] <= box[0]).any():
            return box
        window = Window.of(box[0], box[1] - box[0])
        for rays in rays_through(window, (_BOUNDING_RAYS,) * 3, staggered=True):
            if len(depths := rays.from_face(self.crossings(rays).boundary().depths)):
                ends = np.array([depths.min(), depths.max()])
                is_cut = np.abs(ends - (0, _BOUNDING_RAYS)) > 0.5
                box[is_cut, rays.axis] = window.origin[rays.axis] + ends[is_cut] * rays.spacing[rays.axis]
        return box

    def with_meshes(self, change: Callable[[Mesh], Mesh]) -> Solid:
        return replace(self, solid=self.solid.with_meshes(change), tool=self.tool.with_meshes(change))

    def content(self) -> bytes:
        return self.keep.encode() + b"(" + self.solid.content() + b"," + self.tool.content() + b")"


@lru_cache(maxsize=8)
def bounds_of(solid: Solid) -> Array:
    return solid.outer_bounds()
