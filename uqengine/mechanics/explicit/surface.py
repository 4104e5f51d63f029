"""The facets that take part in self-contact."""

from typing import NamedTuple

import numpy as np

from uqengine.mechanics.explicit.mesh import CORNERS, HexMesh, incidence, padded
from uqkernels import explicit as layout
from uqkernels.arrays import Array

_STEPS = np.eye(3, dtype=np.int32)
_SIDES = [(axis, side) for axis in range(3) for side in (0, 1)]


class Facets(NamedTuple):
    nodes: Array
    """[facet, 4]"""
    constants: Array
    """[facet, quantity], as in `uqkernels.explicit`."""
    at_node: Array
    """[node, slot]: the facets around each node, and then −1."""


class Surface:
    """The exposed faces of the voxels that are at least half full, so that a grey surface touches where it truly lies.

    In a member that is thinner than a voxel, half of the fullest voxel nearby is enough.
    """

    def __init__(self, mesh: HexMesh, moduli: Array) -> None:
        """`moduli` holds each element's penalty stiffness, were its voxel full."""
        self._mesh, self._own = mesh, mesh.neighbours(np.zeros(3, np.int32))
        self._across = [mesh.neighbours((2 * side - 1) * _STEPS[axis]) for axis, side in _SIDES]
        self._stiffness = moduli * mesh.share
        fullest = self._per_voxel(mesh.share)
        for low, high in zip(self._across[::2], self._across[1::2], strict=True):
            fullest[:-1] = np.maximum(fullest[:-1], np.maximum(fullest[low], fullest[high]))
        self._least_share = 0.5 * fullest

    def _per_voxel(self, values: Array) -> Array:
        """Sums, at each voxel's first element. One more zero stands for the missing neighbour, −1."""
        return np.bincount(self._own, values, len(values) + 1)

    def core(self, is_intact: Array) -> Array:
        """True at the first element of each voxel inside the surface."""
        filled = self._per_voxel(self._mesh.share * is_intact)
        return np.asarray((filled > 0) & (filled >= self._least_share))[:-1]

    def facets(self, is_intact: Array) -> Facets:
        mesh, inside, stiffness = self._mesh, np.append(self.core(is_intact), False), self._per_voxel(self._stiffness)
        nodes, constants = [], []
        for (axis, side), across in zip(_SIDES, self._across, strict=True):
            chosen = np.flatnonzero(inside[:-1] & ~inside[across])
            # In this order the edges' cross product points out of the solid.
            first, second = _STEPS[(axis + 2 - side) % 3], _STEPS[(axis + 1 + side) % 3]
            offsets = side * _STEPS[axis] + np.array([0 * first, first, second, first + second])
            nodes.append(mesh.corners[chosen][:, offsets @ [4, 2, 1]])
            centres = (mesh.voxels[chosen] + offsets.mean(axis=0)) * mesh.edges
            edges = np.tile(np.concatenate([first * mesh.edges, second * mesh.edges]), (len(chosen), 1))
            constants.append(np.column_stack([centres, edges, stiffness[chosen] / mesh.edges[axis]]).astype(np.float32))
        # Facets that are close in space are then close in memory.
        order = np.argsort(np.concatenate(nodes)[:, 0], kind="stable")
        corners = np.concatenate(nodes)[order]
        at_node = incidence(corners, len(mesh.points), layout.FACETS_AT_NODE) // 4
        return Facets(padded(corners), padded(np.concatenate(constants)[order]), at_node)

    def overlap(self, displacement: Array, is_intact: Array) -> float:
        """The share of the voxels whose centre lies inside another voxel that was not its neighbour.

        It measures penetration without the contact algorithm, so it also sees what that has missed.
        """
        from scipy.spatial import KDTree

        mesh, chosen = self._mesh, np.flatnonzero(self.core(is_intact))
        if len(chosen) < 2:
            return 0.0
        moved = displacement[mesh.corners[chosen]]
        centres = (mesh.voxels[chosen] + 0.5) * mesh.edges + moved.mean(axis=1)
        frames = np.diag(mesh.edges) + np.einsum("eci,cj->eij", moved, (CORNERS - 0.5) / 2, optimize=True)
        frames[np.abs(np.linalg.det(frames)) < 1e-6] = 1e-2 * np.eye(3)
        periods = np.array([*mesh.box[:2], 0]) if mesh.is_periodic else np.zeros(3)
        wraps = periods > 0
        centres[:, wraps] = centres[:, wraps] % periods[wraps] % periods[wraps]
        _, nearest = KDTree(centres, boxsize=periods if wraps.any() else None).query(centres, min(5, len(chosen)))

        def shortest(offsets: Array) -> Array:
            offsets[:, wraps] -= periods[wraps] * np.rint(offsets[:, wraps] / periods[wraps])
            return offsets

        inverses, is_inside = np.linalg.inv(frames), np.zeros(len(chosen), bool)
        for other in nearest.T:
            local = np.einsum("eij,ej->ei", inverses[other], shortest(centres - centres[other]))
            at_first = shortest((mesh.voxels[chosen] - mesh.voxels[chosen[other]]) * mesh.edges) / mesh.edges
            is_inside |= (np.abs(local).max(axis=1) < 0.5) & (np.abs(at_first).max(axis=1) > 1.5)
        return float(is_inside.mean())
