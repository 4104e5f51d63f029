"""The struts of a cell from node to node, each counted once, and their families of parallel ones."""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqkernels.arrays import Array

_MOST_STRUTS = 500
_TOUCHING = 1e-5


class Members(NamedTuple):
    """In fractions of the cell."""

    ends: Array
    """[strut, end, axis]. Each strut's middle lies in the cell."""
    family: Array
    directions: Array
    """Of each family."""
    nodes: Array

    @property
    def family_names(self) -> list[str]:
        """Such as "[1 -1 0]"."""
        names = []
        for direction in self.directions:
            ratios = [Fraction(part / np.abs(direction).max()).limit_denominator(12) for part in direction]
            scale = int(np.lcm.reduce([ratio.denominator for ratio in ratios]))
            names.append(f"[{' '.join(str(ratio * scale) for ratio in ratios)}]")
        return names


def _in_cell(ends: Array) -> Array:
    return np.asarray(ends - np.floor(ends.mean(axis=1, keepdims=True) + _TOUCHING))


def _junctions(start: Array, along: Array, others: Array) -> Array:
    """Where other struts meet this one, as shares of its length, with both its ends."""
    apart, theirs = others[:, 0] - start, others[:, 1] - others[:, 0]
    own, mixed, other = along @ along, theirs @ along, (theirs * theirs).sum(axis=1)
    determinant = own * other - mixed**2
    determinant[determinant < 1e-9 * own * other] = np.nan  # Parallel ones.
    here = (other * (apart @ along) - mixed * (apart * theirs).sum(axis=1)) / determinant
    there = (mixed * here - (apart * theirs).sum(axis=1)) / other
    gaps = np.linalg.norm(here[:, None] * along - apart - there[:, None] * theirs, axis=1)
    meets = (gaps < _TOUCHING) & (np.abs(there - 0.5) < 0.5 + _TOUCHING) & (np.abs(here - 0.5) < 0.5 - _TOUCHING)
    return np.unique(np.append(here[meets], [0, 1]).round(6))


def members_of(struts: Array) -> Members:
    """`struts` is [strut, end, axis]; they may cross, and repeat on opposite faces."""
    if len(struts) > _MOST_STRUTS:
        raise InputError(f"the cell has over {_MOST_STRUTS} struts, which are too many to tell apart")
    struts, ndim = _in_cell(struts), struts.shape[2]
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=ndim)))
    around = (struts + shifts[:, None, None]).reshape(-1, 2, ndim)
    pieces = [
        (start + low * (end - start), start + high * (end - start))
        for start, end in struts
        for low, high in itertools.pairwise(_junctions(start, end - start, around))
    ]
    ends = _in_cell(np.array([sorted(piece, key=lambda point: tuple(point.round(5))) for piece in pieces]))
    ends = ends[np.unique(ends.round(5) + 0.0, axis=0, return_index=True)[1]]
    along = ends[:, 1] - ends[:, 0]
    backwards = -(along / np.linalg.norm(along, axis=1, keepdims=True)).round(4) + 0.0
    directions, family = np.unique(backwards, axis=0, return_inverse=True)
    nodes = np.unique(ends.reshape(-1, ndim).round(5) % 1 + 0.0, axis=0)
    return Members(ends, family.ravel(), -directions, nodes)
