"""How far a fit would move if the same material were scanned again. docs/guides/variation.md gives the reasoning.

With the weighted descriptors d and J = ∂(E d)/∂θ, a scan's sampling variability moves θ by (JᵀJ)⁻¹Jᵀ(d − E d). Two
independent estimates of J stand in each product, so that their own noise adds no bias.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from uqengine.calibration.loss import Target
from uqengine.microstructure.draw import Family, derived_seeds
from uqengine.microstructure.model import FittableModel
from uqengine.optimisation.coordinates import Coordinates
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import on_host

REPLICATES = 8
_DIFFERENCES, _SCANS = 4, 12
FREEDOM = REPLICATES * (_SCANS - 1)
_FEW_DESCRIPTORS = 150
_RISE, _LONGEST_STEP = 0.005, 0.25


def difference_steps(inverse_hessian: Array) -> Array:
    """For each θ, a step that changes the descriptors by about a tenth."""
    return np.minimum(np.sqrt(2 * _RISE / np.diag(np.linalg.inv(inverse_hessian))), _LONGEST_STEP)


@dataclass(frozen=True)
class Replicate:
    """One estimate of JᵀJ, and of the covariance of Jᵀd. Few descriptors travel whole: the rows of Jᵀ, and some d."""

    coordinates: Coordinates
    theta: Array
    steps: Array
    seed: int
    device: str

    def __call__(self, number: int, target: Target) -> Array:
        count = 2 * _DIFFERENCES + _SCANS
        seeds = iter(derived_seeds(self.seed, Family.INTERVALS, range(number * count, (number + 1) * count)).tolist())

        def described(theta: Array, seed: int) -> DeviceArray:
            return target.weighted_descriptors(self.coordinates.model(theta), seed, self.device)

        def jacobian() -> list[DeviceArray]:
            rows = [np.float32(0)] * len(self.theta)
            for sign, seed in zip([1, -1] * (_DIFFERENCES // 2), seeds, strict=False):
                here = described(self.theta, seed)
                for n, step in enumerate(np.diag(sign * self.steps)):
                    rows[n] = rows[n] + (described(self.theta + step, seed) - here) / float(step[n] * _DIFFERENCES)
            return rows

        def products(rows: list[DeviceArray], other: DeviceArray) -> list[float]:
            return [float(on_host((row * other).sum(dtype=float))) for row in rows]

        first, second = jacobian(), jacobian()
        if len(first[0]) <= _FEW_DESCRIPTORS:
            means = ((one + other) / 2 for one, other in zip(first, second, strict=True))
            return np.vstack([*map(on_host, means), *(on_host(described(self.theta, seed)) for seed in seeds)])
        scores = np.array(
            [products(first + second, described(self.theta, seed)) for seed in itertools.islice(seeds, _SCANS)]
        )
        return np.array([[products(first, row) for row in second], np.cov(scores.T)[: len(first), len(first) :]])


@dataclass(frozen=True)
class Jacobian:
    """One numbered sample's estimate of Jᵀ, from which the optimiser takes the curvature JᵀJ of the loss."""

    coordinates: Coordinates
    seed: int
    device: str

    def __call__(self, item: tuple[Array, int], target: Target) -> Array:
        theta, number = item
        seed = int(derived_seeds(self.seed, Family.CURVATURE, range(number, number + 1))[0])
        steps, smooth = (-1) ** number * 0.02 * self.coordinates.sizes, replace(target, averaged=True)
        here, *moved = (
            on_host(smooth.weighted_descriptors(self.coordinates.model(at), seed, self.device))
            for at in (theta, *(theta + np.diag(steps)))
        )
        return np.asarray((np.array(moved) - here) / steps[:, None])


@dataclass(frozen=True)
class Described:
    """The weighted descriptors of one numbered sample."""

    model: FittableModel
    seed: int
    device: str

    def __call__(self, number: int, target: Target) -> Array:
        seed = int(derived_seeds(self.seed, Family.CELLS, range(number, number + 1))[0])
        return on_host(target.weighted_descriptors(self.model, seed, self.device))


def sampling_covariance(replicates: list[Array], free: int) -> Array:
    """Of θ, for a fit to one scan. Infinite where the descriptors do not pin it down."""
    mean = np.mean(replicates, axis=0)
    if mean.ndim == 2:  # Averaging J before the products leaves far less noise.
        rows, values = mean[:free].astype(float), np.concatenate([own[free:] for own in replicates])
        mean = np.array([rows @ rows.T, rows @ np.cov(values.T) @ rows.T])
    curvature, scatter = (mean + mean.transpose(0, 2, 1)) / 2
    values, axes = np.linalg.eigh(curvature)
    firm = values > 1e-9 * np.abs(values).max()
    inverse = (axes[:, firm] / values[firm]) @ axes[:, firm].T
    covariance = inverse @ scatter @ inverse
    loose = ((axes[:, ~firm] ** 2).sum(axis=1) > 0.01) | (np.diag(covariance) < 0)
    return np.asarray(covariance + np.diag(np.where(loose, np.inf, 0)))
