"""A permutation test of whether scans behave like samples, in their mean, their anisotropy and their scatter.

If the model is right, the scans are just more samples. So the labels are shuffled many times, and a difference is
significant only if it exceeds the largest one in nearly every shuffle. That holds however skewed the results are.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from uqkernels.arrays import Array

Aspect = Literal["mean", "anisotropy", "scatter"]
_FALSE_ALARMS: dict[Aspect, float] = {"mean": 0.034, "anisotropy": 0.008, "scatter": 0.008}
_SHUFFLES, _LEAST_SHUFFLES, _MOST_SAMPLES = 4000, 250, 500
LEAST_SAMPLES = 3
_ROUNDING = 0.002
"""Differences below the solver's own error do not count."""
_POWER = 0.9


class Difference(NamedTuple):
    aspect: Aspect
    quantity: int
    load: int | None
    """None for the mean over the loads."""
    ratio: float
    """The scans' over the samples'."""


@dataclass(frozen=True)
class Comparison:
    differences: list[Difference]
    """The worst of each aspect and quantity that is significant."""
    smallest_bias: Array
    """For each quantity, the relative bias that the test would detect with 90 % probability."""
    aspects: list[Aspect]
    """Those that could be tested."""


def _moments(values: Array, chosen: Array) -> tuple[Array, Array]:
    """The mean and the sum of squares about it, [shuffle, column], of the rows that each shuffle chooses."""
    mean = chosen @ values / chosen[0].sum()
    return mean, np.maximum(chosen @ values**2 - chosen[0].sum() * mean**2, 0)


def _pooled_error(values: Array, chosen: Array) -> Array:
    squares = _moments(values, chosen)[1] + _moments(values, 1 - chosen)[1]
    error = np.sqrt(squares / (len(values) - 2) * (1 / chosen[0].sum() + 1 / (1 - chosen[0]).sum()))
    return np.asarray(np.maximum(error, _ROUNDING / 2))


def _shift(values: Array, chosen: Array) -> Array:
    """Student's t."""
    return np.asarray((_moments(values, chosen)[0] - _moments(values, 1 - chosen)[0]) / _pooled_error(values, chosen))


def _spread(values: Array, chosen: Array) -> Array:
    """The logarithm of the ratio of the standard deviations."""
    theirs, ours = (_moments(values, part)[1] / (part[0].sum() - 1) + _ROUNDING**2 for part in (chosen, 1 - chosen))
    return np.asarray(np.log(theirs / ours) / 2)


class _Shuffles:
    def __init__(self, scans: int, samples: int) -> None:
        self._freedom, self._are_enough = scans + samples - 2, math.comb(scans + samples, scans) >= _LEAST_SHUFFLES
        actual = (np.arange(scans + samples) < scans).astype(float)
        self.labels = np.random.default_rng(0).permuted(
            np.tile(actual, (_SHUFFLES if self._are_enough else 1, 1)), axis=1
        )
        self.labels[0] = actual

    def excess(self, statistic: Callable[[Array, Array], Array], values: Array, risk: float) -> tuple[Array, float]:
        """Each column's size over the limit, and that limit. With few shuffles, Student's limit stands in."""
        sizes = np.abs(statistic(values - values.mean(axis=0), self.labels))
        if self._are_enough:
            limit = float(np.quantile(sizes.max(axis=1), 1 - risk, method="higher")) * (1 + 1e-9) + 1e-12
        else:
            limit = float(stdtrit(self._freedom, 1 - risk / 2 / values.shape[1]))
        return sizes[0] / limit, limit

    def of_means(self, sizes: Array, risk: float) -> tuple[Array, float]:
        if self._are_enough:
            return self.excess(_shift, np.log(sizes), risk)
        # Skew either way would alarm Student's test, so a difference must show on two scales.
        (first, limit), (second, _) = (self.excess(_shift, scale, risk) for scale in (sizes, 5 * sizes**0.2))
        return np.minimum(first, second), limit


def _worst(aspect: Aspect, columns: list[tuple[int, int | None]], excess: Array, ratios: Array) -> Iterator[Difference]:
    for quantity in dict.fromkeys(quantity for quantity, _ in columns):
        own = [n for n, column in enumerate(columns) if column[0] == quantity and excess[n] > 1]
        if own:
            worst = max(own, key=lambda n: excess[n])
            yield Difference(aspect, *columns[worst], float(ratios[worst]))


def compared(scans: Array, samples: Array) -> Comparison | None:
    """Both are [image, quantity, load], and count by size. None if too few are known."""
    scans, samples = (
        np.abs(values[np.isfinite(values).any(axis=(1, 2))]) for values in (scans, samples[:_MOST_SAMPLES])
    )
    if not len(scans) or len(samples) < LEAST_SAMPLES:
        return None
    known = (np.isfinite(scans).mean(axis=0) > 0.8) & (np.isfinite(samples).mean(axis=0) > 0.8)
    scans, samples = (values[np.isfinite(values[:, known]).all(axis=1)] for values in (scans, samples))
    if not known.any() or not len(scans) or len(samples) < LEAST_SAMPLES:
        return None
    count, shuffles, both = len(scans), _Shuffles(len(scans), len(samples)), np.concatenate([scans, samples])
    both = both / np.maximum(both.mean(axis=0), 1e-300) + 0.02  # The floor keeps a zero from swamping the rest.

    def ratios(values: Array) -> Array:
        return np.asarray(values[:count].mean(axis=0) / np.maximum(values[count:].mean(axis=0), 1e-300))

    quantities = np.flatnonzero(known.any(axis=1)).tolist()
    overall = np.column_stack([both[:, n, known[n]].mean(axis=1) for n in quantities])
    wholes: list[tuple[int, int | None]] = [
        (n, int(known[n].argmax()) if known[n].sum() == 1 else None) for n in quantities
    ]
    parts: list[tuple[int, int | None]] = [(n, k) for n, k in np.argwhere(known).tolist() if known[n].sum() > 1]
    by_load = np.array([both[:, n, k] for n, k in parts]).reshape(len(parts), len(both)).T
    sizes = np.hstack([overall, by_load])

    excess, limit = shuffles.of_means(sizes, _FALSE_ALARMS["mean"])
    found = list(_worst("mean", wholes + parts, excess, ratios(sizes - 0.02)))
    if parts:
        shapes = by_load / overall[:, [quantities.index(n) for n, _ in parts]]
        found += _worst("anisotropy", parts, shuffles.of_means(shapes, _FALSE_ALARMS["anisotropy"])[0], ratios(shapes))
    aspects: list[Aspect] = ["mean", "anisotropy"] if parts else ["mean"]
    if count > 1 and len(shuffles.labels) > 1:
        aspects.append("scatter")
        excess, _ = shuffles.excess(_spread, np.log(overall), _FALSE_ALARMS["scatter"])
        found += _worst("scatter", wholes, excess, np.exp(_spread(np.log(overall), shuffles.labels[:1])[0]))
    smallest = np.full(len(known), np.nan)
    smallest[quantities] = (limit + ndtri(_POWER)) * _pooled_error(overall, shuffles.labels[:1])[0]
    return Comparison(found, smallest, aspects)
