"""Lower tolerance limits at 95 % confidence, by the methods of the Composite Materials Handbook CMH-17.

Each takes the `content`, the fraction of the population above the limit: 0.9 for B-basis and 0.99 for A-basis.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import integrate, optimize, special, stats

from uqengine.errors import InputError
from uqkernels.arrays import Array

CONFIDENCE = 0.95
_WEIBULL_FORMULA_FROM, _WEIBULL_SIMULATIONS = 16, 100_000
_SECOND_RANKS = (2, 3, 4, 4, 5, 5, 6, 6, 6, 7, 7, 7, 8, 8, 8, 8, 9, 9, 10, 10, 10, 11, 11, 11, 11, 11, 12)
"""Of the value that joins the least one in a nonparametric B-basis, for 2 to 28 values (CMH-17-1G, table 8.5.14)."""


def normal_factor(count: float, content: float) -> float:
    """The exact k of the limit mean − k·s, from the noncentral t distribution."""
    root = math.sqrt(count)
    return float(stats.nct.ppf(CONFIDENCE, count - 1, special.ndtri(content) * root) / root)


def normal_limit(values: Array, content: float) -> float:
    return float(values.mean() - normal_factor(len(values), content) * values.std(ddof=1))


def lognormal_limit(values: Array, content: float) -> float:
    return math.exp(normal_limit(np.log(values), content))


def weibull_fit(logs: Array) -> tuple[Array, Array]:
    """The maximum-likelihood shape and logarithm of the scale, from the logarithms of values along the last axis."""
    top, spread = logs.max(axis=-1, keepdims=True), logs.std(axis=-1, keepdims=True)
    scaled = (logs - top) / spread
    # The likelihood equation rises with the shape, and is negative here. Newton's method is kept above this bound.
    shape = least = -1 / scaled.mean(axis=-1, keepdims=True)
    for _ in range(100):
        weights = special.softmax(shape * scaled, axis=-1)
        mean = (weights * scaled).sum(axis=-1, keepdims=True)
        variance = (weights * (scaled - mean) ** 2).sum(axis=-1, keepdims=True)
        step = (mean + 1 / least - 1 / shape) / (variance + 1 / shape**2)
        shape = np.maximum(shape - step, (shape + least) / 2)
        if np.abs(step).max() < 1e-9:
            break
    else:
        raise InputError("a Weibull distribution cannot be fitted to these values; choose another distribution")
    log_scale = top + spread * np.log(np.exp(shape * scaled).mean(axis=-1, keepdims=True)) / shape
    return (shape / spread)[..., 0], log_scale[..., 0]


@lru_cache
def weibull_factor(count: int, content: float) -> float:
    """The V of the limit q·exp(−V / (shape·√n)), where q is the fitted quantile.

    It is a quantile of a pivot, so it depends on n alone. Below the range of the handbook's formulas it is simulated.
    """
    if count >= _WEIBULL_FORMULA_FROM and content == 0.9:
        return 3.803 + math.exp(1.79 - 0.516 * math.log(count) + 5.1 / (count - 1))
    if count >= _WEIBULL_FORMULA_FROM:
        return 6.649 + math.exp(2.55 - 0.526 * math.log(count) + 4.76 / count)
    shape, log_scale = weibull_fit(-np.random.default_rng(0).gumbel(size=(_WEIBULL_SIMULATIONS, count)))
    quantile = math.log(-math.log(content))
    return math.sqrt(count) * float(np.quantile(shape * (log_scale - quantile) + quantile, CONFIDENCE))


def weibull_limit(values: Array, content: float) -> float:
    shape, log_scale = weibull_fit(np.log(values))
    margin = weibull_factor(len(values), content) / math.sqrt(len(values))
    return math.exp(log_scale + (math.log(-math.log(content)) - margin) / shape)


@lru_cache
def hanson_koopmans_factor(count: int, rank: int, content: float) -> float:
    """The k of the limit x(r)·(x(1) / x(r))^k, with which a uniform distribution has just the confidence."""
    tail, second = 1 - content, stats.beta(rank, count - rank + 1)

    def confidence(factor: float) -> float:
        def covered(share: float) -> float:
            """Given the population's share below x(r), which is itself at this quantile of its distribution."""
            below = special.betaincinv(rank, count - rank + 1, share)
            return float(special.betainc(1, rank - 1, min(tail / below, 1) ** (1 / factor)))

        return float(second.cdf(tail) + integrate.quad(covered, second.cdf(tail), 1, epsabs=1e-7, epsrel=1e-7)[0])

    return float(optimize.brentq(lambda factor: confidence(factor) - CONFIDENCE, 0.5, 200))


def nonparametric_limit(values: Array, content: float) -> float:
    """One of the values if there are enough of them, and else the extrapolation of Hanson and Koopmans."""
    ordered, count = np.sort(values), len(values)
    if rank := int(np.sum(stats.binom.sf(np.arange(count), count, 1 - content) >= CONFIDENCE)):
        return float(ordered[rank - 1])
    rank = _SECOND_RANKS[count - 2] if content == 0.9 else count
    least, second = ordered[0], ordered[rank - 1]
    if least <= 0 or least == second:
        raise InputError(
            f"with only {count} values, the nonparametric method needs positive ones, of which the lowest {rank} are "
            "not all equal; give more values or more digits, or choose another distribution"
        )
    return float(second * (least / second) ** hanson_koopmans_factor(count, rank, content))


def anova_limit(batches: list[Array], content: float) -> float:
    """Vangel's limit for normal values whose batches have normally distributed means."""
    values, sizes = np.concatenate(batches), np.array([len(batch) for batch in batches])
    count, mean = len(values), values.mean()
    between = sum(len(batch) * (batch.mean() - mean) ** 2 for batch in batches) / (len(batches) - 1)
    within = sum(len(batch) * batch.var() for batch in batches) / (count - len(batches))
    size = (count - (sizes**2).sum() / count) / (len(batches) - 1)
    deviation = math.sqrt((between + (size - 1) * within) / size)
    between = max(between, within)  # Batches that agree by chance count as no better than one population.
    weight = math.sqrt(between / (between + (size - 1) * within))
    pooled, separate = normal_factor(count, content), normal_factor(len(batches), content)
    factor = (pooled - separate / math.sqrt(size) + (separate - pooled) * weight) / (1 - 1 / math.sqrt(size))
    return float(mean - factor * deviation)
