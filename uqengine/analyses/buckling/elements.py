"""The voxels as hexahedral elements that can bend, for buckling.

The solver's one-point elements have hourglass modes, which cost no energy and would buckle under any load. These
are fully integrated, with Wilson's incompatible modes: they have none, and are exact in pure bending.
All arrays over elements, slots or nodes are on one device, and so are the sparse matrices.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import Library, library_of, on_host

SparseMatrix: TypeAlias = Any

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


def even_rows(values: DeviceArray, columns: DeviceArray, width: int) -> SparseMatrix:
    """From [row…, entry], with equally many entries in each row. The columns broadcast against the values."""
    library = library_of(values)
    starts = library.xp.arange(0, values.size + 1, values.shape[-1])
    columns = library.xp.ascontiguousarray(library.xp.broadcast_to(columns, values.shape))
    return library.sparse_matrix(values.ravel(), columns.ravel(), starts, width)


def block_diagonal(blocks: DeviceArray) -> SparseMatrix:
    count, size, _ = blocks.shape
    return even_rows(blocks, library_of(blocks).xp.arange(count * size).reshape(count, 1, size), count * size)


def adjoint(matrix: SparseMatrix) -> SparseMatrix:
    return matrix.conj().T.tocsr()


def phases(shifts: DeviceArray, wave: Array) -> DeviceArray:
    """exp(2πi·shift·wave). Real where it can be, which halves the work."""
    library = library_of(shifts)
    angles = 2 * np.pi * (shifts.astype(float) @ library.to_device(wave, float))
    return library.xp.exp(1j * angles) if np.any(2 * wave % 1) else library.xp.cos(angles)


@dataclass(frozen=True)
class Elements:
    """A corner of an element is a slot. Slots are numbered by element, then by corner."""

    kept: DeviceArray
    """True in the voxels that are elements."""
    edges: Array
    moduli: dict[float, DeviceArray]
    """By Poisson's ratio: what the materials with it add to each element's modulus."""
    stress: DeviceArray
    """[element, i, j]."""
    platen_axis: int | None
    """Without one, the box is periodic."""

    @property
    def ndim(self) -> int:
        return len(self.edges)

    @property
    def library(self) -> Library:
        return library_of(self.kept)

    @cached_property
    def modulus(self) -> DeviceArray:
        return sum(self.moduli.values())

    @cached_property
    def places(self) -> DeviceArray:
        """[slot, axis], in voxels."""
        places = self.library.xp.argwhere(self.kept)[:, None] + self.library.to_device(corners(self.ndim))
        return places.reshape(-1, self.ndim).astype(np.int32)

    @cached_property
    def shifts(self) -> DeviceArray:
        """[slot, axis]: 1 where it lies in the next copy of a periodic box."""
        return ((self.places == self.library.to_device(self.kept.shape)) & (self.platen_axis is None)).astype(np.int8)

    @cached_property
    def nodes(self) -> DeviceArray:
        """Of each slot; −1 where a platen holds it."""
        xp, shape = self.library.xp, self.kept.shape
        own = tuple(self.places[:, axis] - n * self.shifts[:, axis].astype(np.int32) for axis, n in enumerate(shape))
        is_free = xp.zeros(tuple(n + 1 for n in shape), bool)
        is_free[own] = True
        if self.platen_axis is not None:
            xp.moveaxis(is_free, self.platen_axis, 0)[:: shape[self.platen_axis]] = False
        return xp.where(is_free, xp.cumsum(is_free).reshape(is_free.shape) - 1, -1)[own]

    @cached_property
    def node_count(self) -> int:
        return int(on_host(self.nodes.max())) + 1

    def gathering(self, wave: Array) -> SparseMatrix:
        """From the nodes to the slots, for a mode that turns by `wave` from one copy of the box to the next."""
        xp, is_free = self.library.xp, self.nodes >= 0
        starts = xp.pad(xp.cumsum(is_free), (1, 0))
        values = phases(self.shifts, wave)[is_free]
        return self.library.sparse_matrix(values, self.nodes[is_free], starts, self.node_count)

    @cached_property
    def _parts(self) -> list[tuple[DeviceArray, DeviceArray]]:
        return [
            (self.library.to_device(unit_stiffness(self.edges, poisson)), moduli[:, None])
            for poisson, moduli in self.moduli.items()
        ]

    def forces(self, displacements: DeviceArray) -> DeviceArray:
        """Both are [slot, axis]."""
        by_element = displacements.reshape(len(self.stress), -1)
        total: DeviceArray = None
        for matrix, moduli in self._parts:
            part = by_element @ matrix
            part *= moduli
            total = part if total is None else total + part
        return total.reshape(displacements.shape)

    @cached_property
    def diagonal(self) -> DeviceArray:
        """Of the stiffness, [node, axis]."""
        by_slot: DeviceArray = sum(moduli * matrix.ravel()[:: len(matrix) + 1] for matrix, moduli in self._parts)
        return adjoint(self.gathering(np.zeros(self.ndim))) @ by_slot.reshape(-1, self.ndim)

    def stiffness_in_chunks(self) -> Iterator[tuple[slice, SparseMatrix]]:
        """Over [slot, axis], with the slots that each chunk covers. All at once it would fill the memory."""
        for start in range(0, len(self.stress), _CHUNK):
            blocks: DeviceArray = sum(moduli[start : start + _CHUNK, None] * matrix for matrix, moduli in self._parts)
            yield slice(2**self.ndim * start, 2**self.ndim * (start + len(blocks))), block_diagonal(blocks)

    @cached_property
    def geometric_stiffness(self) -> SparseMatrix:
        """−∫ ∇Nₐ·σ·∇N_b between slots: the stiffness that the stress takes from each component of a displacement."""
        size = 2**self.ndim
        gradients = _gradients(self.edges)[:, :size]
        products = np.einsum("qai,qbj->ijab", gradients, gradients).reshape(-1, size**2) / len(gradients)
        blocks = self.stress.reshape(-1, len(products)) @ self.library.to_device(-products)
        return block_diagonal(blocks.reshape(-1, size, size))
