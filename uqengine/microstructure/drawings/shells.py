"""Telling a mesh's bodies from its cavities, by how its shells lie within one another in the cell."""

from typing import NamedTuple

import numpy as np

from uqengine.microstructure.drawings.rays import Crossings, Rays, Window, rays_through, triangle_crossings
from uqkernels.arrays import Array

_RAYS = 64
_ENCLOSED = 0.999
_TOUCHING = 1e-3
"""In voxels."""
_DEEP, _MUCH_LARGER = 0.45, 1.5


def signed_volumes(corners: Array, shells: Array) -> Array:
    """Positive where a shell's normals point outwards. Taken about its own middle, so that holes matter little."""
    middles = np.column_stack([np.bincount(shells, part) / np.bincount(shells) for part in corners.mean(axis=1).T])
    a, b, c = (corners - middles[shells, None]).transpose(1, 0, 2)
    return np.bincount(shells, (np.cross(a, b) * c).sum(axis=1) / 6)


class _Pieces(NamedTuple):
    """The rays, cut at every surface. There is a row for each piece and each shell that holds it."""

    piece: Array
    shell: Array
    length: Array


def _spans(corners: Array, shells: Array, rays: Rays) -> tuple[Array, Array]:
    """Each shell's spans in the cell, as if the rays lay end to end, and their shells."""
    parts = triangle_crossings(corners, rays)
    found = Crossings.joined(part._replace(rays=shells[own] * rays.count + part.rays) for own, part in parts).boundary()
    shell, ray = np.divmod(found.rays, rays.count)
    places = rays.from_face(found.depths).clip(0, _RAYS) + (_RAYS + 1) * (rays.axis * rays.count + ray)
    spans = places.reshape(-1, 2)
    is_inside = spans[:, 1] > spans[:, 0]
    return spans[is_inside], shell[::2][is_inside]


def _pieces(spans: Array, shells: Array) -> _Pieces:
    cuts = np.unique(spans)
    first, last = np.searchsorted(cuts, spans).T
    counts = last - first
    piece = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
    return _Pieces(piece, np.repeat(shells, counts), np.diff(cuts)[piece])


def _touches_another(spans: Array, shells: Array, count: int) -> Array:
    order = np.argsort(spans.ravel())
    ends, owners = spans.ravel()[order], np.repeat(shells, 2)[order]
    meet = np.flatnonzero((np.diff(ends) < _TOUCHING) & (np.diff(owners) != 0))
    meetings = np.bincount(np.r_[owners[meet], owners[meet + 1]], minlength=count)
    return np.asarray(meetings > 0.02 * np.bincount(owners, minlength=count))


class Nesting(NamedTuple):
    """Of each shell."""

    host: Array
    """The largest shell that holds a part of it, which may be itself."""
    inside_out: Array
    """It is a body whose normals point inwards, or lies within one."""
    protruding: Array
    """It faces against a much larger shell and lies deep in it, but sticks out: a cut, or an inside-out body."""
    buried: Array
    """It lies alone within a single shell and faces the same way: a wrongly wound cavity, or a redundant body."""
    touching: Array
    """Part of its surface coincides with another shell's."""
    share: Array
    """Of all that the shells enclose in the cell."""


def nesting_of(corners: Array, shells: Array, window: Window) -> Nesting:
    volumes = signed_volumes(corners, shells)
    count, signs, by_size = len(volumes), np.sign(volumes), np.argsort(-np.abs(volumes), kind="stable")
    found = [_spans(corners, shells, rays) for rays in rays_through(window, (_RAYS,) * 3, staggered=True)]
    spans, owners = map(np.concatenate, zip(*found, strict=True))
    piece, shell, length = _pieces(spans, owners)
    rank, largest = np.argsort(by_size), np.full(piece.max(initial=0) + 1, count)
    np.minimum.at(largest, piece, rank[shell])
    top, lengths = by_size[largest[piece]], np.bincount(shell, length, count)

    def share_where(condition: Array) -> Array:
        return np.asarray(np.bincount(shell, length * condition, count) / lengths.clip(1e-30))

    host_rank = np.where(lengths > 0, rank, 0)  # A shell that no ray meets follows the largest.
    is_long = length > _TOUCHING
    np.minimum.at(host_rank, shell[is_long], rank[top[is_long]])
    host, is_enclosed = by_size[host_rank], share_where(top != shell) > _ENCLOSED
    inside_out = signs < 0
    for one in by_size[(is_enclosed | (lengths == 0))[by_size]]:
        inside_out[one] = inside_out[host[one]]

    is_opposed = (signs[top] != signs[shell]) & (np.abs(volumes[top]) > _MUCH_LARGER * np.abs(volumes[shell]))
    winding = np.bincount(piece, signs[shell])[piece] * signs[shell]
    is_alone = share_where((winding == 2) & (np.bincount(piece)[piece] == 2)) > 0.99
    return Nesting(
        host=host,
        inside_out=inside_out,
        protruding=~is_enclosed & (share_where(is_opposed) > _DEEP),
        buried=is_enclosed & is_alone,
        touching=_touches_another(spans, owners, count),
        share=lengths / max(length[top == shell].sum(), 1e-30),
    )
