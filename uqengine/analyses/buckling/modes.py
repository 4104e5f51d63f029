"""The lowest buckling mode for one Bloch wave vector, by LOBPCG.

It maximises the inverse load factor x·Kg·x / x·K·x, where K is the stiffness and Kg is the geometric stiffness, taken
as positive in compression.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqengine.analyses.buckling.elements import Elements, adjoint
from uqengine.analyses.buckling.preconditioner import AggregationPreconditioner
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import on_host

_FEWEST_ITERATIONS = 15
_CLEAR_LEAD = 0.1
"""A wave is given up once its residual is this share of what it lacks to the lowest so far."""

Operator = Callable[[DeviceArray], DeviceArray]


@dataclass(frozen=True)
class Mode:
    wave: Array
    inverse_factor: float
    shape: DeviceArray
    """[node, axis]."""
    iterations: int
    converged: bool


def _best_mix(vectors: DeviceArray) -> tuple[float, Array]:
    """Rayleigh and Ritz's, of [x or Kx or Bx, vector, entry]. Vectors that nearly depend on others are left out."""
    stiffness, geometric_stiffness = on_host(vectors[0].conj() @ vectors[1:].transpose(0, 2, 1))
    scale = 1 / np.sqrt(np.diag(stiffness).real.clip(1e-300))
    values, axes = np.linalg.eigh(scale[:, None] * stiffness * scale)
    basis = scale[:, None] * axes[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    inverse_factors, mixes = np.linalg.eigh(basis.conj().T @ geometric_stiffness @ basis)
    return float(inverse_factors[-1]), basis @ mixes[:, -1]


class Modes:
    def __init__(self, elements: Elements, max_iterations: int) -> None:
        self.elements, self._aggregates, self._max_iterations = (
            elements,
            AggregationPreconditioner(elements),
            max_iterations,
        )

    @cached_property
    def _noise(self) -> DeviceArray:
        return self.elements.library.to_device(np.random.default_rng(0).standard_normal(self.elements.diagonal.size))

    def _operators(self, wave: Array) -> tuple[Operator, Operator]:
        """From x to (x, K·x, Kg·x); and an estimate of K's inverse."""
        elements, coarse = self.elements, self._aggregates.solver(wave)
        gather = elements.gathering(wave)
        scatter, inverse = adjoint(gather), 1 / elements.diagonal.ravel()
        geometric_stiffness = scatter @ (elements.geometric_stiffness @ gather)

        def images(flat: DeviceArray) -> tuple[DeviceArray, ...]:
            x = flat.reshape(-1, elements.ndim)
            return flat, (scatter @ elements.forces(gather @ x)).ravel(), (geometric_stiffness @ x).ravel()

        return images, lambda flat: inverse * flat + coarse(flat)

    def lowest(self, wave: Array, tolerance: float, rival: float, start: DeviceArray | None = None) -> Mode:
        """By Knyazev's locally optimal conjugate gradients. It stops early if it clearly stays below `rival`.

        SciPy's lobpcg stops on the plain residual, which says little about a slender body. This one measures the
        residual with the preconditioner, as the solver does.
        """
        images, precondition = self._operators(wave)
        library, shape = self.elements.library, self.elements.diagonal.shape
        dtype = complex if np.any(2 * wave % 1) else float
        if start is None:  # Random, so that no symmetry hides a mode; and bent by the stress, so that it is smooth.
            start = precondition(images(self._noise.astype(dtype))[2])
        vectors = library.xp.zeros((3, 3, start.size), dtype)  # Of the mode, its correction and its last step.
        vectors[0, 0], vectors[1, 0], vectors[2, 0] = images(start.ravel())
        inverse_factor, mix = _best_mix(vectors[:, :1])
        vectors[:, 0] *= mix[0].item()
        for iteration in range(1, self._max_iterations + 1):
            residual = vectors[2, 0] - inverse_factor * vectors[1, 0]
            correction = precondition(residual)
            error = np.sqrt(abs(on_host(library.xp.vdot(residual, correction))))
            allowed = max(tolerance * max(inverse_factor, rival), _CLEAR_LEAD * (rival - max(inverse_factor, 0)))
            if error <= allowed and (iteration >= _FEWEST_ITERATIONS or error <= 1e-6 * allowed):
                return Mode(wave, inverse_factor, vectors[0, 0].reshape(shape).copy(), iteration, True)
            vectors[0, 1], vectors[1, 1], vectors[2, 1] = images(correction)
            inverse_factor, mix = _best_mix(vectors)
            vectors[:, ::2] = library.to_device([mix, [0, *mix[1:]]]) @ vectors
        return Mode(wave, inverse_factor, vectors[0, 0].reshape(shape).copy(), self._max_iterations, False)
