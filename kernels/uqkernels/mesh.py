"""The solver's view of a device: a periodic mesh of one-point hexahedra and the fields on it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing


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

    A device builds one from `phase` (uint16 indices), `materials`, the voxel's edges, and the reference
    medium's (λ + μ)/(λ + 2μ) at μ = 1. Tensors are Voigt, with engineering shear strain.

    `materials[0, index]` is λ, μ, a, b: the flow stress is a + b·p at plastic strain p. Each further
    `materials[n, index]` is 0, p₀, a, b, for the piece of the hardening curve that starts at p₀.
    """

    increment: DeviceArray
    direction: DeviceArray
    gradient: DeviceArray
    """The preconditioned force at the last accepted point."""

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
    def force_product(self, strain: Array, displacement: DeviceArray) -> float:
        """The mean of g·displacement, for the linear material at the increment."""

    @abstractmethod
    def local_state(self) -> Array:
        """Six stresses and the accumulated plastic strain, (7, nx, ny, nz), on the host."""


def gradient_symbols(shape: Shape, spacing: Spacing, length: int) -> Array:
    """2 sin(θ/2)/h and cos(θ/2) for each axis and frequency, (3, 2, length), padded with zeros.

    The one-point gradient's symbol is k_x = 2 sin(θx/2) cos(θy/2) cos(θz/2)/hx, and so on. The cosine is
    exactly zero at Nyquist, so that modes without strain are dropped rather than amplified.
    """
    symbols = np.zeros((3, 2, length))
    for axis, (n, h) in enumerate(zip(shape, spacing, strict=True)):
        half_turns = np.arange(n) / n
        symbols[axis, 0, :n] = 2 * np.sin(np.pi * half_turns) / h
        symbols[axis, 1, :n] = np.sin(np.pi * (0.5 - half_turns))
    return symbols
