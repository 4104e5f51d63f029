"""The aggregation preconditioner: a coarse model in which aggregates of voxels move as rigid bodies.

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
"""Makes it regular, though a periodic body can drift and an aggregate of one node cannot turn."""


def _aggregates(kept: Array) -> tuple[Array, int]:
    """The aggregate of each element: the connected pieces within cubes. Also the edge of those."""
    places = np.argwhere(kept)
    for edge in itertools.count(_SMALLEST_EDGE):
        apart = tuple((places + places // edge).T)
        spread = np.zeros([n + n // edge for n in kept.shape], bool)
        spread[apart] = True
        pieces, count = scipy.ndimage.label(spread)
        if count <= _MOST_IN_A_LAYER * max(kept.shape) / edge or edge >= max(kept.shape):
            break
    return pieces[apart] - 1, edge


def _rigid_motions(arms: Array, aggregates: Array, count: int) -> scipy.sparse.csr_array:
    """From the aggregates' shifts and turns to the displacements [point, axis] at these arms from their centres."""
    ndim = arms.shape[1]
    planes = list(itertools.combinations(range(ndim), 2))
    blocks = np.zeros((len(arms), ndim, ndim + len(planes)))
    blocks[:, :, :ndim] = np.eye(ndim)
    for turn, (i, j) in enumerate(planes, start=ndim):
        blocks[:, i, turn], blocks[:, j, turn] = -arms[:, j], arms[:, i]
    shape = ndim * len(arms), blocks.shape[2] * count
    motions = scipy.sparse.bsr_array((blocks, aggregates, np.arange(len(arms) + 1)), shape).tocsr()
    motions.eliminate_zeros()
    return motions


class AggregationPreconditioner:
    """The stiffness is summed once for all wave vectors. In it, each periodic copy is an aggregate of its own."""

    def __init__(self, elements: Elements) -> None:
        of_elements, self._edge = _aggregates(elements.kept)
        ndim, slots = elements.ndim, np.flatnonzero(elements.nodes >= 0)
        nodes = elements.nodes[slots]
        # A node moves with the aggregate of its stiffest element.
        order = np.argsort(-np.sum(list(elements.moduli.values()), axis=0)[slots >> ndim], kind="stable")
        owners = slots[order[np.unique(nodes[order], return_index=True)[1]]]
        aggregates = np.unique(of_elements[owners >> ndim], return_inverse=True)[1]
        self._count, self._freedoms = int(aggregates.max()) + 1, ndim * (ndim + 1) // 2
        places = elements.places[owners] * elements.edges
        centres = np.column_stack([np.bincount(aggregates, along) / np.bincount(aggregates) for along in places.T])
        arms = (places - centres[aggregates]) / self._edge
        self._motions, self._node_shifts = _rigid_motions(arms, aggregates, self._count), elements.shifts[owners]

        kinds = (self._count, *[3] * ndim)
        codes = np.ravel_multi_index(
            (aggregates[nodes], *(elements.shifts[slots] - self._node_shifts[nodes] + 1).T), kinds
        )
        found, copies = np.unique(codes, return_inverse=True)
        self._originals, *shifts = np.unravel_index(found, kinds)
        self._copy_shifts = np.column_stack(shifts) - 1
        self._stiffness = self._summed(elements, slots, arms[nodes], copies)
        self._scale = np.repeat(np.bincount(aggregates, elements.diagonal.mean(axis=1)), self._freedoms)

    def _summed(self, elements: Elements, slots: Array, arms: Array, copies: Array) -> scipy.sparse.csr_array:
        all_arms, all_copies = np.zeros(elements.places.shape), np.zeros(len(elements.places), int)
        all_arms[slots], all_copies[slots] = arms, copies
        is_free = scipy.sparse.diags_array(np.repeat(elements.nodes >= 0, elements.ndim).astype(float))
        motions = (is_free @ _rigid_motions(all_arms, all_copies, len(self._originals))).tocsr()
        return sum(motions[rows].T @ (chunk @ motions[rows]) for rows, chunk in elements.stiffness_in_chunks())

    def solver(self, wave: Array) -> Callable[[Array], Array]:
        """From forces to the displacements that the aggregates answer with, both [node, axis]."""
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
            # Only one layer of elements in each aggregate can give way, which makes the model that much too stiff.
            return np.asarray(spreading @ (self._edge * factors.solve(summing @ forces.ravel()))).reshape(forces.shape)

        return solve
