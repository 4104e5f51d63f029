"""A yield function from solved points and normals. docs/guides/yield_surface.md describes its form.

Stresses here have only the components that can be prescribed: six, or three in plane strain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from uqengine.analyses.yield_surface.states import matrix_power
from uqkernels.arrays import Array

_FIRST_EXPONENT, _EXPONENTS = 6.0, (2.0, 24.0)
_EXPONENT_SCALE = 10.0
"""The optimiser moves the exponent in this unit, so that all its variables are of order 1."""
_NORMAL_WEIGHT, _RIDGE, _ITERATIONS = 0.25, 5e-4, 250
_FOLDS, _LEAST_SHARE = 4, 0.1
_ROUNDNESS = 1e-3
"""Added to each quadratic form, so that none vanishes."""
_SHARPNESS, _NUGGET = 2.0, 1e-3
"""Of the kernel that interpolates the residuals."""


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _forms(factors: Array, group: Array) -> tuple[Array, Array]:
    """Each factor L under each symmetry, and its quadratic form LᵀL."""
    images = (factors @ group[:, None]).reshape(-1, *factors.shape[1:])
    return images, images.transpose(0, 2, 1) @ images + _ROUNDNESS * np.eye(group.shape[-1])


def _log_norm(log_squares: Array, exponent: float) -> tuple[Array, Array]:
    """The logarithm of (mean of the forms to the power p/2)^(1/p), and each form's share of that mean."""
    greatest = log_squares.max(axis=0)
    terms = np.exp(exponent / 2 * (log_squares - greatest))
    return greatest / 2 + np.log(terms.mean(axis=0)) / exponent, terms / terms.sum(axis=0)


class _Convex(NamedTuple):
    """f = (mean of (x·Q·x)^(p/2))^(1/p), over quadratic forms Q. It is convex for any forms, if p is at least 2."""

    factors: Array
    exponent: float
    group: Array

    def log(self, x: Array) -> Array:
        forms = _forms(self.factors, self.group)[1]
        products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        return _log_norm(np.log(forms.reshape(len(forms), -1) @ products.T), self.exponent)[0]


def _loss(variables: Array, like: _Convex, x: Array, normals: Array) -> tuple[float, Array]:
    """The squared misfits of log f and of its gradient at the solved points, and the gradient of their sum."""
    factors, exponent = variables[:-1].reshape(like.factors.shape), _EXPONENT_SCALE * variables[-1]
    images, forms = _forms(factors, like.group)
    slopes = x @ forms
    squares = np.einsum("kni,ni->kn", slopes, x)
    slopes /= squares[..., None]
    logs = np.log(squares)
    misfits, shares = _log_norm(logs, exponent)
    weights = _NORMAL_WEIGHT * np.linalg.norm(x, axis=1, keepdims=True)
    turns = weights * (np.einsum("kn,kni->ni", shares, slopes) - normals)
    loss = (misfits**2).sum() + (turns**2).sum() + _RIDGE * (factors**2).sum()

    by_gradient = 2 * weights * turns
    along = np.einsum("kni,ni->kn", slopes, by_gradient)
    by_share = shares * (along - (shares * along).sum(axis=0))
    by_square = (shares * (misfits - along) + exponent / 2 * by_share) / squares
    by_form = (by_square[..., None] * x + (shares / squares)[..., None] * by_gradient).transpose(0, 2, 1) @ x
    by_image = (images @ (by_form + by_form.transpose(0, 2, 1))).reshape(len(like.group), *factors.shape)
    by_factor = np.einsum("gkrj,gij->kri", by_image, like.group) + 2 * _RIDGE * factors
    by_exponent = (misfits * ((shares * logs).sum(axis=0) - 2 * misfits)).sum() / exponent + (by_share * logs).sum() / 2
    return float(loss), np.append(by_factor, _EXPONENT_SCALE * by_exponent)


def _first_guess(x: Array, normals: Array, group: Array) -> _Convex:
    """Each form starts as a flat facet, along solved normals that differ as much as possible."""
    count = min(max(math.ceil(40 / len(group)), 5), 30, len(x) // 2)
    directions, chosen = _unit(normals), [int(np.linalg.norm(normals, axis=1).argmax())]
    while len(chosen) < count:
        chosen.append(int(np.abs(directions @ group @ directions[chosen].T).max(axis=(0, 2)).argmin()))
    shape = (count, 3 if count <= 5 else 2, x.shape[1])
    factors = 0.3 * np.sin(np.arange(math.prod(shape)) ** 2).reshape(shape)  # Small, and without any pattern.
    factors[:, 0] = normals[chosen]
    guess = _Convex(factors, _FIRST_EXPONENT, group)
    return guess._replace(factors=factors / np.exp(guess.log(x).mean()))


def _improved(start: _Convex, x: Array, normals: Array) -> _Convex:
    found = scipy.optimize.minimize(
        _loss,
        np.append(start.factors, start.exponent / _EXPONENT_SCALE),
        args=(start, x, normals),
        jac=True,
        method="L-BFGS-B",
        bounds=[*[(None, None)] * start.factors.size, tuple(np.divide(_EXPONENTS, _EXPONENT_SCALE))],
        options={"maxiter": _ITERATIONS},
    ).x
    return start._replace(factors=found[:-1].reshape(start.factors.shape), exponent=_EXPONENT_SCALE * found[-1])


class _Part(NamedTuple):
    """One of the convex functions that are averaged."""

    share: float
    scaling: Array
    convex: _Convex


def _sum_of(parts: Sequence[_Part], stress: Array) -> Array:
    return np.asarray(sum(part.share * np.exp(part.convex.log(stress @ part.scaling)) for part in parts))


def _kernel(directions: Array, centres: Array) -> Array:
    """[direction, centre], summed over the centres' images [symmetry, centre, component]."""
    return np.asarray(sum((1 + _SHARPNESS * (1 - (directions @ image.T) ** 2)) ** -2 for image in centres))


@dataclass(frozen=True)
class YieldFunction:
    """It is 1 at yield, proportional to the stress, and the same for a stress and its opposite."""

    scaling: Array
    """To coordinates in which the surface is roughly a unit sphere."""
    parts: Sequence[_Part]
    centres: Array
    weights: Array
    """With `centres`, they interpolate what the convex parts miss at the solved points."""
    misfits: Array
    """Its relative errors at solved points, from fits that left those points out."""
    anchors: tuple[Array, Array] | None = None
    """Unit directions, and the logarithm of the factor on the function in each."""

    def __call__(self, stress: Array) -> Array:
        """Of stresses [n, component] that are not zero."""
        directions = _unit(stress @ self.scaling)
        logs = np.log(_sum_of(self.parts, stress)) + _kernel(directions, self.centres) @ self.weights
        if self.anchors:  # Shepard's interpolation never leaves the range of the anchors' factors.
            closeness = (1 - (directions @ self.anchors[0].T) ** 2).clip(1e-12) ** -2
            logs += closeness @ self.anchors[1] / closeness.sum(axis=1)
        return np.asarray(np.exp(logs))

    def through(self, points: Array) -> "YieldFunction":
        """The same shape, scaled smoothly so that it passes through these stresses."""
        plain = replace(self, anchors=None)
        return replace(self, anchors=(_unit(points @ self.scaling), -np.log(plain(points))))


def _scaling(points: Array, normals: Array, group: Array) -> Array:
    """The root of the geometric mean of two ellipsoids: that of the points, and that of the normals."""
    of_points, of_normals = ((group @ (own.T @ own) @ group.transpose(0, 2, 1)).mean(0) for own in (points, normals))
    root, inverse = matrix_power(of_points, 0.5), matrix_power(of_points, -0.5)
    return matrix_power(inverse @ matrix_power(root @ of_normals @ root, 0.5) @ inverse, 0.5)


def _convex_fit(points: Array, normals: Array, group: Array) -> _Part:
    scaling = _scaling(points, normals, group)
    x, slopes = points @ scaling, normals @ np.linalg.inv(scaling)
    return _Part(1.0, scaling, _improved(_first_guess(x, slopes, group), x, slopes))


def _interpolating(parts: Sequence[_Part], points: Array, scaling: Array, group: Array) -> YieldFunction:
    directions = _unit(points @ scaling)
    centres = directions @ group.transpose(0, 2, 1)
    kernel = _kernel(directions, centres)
    weights = np.linalg.solve(kernel + _NUGGET * np.diag(np.diag(kernel)), -np.log(_sum_of(parts, points)))
    return YieldFunction(scaling, parts, centres, weights, np.empty(0))


def _best_share(own: Array, other: Array) -> float:
    """Of the second prediction in the blend of the two that has the least squared error."""
    return float(np.clip(own @ (own - other) / max((own - other) @ (own - other), 1e-30), 0, 1))


def fitted(points: Array, normals: Array, group: Array, trial_group: Array | None = None) -> YieldFunction:
    """From stresses at yield, and normals whose product with them is 1. `group` holds the material's symmetries.

    Cross-validation measures the misfit, and the fits of its folds are averaged. No fold leaves out the first points,
    which are the axes and the corners. A rough cell has no exact symmetry, but often nearly has that of `trial_group`.
    Fits with that symmetry get the share in the average that predicts best.
    """
    scaling = _scaling(points, normals, group)

    def fold(number: int, assumed: Array) -> tuple[_Part, Array]:
        out = np.arange(2 * points.shape[1] + number, len(points), _FOLDS)
        kept = np.delete(points, out, 0)
        part = _convex_fit(kept, np.delete(normals, out, 0), assumed)
        return part, _interpolating([part], kept, scaling, group)(points[out]) - 1

    own, trials = [fold(number, group) for number in range(_FOLDS)], []
    misfits, share = np.concatenate([errors for _, errors in own]), 0.0
    if trial_group is not None and len(trial_group) > len(group):
        first = fold(0, trial_group)
        if _best_share(own[0][1], first[1]) > _LEAST_SHARE:
            trials = [first, *(fold(number, trial_group) for number in range(1, _FOLDS))]
            share = _best_share(misfits, theirs := np.concatenate([errors for _, errors in trials]))
            misfits = (1 - share) * misfits + share * theirs
    parts = [
        part._replace(share=of_all / _FOLDS)
        for folds, of_all in ((own, 1 - share), (trials, share))
        for part, _ in folds
    ]
    return replace(_interpolating(parts, points, scaling, group), misfits=misfits)
