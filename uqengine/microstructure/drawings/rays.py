"""Parallel rays through a cell, and where they cross the surface of a solid.

The winding number counts the shells that a ray has entered and not yet left, so shells may overlap. A ray that passes
through a hole in a mesh does not return to zero. Such a ray is called unbalanced.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uqkernels.arrays import Array

_CANDIDATES = 2**20
_NUDGE = np.array([1.37e-4, 2.71e-4, 0.59e-4])
"""In voxels. It keeps the rays off the edges of triangles that were drawn at round numbers."""
_IRRATIONAL = np.array([[0.7548776662, 0.6180339887], [0.4142135624, 0.5698402910]])
_SLIVER = 1e-6
"""In voxels. Shorter spans are rounding errors between coincident faces."""


@dataclass(frozen=True)
class Window:
    """The cell's lowest corner and its edges, in the drawing's unit."""

    origin: tuple[float, ...]
    pitch: tuple[float, ...]

    @classmethod
    def of(cls, origin: Array, pitch: Array) -> "Window":
        return cls(tuple(origin.tolist()), tuple(pitch.tolist()))

    @property
    def proportions(self) -> Array:
        return np.asarray(np.divide(self.pitch, max(self.pitch)))

    def shape(self, voxels: int) -> tuple[int, ...]:
        """A grid with this many voxels along the longest edge."""
        return tuple(np.rint(voxels * np.array(self.pitch) / max(self.pitch)).astype(int).clip(8).tolist())


@dataclass(frozen=True)
class Rays:
    """One ray along `axis` through each row of voxels.

    Their coordinates are in voxels, with whole numbers at the centres, and with the rays' own axis last.
    """

    window: Window
    shape: tuple[int, ...]
    axis: int
    staggered: bool = False
    """Whether the rays are spread evenly about the centres, so that no thin wall can lie between all of them."""

    @property
    def order(self) -> list[int]:
        return [(self.axis + 1) % 3, (self.axis + 2) % 3, self.axis]

    @property
    def own_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[n] for n in self.order)

    @property
    def count(self) -> int:
        return self.own_shape[0] * self.own_shape[1]

    @property
    def spacing(self) -> Array:
        return np.asarray(np.divide(self.window.pitch, self.shape))

    @cached_property
    def places(self) -> Array:
        """[ray, the two coordinates across it]."""
        centres = np.indices(self.own_shape[:2]).reshape(2, -1).T
        return np.asarray(centres + ((centres + 1) @ _IRRATIONAL) % 1 - 0.5 if self.staggered else centres)

    def to_voxels(self, points: Array) -> Array:
        fractions = (points - self.window.origin) / self.window.pitch
        return np.asarray((fractions * self.shape - 0.5 - _NUDGE)[..., self.order])

    def to_drawing(self, points: Array) -> Array:
        return np.asarray((points[..., np.argsort(self.order)] + 0.5 + _NUDGE) * self.spacing + self.window.origin)

    def from_face(self, depths: Array) -> Array:
        """In voxels from the face where the rays enter the cell."""
        return np.asarray(depths + 0.5 + _NUDGE[self.axis])

    def candidates(self, low: Array, high: Array) -> Iterator[tuple[Array, Array]]:
        """In batches, the numbers of boxes and of the rays that may pass through them."""
        across, margin = self.own_shape[:2], 0.5 if self.staggered else 0.0
        first = np.ceil(low[:, :2] - margin).clip(0, across).astype(int)
        spans = (np.floor(high[:, :2] + margin + 1).clip(0, across).astype(int) - first).clip(0)
        ends = np.cumsum(spans.prod(axis=1))
        for start in range(0, ends[-1] if len(ends) else 0, _CANDIDATES):
            numbers = np.arange(start, min(start + _CANDIDATES, ends[-1]))
            own = np.searchsorted(ends, numbers, side="right")
            rows, columns = np.divmod(ends[own] - 1 - numbers, spans[own, 1])
            yield own, (first[own, 0] + rows) * across[1] + first[own, 1] + columns


def rays_through(window: Window, shape: tuple[int, ...], staggered: bool = False) -> list[Rays]:
    return [Rays(window, shape, axis, staggered) for axis in range(3)]


class Crossings(NamedTuple):
    rays: Array
    depths: Array
    senses: Array
    """+1 where a ray enters, and −1 where it leaves."""
    normals: Array
    """Unit vectors along the drawing's axes, of either sign."""

    @classmethod
    def joined(cls, parts: Iterable["Crossings"]) -> "Crossings":
        none = (np.zeros(0, int), np.zeros(0), np.zeros(0, int), np.zeros((0, 3), np.float32))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, which: Array) -> "Crossings":
        return Crossings(*(part[which] for part in self))

    def in_order(self) -> "Crossings":
        return self.take(np.lexsort((self.depths, self.rays)))

    def is_balanced(self, count: int) -> Array:
        """For each ray."""
        return np.asarray(np.bincount(self.rays, self.senses, count) == 0)

    def balanced(self) -> "Crossings":
        """The crossings of the rays that leave as often as they enter, in order. The cumulative sum of their senses is
        the winding number."""
        _, rays = np.unique(self.rays, return_inverse=True)
        return self.take(np.bincount(rays, self.senses)[rays] == 0).in_order()

    def where_changes(self, inside: Array) -> "Crossings":
        """The boundary of the region that `inside` marks behind each crossing. Entries and exits alternate."""
        senses = np.diff(inside.astype(int), prepend=0)
        boundary = self._replace(senses=senses).take(senses != 0)
        return boundary.take(np.repeat(boundary.depths[1::2] - boundary.depths[::2] > _SLIVER, 2))

    def boundary(self) -> "Crossings":
        """Without the surfaces that are buried in the solid."""
        ordered = self.balanced()
        return ordered.where_changes(ordered.senses.cumsum() != 0)


def unit_vectors(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300))


def area_vectors(corners: Array) -> Array:
    """`corners` is [triangle, corner, axis]."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def triangle_crossings(corners: Array, rays: Rays) -> Iterator[tuple[Array, Crossings]]:
    """In batches, with the number of each crossing's triangle."""
    placed = rays.to_voxels(corners)
    first, second = placed[:, 1] - placed[:, 0], placed[:, 2] - placed[:, 0]
    areas = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    facing = np.flatnonzero(areas)
    for boxes, numbers in rays.candidates(placed[facing].min(axis=1), placed[facing].max(axis=1)):
        own = facing[boxes]
        (x, y), a, b = (rays.places[numbers] - placed[own, 0, :2]).T, first[own], second[own]
        u, v = (x * b[:, 1] - y * b[:, 0]) / areas[own], (y * a[:, 0] - x * a[:, 1]) / areas[own]
        hit = (u >= 0) & (v >= 0) & (u + v <= 1)
        depths, own = (placed[own, 0, 2] + u * a[:, 2] + v * b[:, 2])[hit], own[hit]
        normals = unit_vectors(area_vectors(corners[own])).astype(np.float32)
        yield own, Crossings(numbers[hit], depths, -np.sign(areas[own]).astype(int), normals)
