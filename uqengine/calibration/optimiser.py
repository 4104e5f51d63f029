"""Progressive-batching L-BFGS (Bollapragada et al., 2018), for the minimum of an expectation.

It knows only a function that gives the losses and gradients of numbered random draws.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from uqkernels.arrays import Array

Objective = Callable[[Array, range], tuple[Array, Array]]
"""From θ and the numbers of n draws, their n losses and (n, len θ) gradients."""

_ARMIJO = 1e-4
_HALVINGS = 3
_MEMORY = 10
_LONGEST_STEP = 0.5
_FIRST_BATCH = 4


@dataclass(frozen=True)
class Iterate:
    """Everything that the next iteration needs, and what the last one saw."""

    theta: Array
    batch_size: int = _FIRST_BATCH
    draws: int = 0
    """How many numbers have been used. Each iteration takes fresh ones."""
    pairs: tuple[tuple[Array, Array], ...] = ()
    """Steps, and the changes of the gradient along them."""
    loss: float = math.nan
    increment: float = math.nan
    gradient_norm: float = math.nan
    quiet: int = 0
    """Iterations in a row that met the stopping rule."""

    @property
    def converged(self) -> bool:
        return self.quiet >= 2


def inverse_hessian(pairs: tuple[tuple[Array, Array], ...], size: int) -> Array:
    """The L-BFGS matrix, formed outright: there are few unknowns."""
    identity = np.eye(size)
    if not pairs:
        return identity
    matrix = identity * max(step @ change / (change @ change) for step, change in pairs)
    for step, change in pairs:
        bracket = identity - np.outer(step, change) / (step @ change)
        matrix = bracket @ matrix @ bracket.T + np.outer(step, step) / (step @ change)
    return matrix


def _needed_batch(gradients: Array, matrix: Array) -> float:
    """The inner-product test, with κ = 1."""
    step = matrix @ gradients.mean(axis=0)
    return float((gradients @ matrix @ step).var(ddof=1) / (step @ step) ** 2) if np.any(step) else 0.0


def _iterate(objective: Objective, last: Iterate, tolerance: float, max_batch: int) -> Iterate:
    theta, matrix = last.theta, inverse_hessian(last.pairs, len(last.theta))
    batch = range(last.draws, last.draws + last.batch_size)
    losses, gradients = objective(theta, batch)

    def noise() -> float:
        """The increment that the batch's own scatter would give at the minimum."""
        return float(np.trace(matrix @ np.atleast_2d(np.cov(gradients.T)))) / len(batch)

    # A batch is never grown beyond what the tolerance needs, nor by much on the word of a small one.
    enough = len(batch) * max(1.0, 1.5 * noise() / tolerance)
    wanted = min(_needed_batch(gradients, matrix), enough, 4 * len(batch), max_batch)
    if gradients.mean(axis=0) @ matrix @ gradients.mean(axis=0) < 2 * noise():
        wanted = max(wanted, min(2 * len(batch), enough, max_batch))
    if wanted > len(batch):
        more = objective(theta, range(batch.stop, batch.start + math.ceil(wanted)))
        losses, gradients = np.concatenate([losses, more[0]]), np.concatenate([gradients, more[1]])
        batch = range(batch.start, batch.start + len(losses))

    gradient = gradients.mean(axis=0)
    increment, scatter = float(gradient @ matrix @ gradient), noise()
    seen = replace(
        last,
        batch_size=len(batch),
        draws=batch.stop,
        loss=float(losses.mean()),
        increment=increment,
        gradient_norm=float(np.abs(gradient).max()),
        quiet=last.quiet + 1 if scatter < tolerance and increment < 2 * tolerance and last.pairs else 0,
    )
    if not increment > 0:
        return seen

    step = -matrix @ gradient / (1 + gradients.var(axis=0, ddof=1).sum() / (len(batch) * gradient @ gradient))
    step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
    if seen.converged:
        return replace(seen, theta=theta + step)
    for _ in range(_HALVINGS + 1):
        new_losses, new_gradients = objective(theta + step, batch)
        accepted = new_losses.mean() <= seen.loss + _ARMIJO * gradient @ step
        curvatures = (new_gradients - gradients) @ step
        # A pair counts only if its curvature stands clear of the batch's noise.
        if curvatures.mean() > 3 * curvatures.std(ddof=1) / math.sqrt(len(batch)):
            seen = replace(seen, pairs=(*last.pairs, (step, new_gradients.mean(axis=0) - gradient))[-_MEMORY:])
        if accepted:
            return replace(seen, theta=theta + step)
        if increment < 2 * scatter:
            break  # The direction is mostly noise, and shorter steps will not mend that.
        step = step / 2
    return seen


def minimise(objective: Objective, start: Iterate, tolerance: float, max_batch: int) -> Iterator[Iterate]:
    """Yields each iterate, until the increment gᵀHg and its noise have both been within tolerance twice."""
    current = start
    while not current.converged:
        current = _iterate(objective, current, tolerance, max_batch)
        yield current
