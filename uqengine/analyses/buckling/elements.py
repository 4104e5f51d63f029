"""The voxels as hexahedral elements that can bend, for buckling.

The solver's one-point elements have hourglass modes, which cost no energy and would buckle under any load. These
are fully integrated, with Wilson's incompatible modes: they have none, and are exact in pure bending.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from uqkernels.arrays import Array

_CHUNK = 4096


def corners(ndim: int) -> Array:
    """[corner, axis], each 0 or 1."""
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def _gradients(edges: Array) -> Array:
    """[Gauss point, function, axis], of the corners' shape functions and then of 1 − ξ² along each axis."""
    signs = 2 * corners(len(edges)) - 1
    points = signs / np.sqrt(3)
    factors = (1 + points[:, None] * signs) / 2
    of_corners = factors.prod(axis=2, keepdims=True) / factors * signs
    return np.asarray(np.concatenate([of_corners, -4 * points[:, None] * np.eye(len(edges))], axis=1) / edges)


def unit_stiffness(edges: Array, poisson: float) -> Array:
    """Per volume, at a modulus of 1, over [corner, axis]. 2D is plane strain."""
    ndim, gradients = len(edges), _gradients(edges)
    shear = 1 / (2 + 2 * poisson)
    products = np.einsum("qai,qbj->aibj", gradients, gradients) / len(gradients)
    full = 2 * shear * poisson / (1 - 2 * poisson) * products + shear * products.transpose(0, 3, 2, 1)
    full += shear * np.einsum("akbk,ij->aibj", products, np.eye(ndim))
    size = ndim * 2**ndim
    full = full.reshape(size + ndim**2, -1)
    coupling = full[size:, :size]
    return np.asarray(full[:size, :size] - coupling.T @ np.linalg.solve(full[size:, size:], coupling))


def block_diagonal(blocks: Array) -> scipy.sparse.csr_array:
    count = len(blocks)
    return scipy.sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()


def phases(shifts: Array, wave: Array) -> Array:
    """exp(2πi·shift·wave). Real where it can be, which halves the work."""
    angles = 2 * np.pi * (shifts @ wave)
    return np.asarray(np.exp(1j * angles) if np.any(2 * wave % 1) else np.cos(angles))


@dataclass(frozen=True)
class Elements:
    """A corner of an element is a slot. Slots are numbered by element, then by corner."""

    kept: Array
    """True in the voxels that are elements."""
    edges: Array
    moduli: dict[float, Array]
    """By Poisson's ratio: what the materials with it add to each element's modulus."""
    stress: Array
    """[element, i, j]."""
    platen_axis: int | None
    """Without one, the box is periodic."""

    @property
    def ndim(self) -> int:
        return self.kept.ndim

    @cached_property
    def places(self) -> Array:
        """[slot, axis], in voxels."""
        return np.asarray((np.argwhere(self.kept)[:, None] + corners(self.ndim)).reshape(-1, self.ndim), np.int32)

    @cached_property
    def shifts(self) -> Array:
        """[slot, axis]: 1 where it lies in the next copy of a periodic box."""
        return np.asarray((self.places == self.kept.shape) & (self.platen_axis is None), np.int8)

    @cached_property
    def nodes(self) -> Array:
        """Of each slot; −1 where a platen holds it."""
        shape = np.array(self.kept.shape)
        numbers = np.ravel_multi_index(tuple((self.places - self.shifts * shape).T), tuple(shape + 1))
        free = np.ones(len(numbers), bool)
        if self.platen_axis is not None:
            free = self.places[:, self.platen_axis] % shape[self.platen_axis] > 0
        nodes = np.full(len(numbers), -1)
        nodes[free] = np.unique(numbers[free], return_inverse=True)[1]
        return nodes

    def gathering(self, wave: Array) -> scipy.sparse.csr_array:
        """From the nodes to the slots, for a mode that turns by `wave` from one copy of the box to the next."""
        slots = np.flatnonzero(self.nodes >= 0)
        shape = len(self.nodes), self.nodes.max() + 1
        return scipy.sparse.csr_array((phases(self.shifts[slots], wave), (slots, self.nodes[slots])), shape)

    @cached_property
    def _parts(self) -> list[tuple[Array, Array]]:
        return [(unit_stiffness(self.edges, poisson), moduli[:, None]) for poisson, moduli in self.moduli.items()]

    def forces(self, displacements: Array) -> Array:
        """Both are [slot, axis]."""
        by_element = displacements.reshape(len(self.stress), -1)
        total = None
        for matrix, moduli in self._parts:
            part = by_element @ matrix
            part *= moduli
            total = part if total is None else total + part
        return np.asarray(total).reshape(displacements.shape)

    @cached_property
    def diagonal(self) -> Array:
        """Of the stiffness, [node, axis]."""
        by_slot = sum(moduli * np.diag(matrix) for matrix, moduli in self._parts)
        return np.asarray(self.gathering(np.zeros(self.ndim)).T @ np.reshape(by_slot, (-1, self.ndim)))

    def stiffness_in_chunks(self) -> Iterator[tuple[slice, scipy.sparse.csr_array]]:
        """Over [slot, axis], with the rows that each chunk covers. All at once it would fill the memory."""
        size = self.ndim * 2**self.ndim
        for start in range(0, len(self.stress), _CHUNK):
            blocks = np.sum([moduli[start : start + _CHUNK, None] * matrix for matrix, moduli in self._parts], axis=0)
            yield slice(size * start, size * (start + len(blocks))), block_diagonal(blocks)

    @cached_property
    def geometric_stiffness(self) -> scipy.sparse.csr_array:
        """−∫ ∇Nₐ·σ·∇N_b between slots: the stiffness that the stress takes from each component of a displacement."""
        gradients = _gradients(self.edges)[:, : 2**self.ndim]
        products = np.einsum("qai,qbj->ijab", gradients, gradients) / len(gradients)
        return block_diagonal(-np.tensordot(self.stress, products, 2))
