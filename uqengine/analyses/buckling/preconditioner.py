"""A coarse model of the bricks, in which clumps of voxels move as rigid bodies.

It holds the bending of whole struts, which makes a slender lattice slow to solve by local corrections alone.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from uqengine.analyses.buckling.elements import Elements, phases
from uqkernels.arrays import Array

_SMALLEST_EDGE = 3
_MOST_IN_A_LAYER = 70
"""The cost of factoring the coarse model grows as the cube of this."""
_SHIFT = 1e-11
"""Makes it regular, though a periodic body can drift and a clump of one node cannot turn."""


def _clumps(kept: Array) -> tuple[Array, int]:
    """The clump of each element: the connected pieces within cubes. Also the edge of those."""
    places = np.argwhere(kept)
    for edge in itertools.count(_SMALLEST_EDGE):
        apart = tuple((places + places // edge).T)
        spread = np.zeros([n + n // edge for n in kept.shape], bool)
        spread[apart] = True
        pieces, count = scipy.ndimage.label(spread)
        if count <= _MOST_IN_A_LAYER * max(kept.shape) / edge or edge >= max(kept.shape):
            break
    return pieces[apart] - 1, edge


def _rigid_motions(arms: Array, clumps: Array, count: int) -> scipy.sparse.csr_array:
    """From the clumps' shifts and turns to the displacements [point, axis] at these arms from their centres."""
    ndim = arms.shape[1]
    planes = list(itertools.combinations(range(ndim), 2))
    blocks = np.zeros((len(arms), ndim, ndim + len(planes)))
    blocks[:, :, :ndim] = np.eye(ndim)
    for turn, (i, j) in enumerate(planes, start=ndim):
        blocks[:, i, turn], blocks[:, j, turn] = -arms[:, j], arms[:, i]
    shape = ndim * len(arms), blocks.shape[2] * count
    motions = scipy.sparse.bsr_array((blocks, clumps, np.arange(len(arms) + 1)), shape).tocsr()
    motions.eliminate_zeros()
    return motions


class AggregationPreconditioner:
    """The stiffness is summed once for all waves. In it, a clump's copies beyond the faces are clumps of their own."""

    def __init__(self, bricks: Elements) -> None:
        of_elements, self._edge = _clumps(bricks.kept)
        ndim, slots = bricks.ndim, np.flatnonzero(bricks.nodes >= 0)
        nodes = bricks.nodes[slots]
        # A node moves with the clump of its stiffest element.
        order = np.argsort(-np.sum(list(bricks.moduli.values()), axis=0)[slots >> ndim], kind="stable")
        owners = slots[order[np.unique(nodes[order], return_index=True)[1]]]
        clumps = np.unique(of_elements[owners >> ndim], return_inverse=True)[1]
        self._count, self._freedoms = int(clumps.max()) + 1, ndim * (ndim + 1) // 2
        places = bricks.places[owners] * bricks.edges
        centres = np.column_stack([np.bincount(clumps, along) / np.bincount(clumps) for along in places.T])
        arms = (places - centres[clumps]) / self._edge
        self._motions, self._node_shifts = _rigid_motions(arms, clumps, self._count), bricks.shifts[owners]

        kinds = (self._count, *[3] * ndim)
        codes = np.ravel_multi_index((clumps[nodes], *(bricks.shifts[slots] - self._node_shifts[nodes] + 1).T), kinds)
        found, copies = np.unique(codes, return_inverse=True)
        self._originals, *shifts = np.unravel_index(found, kinds)
        self._copy_shifts = np.column_stack(shifts) - 1
        self._stiffness = self._summed(bricks, slots, arms[nodes], copies)
        self._scale = np.repeat(np.bincount(clumps, bricks.diagonal.mean(axis=1)), self._freedoms)

    def _summed(self, bricks: Elements, slots: Array, arms: Array, copies: Array) -> scipy.sparse.csr_array:
        all_arms, all_copies = np.zeros(bricks.places.shape), np.zeros(len(bricks.places), int)
        all_arms[slots], all_copies[slots] = arms, copies
        is_free = scipy.sparse.diags_array(np.repeat(bricks.nodes >= 0, bricks.ndim).astype(float))
        motions = (is_free @ _rigid_motions(all_arms, all_copies, len(self._originals))).tocsr()
        return sum(motions[rows].T @ (chunk @ motions[rows]) for rows, chunk in bricks.stiffness_in_chunks())

    def solver(self, wave: Array) -> Callable[[Array], Array]:
        """From forces to the displacements that the clumps answer with, both [node, axis]."""
        copies = np.arange(len(self._originals))
        ties = scipy.sparse.csr_array((phases(self._copy_shifts, wave), (copies, self._originals)))
        ties = scipy.sparse.kron(ties, scipy.sparse.eye_array(self._freedoms), format="csr")
        matrix = ties.conj().T @ self._stiffness @ ties + scipy.sparse.diags_array(_SHIFT * self._scale)
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        turned = np.repeat(phases(-self._node_shifts, wave), self._node_shifts.shape[1])
        spreading = (scipy.sparse.diags_array(turned) @ self._motions).tocsr()
        summing = spreading.conj().T

        def solve(forces: Array) -> Array:
            # Only one layer of elements in each clump can give way, which makes the model that much too stiff.
            return np.asarray(spreading @ (self._edge * factors.solve(summing @ forces.ravel()))).reshape(forces.shape)

        return solve
