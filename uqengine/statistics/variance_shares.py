"""First-order Sobol indices from random samples that were drawn for another purpose.

The output is fitted by a sum of one polynomial for each input. The polynomials are straight lines unless the samples
show curvature, so ten samples give an estimate, and thousands resolve any smooth effect.
"""

import math

import numpy as np

from uqkernels.arrays import Array

_SPARE_SAMPLES = 4
"""Needed beyond one for each input."""
_HIGHEST_DEGREE, _SAMPLES_PER_TERM, _LEAST_PENALTY = 12, 4, 6.0
_DRAWS, _QUANTILES = 4000, (0.025, 0.975)


def _polynomials(values: Array) -> Array:
    """Of rising degree from 1, as columns that are orthonormal over the samples and have no mean."""
    degree = min(_HIGHEST_DEGREE, len(np.unique(values)) - 1, max(len(values) // _SAMPLES_PER_TERM, 1))
    scaled = 2 * (values - values.min()) / np.ptp(values) - 1
    return np.asarray(np.linalg.qr(np.polynomial.legendre.legvander(scaled, degree))[0][:, 1:])


def _terms(bases: list[Array], outputs: Array) -> list[Array]:
    """Each input's polynomials, up to the degree that a strict Bayesian information criterion supports."""
    count = len(outputs)
    terms = [basis[:, :1] for basis in bases]
    for index in [*range(len(bases))] * 2:
        others = [term for other, term in enumerate(terms) if other != index]
        taken = sum(term.shape[1] for term in others)
        basis = bases[index][:, : max(count // _SAMPLES_PER_TERM - taken, 1)]
        directions = np.linalg.qr(np.hstack([*others, basis]))[0]
        explained = (directions.T @ outputs) ** 2
        left = np.maximum(outputs @ outputs - np.cumsum(explained)[taken:], 1e-12 * count)
        # Where the noise is greater at an input's extremes, a curved term fits more of it by chance.
        present = directions[:, : taken + terms[index].shape[1]]
        squares = (outputs - present @ (present.T @ outputs)) ** 2 + 1e-12
        penalties = max(math.log(count), _LEAST_PENALTY) * np.maximum(squares @ basis**2 / squares.mean(), 1)
        scores = (count - taken - 2) * np.log(left) + np.cumsum(penalties)
        terms[index] = basis[:, : 1 + scores.argmin()]
    return terms


def _variance_draws(values: Array, freedom: int, random: np.random.Generator) -> Array:
    """Factors from a sample's variance to plausible true ones. Tails heavier than normal ones widen them."""
    kurtosis = len(values) * np.sum(values**4) / max(np.sum(values**2) ** 2, 1e-300)
    effective = freedom * 2 / (max(kurtosis, 3) - 1)
    return np.asarray(effective / random.chisquare(effective, _DRAWS))


def _effect_draws(effect: Array, terms: int, error: float, noise: Array, random: np.random.Generator) -> Array:
    """Plausible variances of a fitted effect. Each of its terms has the variance `error`, times the factors `noise`.

    The error along the effect changes its size. The errors of the other terms only add to its square.
    """
    errors = np.sqrt(error * noise) * random.standard_normal((terms, _DRAWS))
    squares = effect @ effect - np.sum(errors[1:] ** 2, axis=0)
    sizes = np.maximum(np.sign(squares) * np.sqrt(np.abs(squares)) + errors[0], 0)
    return np.asarray(sizes**2 / (len(effect) - 1) * _variance_draws(effect, len(effect) - 1, random))


def _shares(inputs: Array, outputs: Array) -> Array:
    """Of inputs that all vary, and outputs that have no mean and a variance of 1."""
    count, random = len(outputs), np.random.default_rng(0)
    terms = _terms([_polynomials(column) for column in inputs.T], outputs)
    design = np.hstack(terms)
    if np.linalg.cond(design) > 1e8:  # One input follows from others, so their shares cannot be told apart.
        return np.full((len(terms) + 1, 3), np.nan)
    solvers = np.split(np.linalg.pinv(design), np.cumsum([term.shape[1] for term in terms])[:-1])
    effects = [term @ (solver @ outputs) for term, solver in zip(terms, solvers, strict=True)]
    fitted = np.sum(effects, axis=0)
    residuals, freedom = outputs - fitted, count - 1 - design.shape[1]
    remainder, noise = residuals @ residuals / freedom, _variance_draws(residuals, freedom, random)

    def term_error(solver: Array) -> float:
        """The greater of the plain and the sandwich estimate, since an interaction acts as noise that varies."""
        weights = np.mean(solver**2, axis=0)
        return float(max(weights.sum() * remainder, weights @ residuals**2 * count / freedom))

    variances, draws = [], []
    for effect, solver in zip(effects, solvers, strict=True):
        error, rest, spare = term_error(solver), outputs - effect, count - 1 - len(solver)
        variances.append(max(effect @ effect - len(solver) * error, 0) / (count - 1))
        own = _effect_draws(effect, len(solver), error, noise, random)
        draws.append(own / (own + rest @ rest / spare * _variance_draws(rest, spare, random)))
    explained = _effect_draws(fitted, design.shape[1], term_error(np.linalg.qr(design)[0].T), noise, random)
    draws.append(remainder * noise / (remainder * noise + explained))

    estimates = np.append(variances, remainder) / (sum(variances) + remainder)
    lower, upper = np.quantile(draws, _QUANTILES, axis=1)
    return np.stack([estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)], axis=1)


def variance_shares(inputs: Array, outputs: Array) -> Array:
    """Each input's share of the outputs' variance, and last the remainder, which holds noise and interactions.

    `inputs` is [sample, input], drawn independently. The result is [input + 1, (estimate, lower, upper)], with 95 %
    confidence intervals; the estimates sum to 1. Samples that are not finite are left out. Everything is NaN if fewer
    than four more samples than inputs remain, or if the outputs do not vary.
    """
    inputs, outputs = np.asarray(inputs, float), np.asarray(outputs, float)
    known = np.isfinite(outputs) & np.isfinite(inputs).all(axis=1)
    inputs, outputs = inputs[known], outputs[known]
    shares = np.zeros((inputs.shape[1] + 1, 3))
    if len(outputs) < inputs.shape[1] + _SPARE_SAMPLES or np.ptp(outputs) <= 1e-12 * np.abs(outputs).max():
        return shares * np.nan
    varies = np.ptp(inputs, axis=0) > 0
    if varies.any():
        shares[np.append(varies, True)] = _shares(inputs[:, varies], (outputs - outputs.mean()) / outputs.std())
    else:
        shares[-1] = 1
    return shares
