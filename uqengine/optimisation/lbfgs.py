"""Progressive-batching L-BFGS (Bollapragada et al., 2018), for the minimum of an expectation.

It knows only a function that gives the losses and gradients of numbered random draws.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqkernels.arrays import Array

Objective = Callable[[Array, range], tuple[Array, Array]]
"""From θ and the numbers of n draws, their n losses and (n, len θ) gradients."""
Curvature = Callable[[Array], Array]
"""From θ, a positive semi-definite estimate of the Hessian, such as that of Gauss and Newton."""
Pairs = tuple[tuple[Array, Array], ...]
"""Steps, and the changes of the gradient along them."""

_ARMIJO = 1e-4
_HALVINGS = 3
_MEMORY = 10
_LONGEST_STEP, _LAST_STEP = 0.5, 0.08
_FIRST_BATCH = 4
_SURVEY_DRAWS = 64
_SURVEY_RISE = 0.1
_LEAST_CURVATURE = 50


@dataclass(frozen=True)
class Iterate:
    """Everything that the next iteration needs, and what the last one saw."""

    theta: Array
    batch_size: int = _FIRST_BATCH
    draws: int = 0
    """How many numbers have been used. Each iteration takes fresh ones."""
    pairs: Pairs = ()
    surveyed: Array | None = None
    """Where the curvature was last measured in every direction."""
    loss: float = math.nan
    increment: float = math.nan
    gradient_norm: float = math.nan
    quiet: int = 0
    """Iterations in a row that met the stopping rule."""
    variances: Array | None = None
    """Of θ at the end, from the last batch's noise."""

    @property
    def converged(self) -> bool:
        return self.quiet >= 2

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "Iterate":
        """From its fields as JSON gives them back."""
        pairs = tuple((np.array(step), np.array(change)) for step, change in fields["pairs"])
        points = {name: fields[name] and np.array(fields[name]) for name in ("theta", "surveyed", "variances")}
        fields = fields | points | {"pairs": pairs}
        return cls(**fields)


def inverse_hessian(pairs: Pairs, size: int) -> Array:
    """The L-BFGS matrix, formed outright: there are few unknowns."""
    identity = np.eye(size)
    if not pairs:
        return identity
    matrix = identity * max(step @ change / (change @ change) for step, change in pairs)
    for step, change in pairs:
        bracket = identity - np.outer(step, change) / (step @ change)
        matrix = bracket @ matrix @ bracket.T + np.outer(step, step) / (step @ change)
    return np.asarray(matrix)


@dataclass(frozen=True)
class _Batch:
    numbers: range
    losses: Array
    gradients: Array

    @property
    def gradient(self) -> Array:
        return np.asarray(self.gradients.mean(axis=0))

    def increment(self, matrix: Array) -> float:
        return float(self.gradient @ matrix @ self.gradient)

    def noise(self, matrix: Array) -> float:
        """The increment that the batch's own scatter would give at the minimum."""
        return float(np.trace(matrix @ np.atleast_2d(np.cov(self.gradients.T)))) / len(self.numbers)

    def settled(self, matrix: Array, tolerance: float, ample: int) -> bool:
        precise = self.noise(matrix) < tolerance or len(self.numbers) >= ample
        return precise and self.increment(matrix) < max(2 * tolerance, 3 * self.noise(matrix))

    def needed_size(self, matrix: Array, tolerance: float) -> float:
        """By the inner-product test with κ = 1, or twice the size if the increment is mostly noise."""
        size, step = len(self.numbers), matrix @ self.gradient
        if not np.any(step):
            return size
        needed = (self.gradients @ matrix @ step).var(ddof=1) / (step @ step) ** 2
        if self.increment(matrix) < 3 * self.noise(matrix):
            needed = max(needed, 2 * size)
        # Never beyond what the tolerance needs, nor by much on the word of a small batch.
        return float(min(needed, 4 * size, 1.5 * size * self.noise(matrix) / tolerance))


def _grown_batch(objective: Objective, last: Iterate, matrix: Array, tolerance: float, ample: int) -> _Batch:
    numbers = range(last.draws, last.draws + last.batch_size)
    batch = _Batch(numbers, *objective(last.theta, numbers))
    more = range(numbers.stop, numbers.start + math.ceil(min(batch.needed_size(matrix, tolerance), ample)))
    if not more:
        return batch
    losses, gradients = objective(last.theta, more)
    return _Batch(
        range(numbers.start, more.stop), np.append(batch.losses, losses), np.vstack([batch.gradients, gradients])
    )


def _survey(objective: Objective, theta: Array, batch: _Batch, matrix: Array, tolerance: float) -> Pairs:
    """Curvature pairs along every direction, on one batch.

    Steps alone never explore a shallow valley, whose increment then looks small long before its floor.
    """
    flatness, axes = np.linalg.eigh(matrix)
    lengths = np.minimum(np.sqrt(_SURVEY_RISE * flatness), _LONGEST_STEP) * np.where(batch.gradient @ axes > 0, -1, 1)
    numbers = batch.numbers[:_SURVEY_DRAWS]
    moved = [objective(theta + length * axis, numbers)[1] for length, axis in zip(lengths, axes.T, strict=True)]
    changes = (np.array(moved) - batch.gradients[: len(numbers)]) @ axes / lengths[:, None, None]
    # Each mixed term is seen twice, and the less noisy sighting counts for more.
    trust = 1 / (changes.var(axis=1) + 1e-12)
    weighted = trust * changes.mean(axis=1)
    curvatures, turned = np.linalg.eigh((weighted + weighted.T) / (trust + trust.T))
    curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE * tolerance)
    return tuple((axis, curvature * axis) for curvature, axis in zip(curvatures, (axes @ turned).T, strict=True))


def _pairs_of(hessian: Array, gradient: Array, tolerance: float, longest: float) -> Pairs:
    """A flat direction is damped alone, so that it does not shorten the step along the others."""
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.max([curvatures, np.abs(gradient @ axes) / longest], axis=0).clip(_LEAST_CURVATURE * tolerance)
    return tuple((axis, curvature * axis) for curvature, axis in zip(curvatures, axes.T, strict=True))


def _line_search(objective: Objective, current: Iterate, batch: _Batch, step: Array, halvings: int) -> Iterate:
    for _ in range(halvings + 1):
        losses, gradients = objective(current.theta + step, batch.numbers)
        changes = gradients - batch.gradients
        # A pair counts only if its curvature stands clear of the batch's noise.
        if (changes @ step).mean() > 3 * (changes @ step).std(ddof=1) / math.sqrt(len(changes)):
            current = replace(current, pairs=(*current.pairs, (step, changes.mean(axis=0)))[-_MEMORY - len(step) :])
        if losses.mean() <= current.loss + _ARMIJO * batch.gradient @ step:
            return replace(current, theta=current.theta + step)
        step = step / 2
    return current


def _variances(batch: _Batch, step: Array, matrix: Array, undamped: Array | None) -> Array:
    """Of θ after the last step: from the batch's noise, and from any part of that step that was left out."""
    steps = -batch.gradients @ (matrix if undamped is None else undamped)
    left_out = 0 if undamped is None else steps.mean(axis=0) - step
    return np.asarray(steps.var(axis=0, ddof=1) / len(steps) + left_out**2)


def _iterate(objective: Objective, last: Iterate, tolerance: float, ample: int, curvature: Curvature | None) -> Iterate:
    theta, matrix = last.theta, inverse_hessian(last.pairs, len(last.theta))
    batch = _grown_batch(objective, last, matrix, tolerance, ample)
    size, gradient = len(batch.numbers), batch.gradient
    current = replace(last, batch_size=size, draws=batch.numbers.stop, loss=float(batch.losses.mean()))
    if not np.any(gradient):
        return replace(current, increment=0.0, gradient_norm=0.0)

    unsurveyed = last.surveyed is None or np.abs(theta - last.surveyed).max() > _LONGEST_STEP / 2
    is_near, undamped = batch.settled(matrix, tolerance, ample), None
    if curvature and (unsurveyed or is_near):
        # A long step along a flat direction upsets the steep ones, and no iteration follows the last to mend that.
        longest = _LAST_STEP if is_near and last.quiet else _LONGEST_STEP
        hessian = curvature(theta)
        current = replace(current, pairs=_pairs_of(hessian, gradient, tolerance, longest), surveyed=theta)
        undamped = inverse_hessian(_pairs_of(hessian, gradient, tolerance, math.inf), len(theta))
    elif unsurveyed and (size >= _SURVEY_DRAWS // 4 or is_near):
        current = replace(current, pairs=_survey(objective, theta, batch, matrix, tolerance), surveyed=theta)
    matrix = inverse_hessian(current.pairs, len(theta))
    increment, noise = batch.increment(matrix), batch.noise(matrix)
    quiet = last.quiet + 1 if batch.settled(matrix, tolerance, ample) else 0
    current = replace(current, increment=increment, gradient_norm=float(np.abs(gradient).max()), quiet=quiet)

    step = -matrix @ gradient / (1 + noise / increment)
    step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
    if current.converged:
        return replace(current, theta=theta + step, variances=_variances(batch, step, matrix, undamped))
    # Shorter steps do not mend a direction that is mostly noise.
    return _line_search(objective, current, batch, step, _HALVINGS if increment > 2 * noise else 0)


def minimise(
    objective: Objective, start: Iterate, tolerance: float, ample: int, curvature: Curvature | None = None
) -> Iterator[Iterate]:
    """Yields each iterate, until twice in a row the increment gᵀHg is within the tolerance or its own noise.

    That noise must itself be within the tolerance, unless the batch has grown to `ample` draws.
    """
    current = start
    while not current.converged:
        current = _iterate(objective, current, tolerance, ample, curvature)
        yield current
        if not current.gradient_norm > 0:
            return  # A plateau, not a minimum.
