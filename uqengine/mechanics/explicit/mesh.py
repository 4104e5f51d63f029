"""The solid voxels of an image as lists of hexahedra and nodes. Empty space takes no memory and no work.

The platens close along the mesh's z axis, and its unit of length is the voxel's shortest edge.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from uqkernels.arrays import Array
from uqkernels.explicit import BLOCK

CORNERS = np.array(list(np.ndindex(2, 2, 2)))
FAINTEST_SHARE = 0.05
"""Voxels with less solid than this are left out."""
_SHORT = 3
_WAVES, _SHORTEST_WAVE = 24, 8


def padded(values: Array, fill: float = 0) -> Array:
    """With its first axis filled up to whole blocks."""
    spare = [(0, -len(values) % BLOCK)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, spare, constant_values=fill)


def blocked(values: Array, fill: float = 0) -> Array:
    """[item, quantity] as [block, quantity, lane]."""
    return np.ascontiguousarray(padded(values, fill).reshape(-1, BLOCK, values.shape[1]).transpose(0, 2, 1))


def incidence(nodes: Array, node_count: int, width: int) -> Array:
    """[node, width]: the places in `nodes.flat` that name each node, and then −1."""
    order = np.argsort(nodes, axis=None, kind="stable").astype(np.int32)
    named, counts = nodes.ravel()[order], np.bincount(nodes.ravel(), minlength=node_count)
    table = np.full((node_count, width), -1, np.int32)
    table[named, np.arange(len(order)) - (counts.cumsum() - counts)[named]] = order
    return table


@dataclass(frozen=True)
class HexMesh:
    """A grey voxel between two solids has two elements, one for each."""

    shape: tuple[int, ...]
    edges: Array
    is_periodic: bool
    """Along x and y."""
    is_plane: bool
    """If so, it is one periodic layer along y, which is plane strain."""
    voxels: Array
    """[element, axis], in the order of the image."""
    phase: Array
    """Each element's material."""
    share: Array
    """Of its voxel."""

    @classmethod
    def of(cls, filling: Array, is_solid: Array, edges: Array, is_periodic: bool, is_plane: bool = False) -> "HexMesh":
        """`filling` is each voxel's material, or [material, x, y, z] of shares."""
        if filling.ndim == 3:
            voxels = np.argwhere(is_solid[filling])
            phase, share = filling[tuple(voxels.T)], np.ones(len(voxels))
        else:
            found = np.argwhere(np.moveaxis(filling >= FAINTEST_SHARE, 0, -1))
            voxels, phase = found[:, :3], found[:, 3]
            share = filling[(phase, *voxels.T)]
        shape, voxels = filling.shape[-3:], voxels.astype(np.int32)
        return cls(shape, edges / edges.min(), is_periodic, is_plane, voxels, phase, share)

    @property
    def box(self) -> Array:
        return np.asarray(self.shape * self.edges)

    @property
    def height(self) -> float:
        return float(self.box[2])

    @property
    def voxel_volume(self) -> float:
        return float(self.edges.prod())

    @property
    def sideways(self) -> Array:
        """1 for the axes across the load along which it can move."""
        return np.array([1, not self.is_plane, 0])

    def _keys(self, points: Array) -> Array:
        """A number for each point of the grid, or one step outside it. Periodic copies have the same."""
        x, y, z = points.astype(np.int64).T
        if self.is_periodic:
            x = x % self.shape[0]
        if self.is_periodic or self.is_plane:
            y = y % self.shape[1]
        return np.asarray(((x + 1) * (self.shape[1] + 2) + y + 1) * (self.shape[2] + 2) + z + 1)

    @cached_property
    def _node_keys(self) -> Array:
        return np.unique(np.concatenate([self._keys(self.voxels + corner) for corner in CORNERS]))

    @cached_property
    def corners(self) -> Array:
        """[element, corner]: its nodes."""
        found = [np.searchsorted(self._node_keys, self._keys(self.voxels + corner)) for corner in CORNERS]
        return np.stack(found, axis=1, dtype=np.int32)

    @cached_property
    def points(self) -> Array:
        """[node, axis]: its place in the undeformed image."""
        indices = np.unravel_index(self._node_keys, [n + 2 for n in self.shape])
        return np.asarray((np.stack(indices, axis=1) - 1) * self.edges)

    @cached_property
    def _voxel_keys(self) -> Array:
        return self._keys(self.voxels)

    def neighbours(self, step: Array) -> Array:
        """For each element, the first element of the voxel that lies `step` further, or −1."""
        wanted = self._keys(self.voxels + step)
        found = np.searchsorted(self._voxel_keys, wanted).clip(max=len(wanted) - 1)
        return np.where(self._voxel_keys[found] == wanted, found, -1).astype(np.int32)

    @cached_property
    def platens_reached(self) -> Array:
        """For each node, how many of the two platens its connected component touches."""
        first, others = np.repeat(self.corners[:, 0], 7), self.corners[:, 1:].ravel()
        links = scipy.sparse.coo_array((np.ones(len(first), bool), (first, others)), (len(self.points),) * 2)
        _, component = scipy.sparse.csgraph.connected_components(links, directed=False)
        ends = (component[self.points[:, 2] == level] for level in (0, self.height))
        return np.sum([np.isin(component, end) for end in ends], axis=0)  # type: ignore[no-any-return]

    def imperfection(self, amplitude: float) -> Array:
        """A stress-free sideways displacement of the nodes, the same in every run.

        A bow of `amplitude` times the height and a sway of half that let the whole specimen buckle. Shorter waves,
        whose amplitude falls with their length, do so for its members. A short solid block has none,
        since without friction any flaw would make it shear off.
        """
        width = self.box[self.sideways > 0].min()
        if len(self.phase) == math.prod(self.shape) and np.ptp(self.phase) == 0 and self.height <= _SHORT * width:
            return np.zeros_like(self.points)
        places, random = self.points / self.box, np.random.default_rng(0)
        bow, sway = np.sin(np.pi * places[:, 2]) ** 2, 0.5 * np.sin(0.5 * np.pi * places[:, 2]) ** 2
        sideways = np.outer(bow, [0.8, 0.6]) + np.outer(sway, [-0.6, 0.8])
        for _ in range(_WAVES):
            numbers = random.integers([-_SHORTEST_WAVE, -_SHORTEST_WAVE, 1], _SHORTEST_WAVE + 1)
            numbers[:2] = np.rint(numbers[:2] * self.box[:2] / self.box.max())
            size = 0.2 / np.linalg.norm(numbers * self.height / self.box)
            sideways += np.outer(np.sin(2 * np.pi * (places @ numbers + random.random())), size * random.normal(size=2))
        return np.asarray(np.pad(amplitude * self.height * sideways, [(0, 0), (0, 1)]) * self.sideways)
