"""The solver's view of a device: a mesh of one-point hexahedra and the fields on it."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.faces import Faces, node_shape
from uqkernels.law import PLASTIC_STRAIN, MaterialLaw


class Balance(NamedTuple):
    """Volume averages at a trial increment. g is the nodal force and G the Green operator."""

    stress: Array
    work: float
    """σ:Δε."""
    slope: float
    """g·direction."""
    overlap: float
    """g·gradient."""
    residual: float
    """g·Gg."""


class Mesh(ABC):
    """Holds the increment of displacement and the work fields of conjugate gradients, in one layout.

    The layout is the device's own, and may leave out nodes that touch no solid.

    A device builds one from its `filling`, the material `law`, the voxel's edges, the reference medium's
    (λ + μ)/(λ + 2μ) at μ = 1, and its `faces`. Tensors are Voigt, with engineering shear strain.

    The filling is either uint16 indices [x, y, z], or floats [index, x, y, z]: each material's share of each
    voxel. Such parts of a voxel have its strain, and each carries its share of its own stress.
    """

    increment: DeviceArray
    direction: DeviceArray
    gradient: DeviceArray
    """The preconditioned force at the last accepted point."""

    def __init__(self, filling: DeviceArray, law: MaterialLaw, spacing: Spacing, faces: Faces) -> None:
        nx, ny, nz = filling.shape[-3:]
        self.voxels: Shape = (nx, ny, nz)
        self.nodes, self.size = node_shape(self.voxels, faces), math.prod(self.voxels)
        self.spacing, self.faces, self.state_size = spacing, faces, law.state_size
        self.parts = len(filling) if filling.dtype.kind == "f" else 0
        """Of each voxel; none if the filling is of indices."""

    @abstractmethod
    def hold(self, faces: Faces) -> None:
        """Changes how the faces are held. The periodic axes must stay the same."""

    @abstractmethod
    def balance(self, strain: Array, plastic: bool) -> Balance:
        """Evaluates the increment with this mean strain, and keeps Gg for `advance`.

        The increment is added to the state if `plastic`, and to an unloaded linear material if not.
        """

    @abstractmethod
    def advance(self, blend: float, shift: float, momentum: float, step: float) -> None:
        """In this order:

        gradient  ← (1 − blend)·gradient + blend·Gg
        increment ← increment + shift·direction
        direction ← momentum·direction − gradient
        increment ← increment + step·direction
        """

    @abstractmethod
    def commit(self, strain: Array) -> None:
        """Moves the state to the end of the increment."""

    @abstractmethod
    def work_on(self, strain: Array, other_strain: Array, displacement: DeviceArray) -> float:
        """The mean work of the linear material's stress at the increment, on another mean strain and displacement."""

    @abstractmethod
    def work_in(self, strain: Array, chosen: Array) -> float:
        """What the linear materials with these indices add to the mean σ:Δε, at the increment."""

    @abstractmethod
    def local_state(self) -> DeviceArray:
        """A copy of the law's state, [quantity, x, y, z]."""

    def nodal_increment(self) -> DeviceArray:
        """A copy of the increment as [component, x, y, z], which is its layout unless the device has another."""
        return self.increment.copy()

    def set_increment(self, nodal: DeviceArray) -> None:
        self.increment[...] = nodal

    def _merged(self, state: DeviceArray, shares: DeviceArray | None) -> DeviceArray:
        """The voxels' means, from a state [part, quantity, x, y, z] whose stresses are already weighted."""
        inside: Any = (..., *(slice(n) for n in self.voxels))
        merged = state[inside].sum(axis=0)
        if shares is not None:
            merged[PLASTIC_STRAIN] = (state[:, PLASTIC_STRAIN][inside] * shares[inside]).sum(axis=0)
        return merged
