"""The thicknesses of a cell's walls and the widths of its gaps, from chords between faces that are nearly parallel."""

from typing import NamedTuple

import numpy as np

from uqengine.microstructure.drawings.rays import Crossings, Rays, Window, rays_through
from uqengine.microstructure.drawings.solids import Solid
from uqkernels.arrays import Array

_RAYS = 96
_PARALLEL = 0.93
"""The least cosine between two faces. The wedge between two struts at a node is no gap."""
_CLOSED = 1e-4
"""In cells. Bodies that are nearer than this touch."""


def spans_in_cell(solid: Solid, rays: Rays) -> tuple[Crossings, Crossings, Array]:
    """The ends of the solid's spans, in voxels from the face; those that are on its surface; and the balanced rays.

    Where the solid runs on into a body that it touches, or into the next cell, it has no surface.
    """
    found, length = solid.crossings(rays), rays.own_shape[2]
    is_balanced, found = found.is_balanced(rays.count), found.boundary()
    places = rays.from_face(found.depths)
    is_cut = (places < 0) | (places > length)
    normals = np.where(is_cut[:, None], np.eye(3, dtype=np.float32)[rays.axis], found.normals)
    ends = found._replace(depths=places.clip(0, length), normals=normals)
    ends = ends.take(np.repeat(ends.depths[1::2] - ends.depths[::2] > 1e-6 * length, 2))
    following, distances = _next_crossings(ends, length)
    touching = np.flatnonzero((ends.senses < 0) & (distances < _CLOSED * length))
    is_surface = np.ones(len(distances), bool)
    is_surface[touching] = is_surface[following[touching]] = False
    return ends, ends.take(is_surface), is_balanced


def _next_crossings(found: Crossings, length: int) -> tuple[Array, Array]:
    """Of each crossing, the next on its periodic ray, and the distance to it."""
    following = np.arange(1, len(found.rays) + 1)
    is_last = np.diff(found.rays, append=-1) != 0
    following[is_last] = np.flatnonzero(np.diff(found.rays, prepend=-1))
    return following, found.depths[following] - found.depths + length * is_last


class Chords(NamedTuple):
    """Lengths are in the cell's longest edges."""

    widths: Array
    """Normal to the faces."""
    normals: Array
    areas: Array
    """Of the wall or the gap that each stands for."""
    is_solid: Array
    surface: float
    """The area of the whole surface."""
    volume: float


def chords_of(solid: Solid, window: Window) -> Chords:
    parts, surface, volumes = [], 0.0, []
    for rays in rays_through(window, (_RAYS,) * 3, staggered=True):
        ends, found, _ = spans_in_cell(solid, rays)
        spacing = window.proportions / _RAYS
        following, distances = _next_crossings(found, _RAYS)
        normals = found.normals * np.sign(found.normals[:, rays.axis, None])
        # A face is met by rays along all three axes, and each axis accounts for the share n² of its area.
        areas = normals[:, rays.axis] * spacing.prod() / spacing[rays.axis]
        is_chord = (normals * normals[following]).sum(axis=1) > _PARALLEL
        widths = distances * spacing[rays.axis] * (normals + normals[following])[:, rays.axis] / 2
        parts.append([part[is_chord] for part in (widths, normals, areas, found.senses > 0)])
        surface += areas.sum()
        volumes.append(-(ends.depths * ends.senses).sum() * spacing.prod())
    widths, normals, areas, is_solid = map(np.concatenate, zip(*parts, strict=True))
    return Chords(widths, normals, areas, is_solid, surface, float(np.median(volumes)))
