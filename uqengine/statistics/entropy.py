"""The maximum-entropy density with a sample's first moments: the exponential of a polynomial, on a bounded support."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.special import logsumexp

from uqengine.errors import InputError
from uqkernels.arrays import Array

_MOST_MOMENTS = 12
_REACH, _FAR = 8.0, 40.0
"""In standard deviations beyond the values: the usual end of the support, and the end that represents infinity."""
_PANELS = 1500
_NODES, _WEIGHTS = legendre.leggauss(6)


def _rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Gauss points and weights of panels, along a last axis."""
    half = np.asarray(high - low)[..., None] / 2
    return np.asarray(low)[..., None] + half * (1 + _NODES), half * _WEIGHTS


@dataclass(frozen=True)
class Density:
    support: tuple[float, float]
    """Outside it the density is zero."""
    _centre: float = field(repr=False)
    _scale: float = field(repr=False)
    _logarithm: Polynomial = field(repr=False)

    def _standard(self, x: Any) -> Array:
        return np.asarray((np.clip(np.asarray(x, float), *self.support) - self._centre) / self._scale)

    def pdf(self, x: Any) -> Any:
        x = np.asarray(x, float)
        outside = (x < self.support[0]) | (x > self.support[1])
        return np.where(outside, 0, np.exp(self._logarithm(self._standard(x))) / self._scale)[()]

    def cdf(self, x: Any) -> Any:
        def mass(low: Array, high: Array) -> Array:
            points, weights = _rule(low, high)
            return np.asarray((np.exp(self._logarithm(points)) * weights).sum(axis=-1))

        first, last = self._standard(self.support)
        edges, z = np.linspace(first, last, _PANELS + 1), self._standard(x)
        panel = np.clip(np.searchsorted(edges, z) - 1, 0, _PANELS - 1)
        return np.minimum(np.append(0, mass(edges[:-1], edges[1:]).cumsum())[panel] + mass(edges[panel], z), 1)[()]


def _basis(z: Array, moments: int) -> list[Polynomial]:
    """Of degree 1 and up, with zero mean over the values. Legendre's on their range keep the problem well posed."""
    basis = [
        legendre.Legendre.basis(n, domain=[z.min(), z.max()]).convert(kind=Polynomial) for n in range(1, moments + 1)
    ]
    return [polynomial - polynomial(z).mean() for polynomial in basis]


def _newton(table: Array, weights: Array, start: Array) -> Array | None:
    """Minimises log ∫ exp(λ·p), which is convex, and whose gradient is the residual of the moments."""
    multipliers = start
    for _ in range(500):
        exponent = table @ multipliers
        value = logsumexp(exponent, b=weights)
        mass = weights * np.exp(exponent - value)
        miss = mass @ table
        if np.abs(miss).max() < 1e-10:
            return multipliers
        root = np.sqrt(mass)[:, None] * (table - miss)
        inverse = np.linalg.pinv(np.linalg.qr(root, mode="r"))
        step = -inverse @ (inverse.T @ miss)
        for _ in range(80):
            if logsumexp(table @ (multipliers + step), b=weights) <= value + 1e-4 * miss @ step + 1e-14:
                break
            step = step / 2
        else:
            return None
        multipliers = multipliers + step
    return None


def _logarithm(z: Array, moments: int, ends: Array) -> Polynomial | None:
    edges = np.linspace(ends[0], ends[1], _PANELS + 1)
    points, weights = (part.ravel() for part in _rule(edges[:-1], edges[1:]))
    basis = _basis(z, moments)
    first = (
        Polynomial([0, 0, -0.5 if moments > 1 else 0]).convert(kind=legendre.Legendre, domain=[z.min(), z.max()]).coef
    )
    multipliers = _newton(
        np.array([p(points) for p in basis]).T, weights, np.pad(first, (0, moments + 1))[1 : moments + 1]
    )
    if multipliers is None:
        return None
    found = sum((m * p for m, p in zip(multipliers.tolist(), basis, strict=True)), Polynomial([0]))
    return Polynomial((found - logsumexp(found(points), b=weights)).coef)


def _checked(values: Any, moments: int, support: tuple[float, float] | None) -> Array:
    try:
        known = np.asarray(values, float).squeeze()
    except (TypeError, ValueError):
        known = np.empty((0, 0))
    if known.ndim > 1 or np.isinf(known).any():
        raise InputError("max_entropy needs finite samples of one quantity; select one load, for example")
    known = known[~np.isnan(known)]
    if not isinstance(moments, int | np.integer) or not 1 <= moments <= _MOST_MOMENTS:
        raise InputError(f"moments should be a whole number from 1 to {_MOST_MOMENTS}, not {moments!r}")
    if (distinct := len(np.unique(known))) < (needed := max(2, moments // 2 + 1)):
        raise InputError(
            f"no density has these {moments} moments: that needs {needed} different values, and there are only "
            f"{distinct}"
        )
    if support is None and moments == 1:
        raise InputError(
            "with only one moment, a maximum-entropy density needs a bounded support; give `support`, or use more "
            "moments"
        )
    if support is not None and not (
        np.shape(support) == (2,) and support[0] <= known.min() and known.max() <= support[1]
    ):
        raise InputError(
            f"the support should be (lower, upper) and enclose the values, which range from {known.min():g} to "
            f"{known.max():g}"
        )
    return np.asarray(known)


def max_entropy(values: Any, moments: int = 4, *, support: tuple[float, float] | None = None) -> Density:
    """The maximum-entropy probability density that has the same first moments as the values.

    Args:
        values: Samples of one quantity. NaN values are left out.
        moments: The number of moments to match. Two give a normal distribution.
        support: The bounds (lower, upper) in the unit of the values. Either may be infinite. By default the support
            extends until the density is negligible. If heavy tails would make the density rise again, it ends just
            beyond the values.

    Returns:
        The density, which has `pdf`, `cdf` and `support`.

    Example:
        >>> round(float(uq.max_entropy([1, 2, 3, 4, 5], moments=2).cdf(3)), 3)
        0.5
    """
    known = _checked(values, moments, support)
    support = None if support is None else (support[0], support[1])
    size = np.abs(known).max()
    centre, scale = float((known / size).mean() * size), float((known / size).std() * size)
    z = (known - centre) / scale
    hull, outward = np.array([z.min(), z.max()]), np.array([-1, 1])
    stated = (np.array(support or (-math.inf, math.inf), float) - centre) / scale
    unbounded = np.isinf(stated)
    near = np.where(unbounded, hull + outward * 0.5, stated)
    far = np.where(unbounded, hull + outward * (_FAR if support else _REACH), stated)

    ends, found = far, _logarithm(z, moments, far)
    dies_away = found is not None and np.all((found(far) < -20) & (found.deriv()(far) * outward < 0) | ~unbounded)
    if not dies_away and support is None:
        ends, found = near, _logarithm(z, moments, near)
    elif not dies_away and unbounded.any():
        raise InputError(
            f"no maximum-entropy density has these {moments} moments on an unbounded support; give finite bounds"
        )
    if found is None:
        raise InputError(
            f"no density was found with these {moments} moments, which are at the limit of what a distribution can "
            "have; use fewer"
        )
    low, high = np.where(unbounded, centre + scale * ends, support or 0).tolist()
    return Density((low, high), centre, scale, found)
