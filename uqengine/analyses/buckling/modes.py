"""The first buckling mode of the bricks, for one wave.

It maximises the weakness μ = x·Bx / x·Kx, where K is the stiffness and B what the stress takes from it. The bricks
buckle at 1/μ times their stress.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqengine.analyses.buckling.elements import Elements
from uqengine.analyses.buckling.preconditioner import AggregationPreconditioner
from uqkernels.arrays import Array

_FEWEST_ITERATIONS = 15
_CLEAR_LEAD = 0.1
"""A wave is given up once its residual is this share of what it lacks to the weakest so far."""


@dataclass(frozen=True)
class Mode:
    wave: Array
    weakness: float
    shape: Array
    """[node, axis]."""
    iterations: int
    converged: bool


def _best_mix(vectors: Array) -> tuple[float, Array]:
    """Rayleigh and Ritz's, of [x or Kx or Bx, vector, entry]. Vectors that nearly depend on others are left out."""
    stiffness, softening = vectors[0].conj() @ vectors[1:].transpose(0, 2, 1)
    scale = 1 / np.sqrt(np.diag(stiffness).real.clip(1e-300))
    values, axes = np.linalg.eigh(scale[:, None] * stiffness * scale)
    basis = scale[:, None] * axes[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    weaknesses, mixes = np.linalg.eigh(basis.conj().T @ softening @ basis)
    return float(weaknesses[-1]), basis @ mixes[:, -1]


class Modes:
    def __init__(self, bricks: Elements, max_iterations: int) -> None:
        self.bricks, self._clumps, self._max_iterations = bricks, AggregationPreconditioner(bricks), max_iterations

    def _operators(self, wave: Array) -> tuple[Callable[[Array], tuple[Array, ...]], Callable[[Array], Array]]:
        """From x to (x, Kx, Bx); and an estimate of K's inverse."""
        bricks, coarse = self.bricks, self._clumps.solver(wave)
        gather = bricks.gathering(wave)
        scatter, inverse = gather.conj().T, 1 / bricks.diagonal
        softening = scatter.tocsr() @ (bricks.softening @ gather)

        def images(flat: Array) -> tuple[Array, ...]:
            x = flat.reshape(inverse.shape)
            return flat, (scatter @ bricks.forces(gather @ x)).ravel(), (softening @ x).ravel()

        return images, lambda flat: inverse.ravel() * flat + coarse(flat.reshape(inverse.shape)).ravel()

    def weakest(self, wave: Array, tolerance: float, rival: float, start: Array | None = None) -> Mode:
        """By Knyazev's locally optimal conjugate gradients. It stops early if it clearly stays below `rival`.

        SciPy's lobpcg stops on the plain residual, which says little about a slender body. This one measures the
        residual with the preconditioner, as the solver does.
        """
        images, precondition = self._operators(wave)
        shape = self.bricks.diagonal.shape
        dtype = complex if np.any(2 * wave % 1) else float
        if start is None:  # Random, so that no symmetry hides a mode; and bent by the stress, so that it is smooth.
            noise = np.random.default_rng(0).standard_normal(shape).ravel().astype(dtype)
            start = precondition(images(noise)[2])
        vectors = np.zeros((3, 3, start.size), dtype)  # Of the mode, its correction and its last step.
        vectors[:, 0] = images(start.ravel())
        weakness, mix = _best_mix(vectors[:, :1])
        vectors[:, 0] *= mix[0]
        for iteration in range(1, self._max_iterations + 1):
            residual = vectors[2, 0] - weakness * vectors[1, 0]
            correction = precondition(residual)
            error = np.sqrt(abs(np.vdot(residual, correction)))
            allowed = max(tolerance * max(weakness, rival), _CLEAR_LEAD * (rival - max(weakness, 0)))
            if error <= allowed and (iteration >= _FEWEST_ITERATIONS or error <= 1e-6 * allowed):
                return Mode(wave, weakness, vectors[0, 0].reshape(shape).copy(), iteration, True)
            vectors[0, 1], vectors[1, 1], vectors[2, 1] = images(correction)
            weakness, mix = _best_mix(vectors)
            vectors[:, ::2] = np.array([mix, [0, *mix[1:]]]) @ vectors
        return Mode(wave, weakness, vectors[0, 0].reshape(shape).copy(), self._max_iterations, False)
