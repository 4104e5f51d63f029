"""How a mesh's triangles join: consistent winding, shells and holes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uqengine.microstructure.drawings.rays import area_vectors
from uqkernels.arrays import Array

_WELD = 1e-3
"""Of the median edge. Corners at an open edge that are nearer than this count as one."""
_MOST_ROUNDS = 20


def _groups(count: int, first: Array, second: Array) -> Array:
    """Labels from 0 for items that these pairs link."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], int)


def _numbered_rows(rows: Array) -> Array:
    """Equal rows get equal numbers."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), int)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers


class _Sides(NamedTuple):
    """The three sides of each triangle in turn."""

    ends: Array
    edges: Array
    signs: Array
    """Whether it runs with its edge or against it. In a closed, consistent mesh, they add up to 0 on every edge."""

    @classmethod
    def of(cls, faces: Array) -> "_Sides":
        ends = np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()])
        edges = np.unique(ends.min(axis=1) << 32 | ends.max(axis=1), return_inverse=True)[1]
        return cls(ends, edges, np.sign(ends[:, 1] - ends[:, 0]))

    @property
    def is_odd(self) -> Array:
        return np.asarray(np.bincount(self.edges)[self.edges] % 2 == 1)

    def pairs(self) -> tuple[Array, Array]:
        """The sides that meet at edges which exactly two triangles share."""
        shared = np.flatnonzero(np.bincount(self.edges)[self.edges] == 2)
        shared = shared[np.argsort(self.edges[shared], kind="stable")]
        return shared[::2], shared[1::2]


def _welded(corners: Array) -> Array:
    """[triangle, corner] → the number of its vertex."""
    points = corners.reshape(-1, 3)
    vertices = _numbered_rows(points)
    is_odd = _Sides.of(vertices.reshape(-1, 3)).is_odd
    if is_odd.any():
        loose, places = np.unique(vertices[is_odd], return_index=True)
        places = points[is_odd][places]
        reach = _WELD * np.median(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1))
        _, nearest = KDTree(places).query(places, 8, distance_upper_bound=reach)
        own, rank = np.nonzero(nearest < len(loose))
        vertices = _groups(vertices.max() + 1, loose[own], loose[nearest[own, rank]])[vertices]
    return vertices.reshape(-1, 3)


def _needed(faces: Array) -> Array:
    """The triangles without those that have collapsed, and without repeats if these leave edges open."""
    proper = np.flatnonzero((faces != np.roll(faces, 1, axis=1)).all(axis=1))
    if not len(proper) or not (odd := _Sides.of(faces[proper]).is_odd.sum()):
        return proper
    single = proper[np.sort(np.unique(_numbered_rows(np.sort(faces[proper], axis=1)), return_index=True)[1])]
    return single if _Sides.of(faces[single]).is_odd.sum() < odd / 2 else proper


def _against_neighbours(sides: _Sides, areas: Array) -> tuple[Array, Array]:
    """The triangles that are wound against the greater part of their patch, and each triangle's patch."""
    count, (first, second) = len(areas), sides.pairs()
    # Each triangle is there twice, as drawn and turned over. A link joins those that agree.
    clash = count * (sides.signs[first] == sides.signs[second])
    near, far = first // 3, second // 3
    labels = _groups(2 * count, np.r_[near, near + count], np.r_[far + clash, far + count - clash])
    drawn, turned = labels[:count], labels[count:]
    support = np.bincount(drawn, areas, 2 * count)
    is_flipped = (support[turned] > support[drawn]) | ((support[turned] == support[drawn]) & (turned < drawn))
    return is_flipped, np.unique(np.minimum(drawn, turned), return_inverse=True)[1]


def _against_junctions(sides: _Sides, patches: Array, areas: Array) -> Array:
    """The patches to turn over, so that edges of more than two triangles balance. Small patches give way first."""
    rank = np.argsort(np.argsort(np.bincount(patches, areas), kind="stable"))
    shares = coo_array((sides.signs, (np.repeat(patches, 3), sides.edges)))
    shares.sum_duplicates()
    shares.eliminate_zeros()
    (patch, edge), is_flipped = shares.coords, np.zeros(len(rank), bool)
    for _ in range(_MOST_ROUNDS):
        share = np.where(is_flipped[patch], -shares.data, shares.data)
        net = np.bincount(edge, share)[edge]
        gains = np.bincount(patch, np.abs(net) - np.abs(net - 2 * share), len(rank)) > 0
        if not gains.any():
            break
        smallest = np.full(shares.shape[1], len(rank))
        np.minimum.at(smallest, edge[gains[patch]], rank[patch[gains[patch]]])
        gains[patch[smallest[edge] < rank[patch]]] = False
        is_flipped ^= gains
    return is_flipped


def turned_over(triangles: Array, which: Array) -> Array:
    return np.where(which.reshape(-1, *[1] * (triangles.ndim - 1)), triangles[:, ::-1], triangles)


class Holes(NamedTuple):
    caps: Array
    """Triangles that fan out from the middle of each hole."""
    hole: Array
    """Of each of these."""
    neighbour: Array
    """The triangle of the mesh that each adjoins."""


class Topology:
    """A mesh whose neighbouring triangles have been wound alike."""

    def __init__(self, corners: Array) -> None:
        faces = _welded(corners)
        self.kept = _needed(faces)
        self.corners, self._faces = corners[self.kept], faces[self.kept]
        if len(self.kept):
            areas = np.linalg.norm(area_vectors(self.corners), axis=1)
            is_flipped, self._patches = _against_neighbours(_Sides.of(self._faces), areas)
            sides = _Sides.of(turned_over(self._faces, is_flipped))
            is_flipped ^= _against_junctions(sides, self._patches, areas)[self._patches]
            self.corners, self._faces = turned_over(self.corners, is_flipped), turned_over(self._faces, is_flipped)
            self._sides = _Sides.of(self._faces)

    def shells(self) -> Array:
        """Of each triangle. A closed patch is a shell, and open patches that share a vertex form one together."""
        sides, patches, count = self._sides, np.repeat(self._patches, 3), self._patches.max() + 1
        own_edges = np.unique(patches << 32 | sides.edges, return_inverse=True)[1]
        is_rim = np.bincount(own_edges, sides.signs)[own_edges] != 0
        labels = _groups(count + self._faces.max() + 1, patches[is_rim], count + sides.ends[is_rim, 0])
        return np.unique(labels[self._patches], return_inverse=True)[1]

    def holes(self) -> Holes:
        sides = self._sides
        net = np.bincount(sides.edges, sides.signs).astype(int)
        rim = np.flatnonzero(net[sides.edges] * sides.signs > 0)
        rim = rim[np.unique(sides.edges[rim], return_index=True)[1]]
        rim = np.repeat(rim, np.abs(net[sides.edges[rim]]))
        start, end = self.corners[rim // 3, rim % 3], self.corners[rim // 3, (rim + 1) % 3]
        loops = _groups(self._faces.max() + 1, *sides.ends[rim].T)[sides.ends[rim, 0]]
        hole = np.unique(loops, return_inverse=True)[1]
        middles = np.column_stack([np.bincount(hole, part) / np.bincount(hole) for part in start.T])
        return Holes(np.stack([end, start, middles[hole]], axis=1), hole, rim // 3)
