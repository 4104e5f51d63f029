"""The aggregation preconditioner: a coarse model in which aggregates of voxels move as rigid bodies.

It holds the bending of whole struts, which makes a slender lattice slow to solve by local corrections alone. The
coarse model has a few thousand unknowns. It is summed on the device, and factored and solved on the host.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from uqengine.analyses.buckling.elements import Elements, SparseMatrix, adjoint, even_rows, phases
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import library_of

_SMALLEST_EDGE = 3
_MOST_IN_A_LAYER = 70
"""The cost of factoring the coarse model grows as the cube of this."""
_SHIFT = 1e-11
"""Makes it regular, though a periodic body can drift and an aggregate of one node cannot turn."""


def _aggregates(kept: DeviceArray) -> tuple[DeviceArray, int]:
    """The aggregate of each element: the connected pieces within cubes. Also the edge of those."""
    library = library_of(kept)
    places = library.xp.nonzero(kept)
    for edge in itertools.count(_SMALLEST_EDGE):
        apart = tuple(along + along // edge for along in places)
        spread = library.xp.zeros(tuple(n + n // edge for n in kept.shape), bool)
        spread[apart] = True
        pieces, count = library.ndimage.label(spread)
        if count <= _MOST_IN_A_LAYER * max(kept.shape) / edge or edge >= max(kept.shape):
            break
    return pieces[apart] - 1, edge


def _rigid_motions(arms: DeviceArray, aggregates: DeviceArray, count: int, factors: DeviceArray) -> SparseMatrix:
    """From the aggregates' shifts and turns to the displacements [point, axis] at these arms from their centres.

    Each point's displacement is multiplied by its factor.
    """
    library, ndim = library_of(arms), arms.shape[1]
    planes = list(itertools.combinations(range(ndim), 2))
    # Along each axis a point follows the shift along it, and the turns in the planes that hold it.
    values, freedoms = library.xp.ones((len(arms), ndim, ndim), float), [[axis] for axis in range(ndim)]
    for turn, (i, j) in enumerate(planes, start=ndim):
        for axis, lever in ((i, -arms[:, j]), (j, arms[:, i])):
            values[:, axis, len(freedoms[axis])] = lever
            freedoms[axis].append(turn)
    columns = (ndim + len(planes)) * aggregates[:, None, None] + library.to_device(freedoms)
    return even_rows(values * factors[:, None, None], columns, (ndim + len(planes)) * count)


class AggregationPreconditioner:
    """The stiffness is summed once for all wave vectors. In it, each periodic copy is an aggregate of its own."""

    def __init__(self, elements: Elements) -> None:
        self._library = library = elements.library
        of_elements, self._edge = _aggregates(elements.kept)
        xp, ndim = library.xp, elements.ndim
        slots = xp.flatnonzero(elements.nodes >= 0)
        nodes = elements.nodes[slots]
        # A node moves with the aggregate of its stiffest element.
        order = xp.argsort(-elements.modulus[slots // 2**ndim], kind="stable")
        owners = slots[order[xp.unique(nodes[order], return_index=True)[1]]]
        used, aggregates = xp.unique(of_elements[owners // 2**ndim], return_inverse=True)
        self._count, self._freedoms = len(used), ndim * (ndim + 1) // 2
        places = elements.places[owners] * library.to_device(elements.edges)
        centres = xp.column_stack([xp.bincount(aggregates, along) / xp.bincount(aggregates) for along in places.T])
        self._arms, self._aggregates = (places - centres[aggregates]) / self._edge, aggregates
        self._node_shifts = elements.shifts[owners]

        codes = aggregates[nodes]  # With a ternary digit for each axis, which names the periodic copy.
        for shift in (elements.shifts[slots] - self._node_shifts[nodes]).T:
            codes = 3 * codes + shift + 1
        found, copies = xp.unique(codes, return_inverse=True)
        self._originals, *shifts = np.unravel_index(library.to_host(found), (self._count, *[3] * ndim))
        self._copy_shifts = np.column_stack(shifts) - 1
        self._stiffness = self._summed(elements, slots, self._arms[nodes], copies)
        scale = xp.bincount(aggregates, elements.diagonal.mean(axis=1))
        self._scale = np.repeat(library.to_host(scale), self._freedoms)

    def _summed(
        self, elements: Elements, slots: DeviceArray, arms: DeviceArray, copies: DeviceArray
    ) -> scipy.sparse.csr_array:
        xp, total = self._library.xp, None
        all_arms, all_copies = xp.zeros(elements.places.shape, float), xp.zeros(len(elements.places), int)
        all_arms[slots], all_copies[slots] = arms, copies
        for own, chunk in elements.stiffness_in_chunks():
            motions = _rigid_motions(all_arms[own], all_copies[own], len(self._originals), elements.nodes[own] >= 0)
            part = adjoint(motions) @ (chunk @ motions)
            total = part if total is None else total + part
        return scipy.sparse.csr_array(self._library.to_host(total))

    def solver(self, wave: Array) -> Callable[[DeviceArray], DeviceArray]:
        """From forces to the displacements that the aggregates answer with, both flat over [node, axis]."""
        library, copies = self._library, np.arange(len(self._originals))
        ties = scipy.sparse.csr_array((phases(self._copy_shifts, wave), (copies, self._originals)))
        ties = scipy.sparse.kron(ties, scipy.sparse.eye_array(self._freedoms), format="csr")
        matrix = ties.conj().T @ self._stiffness @ ties + scipy.sparse.diags_array(_SHIFT * self._scale)
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        spreading = _rigid_motions(self._arms, self._aggregates, self._count, phases(-self._node_shifts, wave))
        summing = adjoint(spreading)

        def solve(forces: DeviceArray) -> DeviceArray:
            # Only one layer of elements in each aggregate can give way, which makes the model that much too stiff.
            return spreading @ library.to_device(self._edge * factors.solve(library.to_host(summing @ forces)))

        return solve
