"""Numbered samples of a model whose parameters vary from part to part, or are swept."""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtri

from uqengine.microstructure.draw import Family, derived_seeds
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.parameters import LOGARITHMIC, scales_of, with_parameters
from uqkernels.arrays import Array


@dataclass(frozen=True)
class Spread:
    """The distribution of one transformed parameter θ about its value in the model. See docs/guides/variation.md.

    It is normal, with the standard deviation `deviation`. With `fits`, it is the posterior predictive distribution
    after that many fits, whose standard deviation was `deviation`. `chance` is the standard deviation that sampling
    variability alone would give them.
    """

    deviation: float
    fits: int = 0
    chance: float = 0.0

    def offsets(self, first: Array, second: Array) -> Array:
        """From two uniform numbers for each."""
        if not self.fits:
            return np.asarray(self.deviation * ndtri(first))
        half, floor = (self.fits - 1) / 2, max(self.chance**2, 1e-18)
        squares = half * max(self.deviation**2, 1e-4 * floor)
        # The fits' true variance has an inverse gamma posterior, cut off below what the noise alone gives.
        allowed = gammainc(half, squares / floor)
        total = np.maximum(squares / gammaincinv(half, second * allowed), floor) if allowed > 1e-250 else floor
        return np.asarray(np.sqrt(total - floor + total / self.fits) * ndtri(first))


def drawn_offsets(name: str, spread: Spread, seed: int, numbers: range, family: Family = Family.STUDY) -> Array:
    """Of one parameter's θ in these samples. They go by its name, and so do not depend on which others vary."""
    stream = ((family + 1) << 33) + 2 * zlib.crc32(name.encode())
    first, second = ((derived_seeds(seed, stream + k, numbers) + 0.5) / 2.0**48 for k in (0, 1))
    return spread.offsets(first, second)


@dataclass(frozen=True)
class Population:
    """Sample k has the same seed, and the same random offsets of its parameters, at every point of the sweep."""

    model: RandomModel
    seed: int
    variation: Mapping[str, Spread] = field(default_factory=dict)
    sweep: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    family: Family = Family.STUDY
    solid: Mapping[str, float] = field(default_factory=dict)
    """What varies or is swept and is not the model's, at its stated value: the solid's constants and fraction."""
    fit_steps: tuple[Mapping[str, float], ...] = ()
    """Changes of θ whose products sum to the covariance of the fit."""

    def seeds(self, numbers: range) -> Array:
        return derived_seeds(self.seed, self.family, numbers)

    def drawn_parameters(self, numbers: range) -> dict[str, Array]:
        """Those that vary, for each of these samples."""
        drawn = {}
        for name, spread in self.variation.items():
            offsets = drawn_offsets(name, spread, self.seed, numbers, self.family)
            scale = scales_of(self.model).get(name, LOGARITHMIC)
            thetas = scale.theta({**self.solid, **self.model.parameters}[name]) + offsets
            drawn[name] = np.array([scale.value(theta) for theta in thetas.tolist()])
        return drawn

    def changes(self, sample: int, point: tuple[int, ...] = ()) -> dict[str, float]:
        """A sample's own parameters. An index beyond the sweep's takes that step of the fit, from 1 on."""
        changes = {name: values.item() for name, values in self.drawn_parameters(range(sample, sample + 1)).items()}
        for probe in point[len(self.sweep) :]:
            for name, step in (self.fit_steps[probe - 1] if 0 < probe <= len(self.fit_steps) else {}).items():
                scale = scales_of(self.model)[name]
                changes[name] = scale.value(scale.theta(changes.get(name, self.model.parameters[name])) + step)
        return changes | {name: values[at] for (name, values), at in zip(self.sweep.items(), point, strict=False)}

    def member(self, sample: int, point: tuple[int, ...] = ()) -> tuple[RandomModel, int]:
        """A sample's own model, and its seed."""
        changes, number = self.changes(sample, point), range(sample, sample + 1)
        return with_parameters(self.model, changes) if changes else self.model, int(self.seeds(number)[0])

    def columns(self, samples: int) -> dict[str, Any]:
        """The seeds, and the parameters that are not swept."""
        fixed = {name: value for name, value in self.model.parameters.items() if name not in self.sweep}
        return {"seed": self.seeds(range(samples)), **fixed, **self.drawn_parameters(range(samples))}


def estimated_variation(
    models: Iterable[RandomModel], standard_errors: Iterable[Mapping[str, float]], predictive: bool
) -> tuple[RandomModel, dict[str, Spread]]:
    """The mean of several fits in θ, and their spread. `standard_errors` holds each fit's own deviations."""
    models, standard_errors = list(models), list(standard_errors)
    means, variation = {}, {}
    for name in standard_errors[0]:
        scale = scales_of(models[0])[name]
        thetas = np.array([scale.theta(model.parameters[name]) for model in models])
        known = [own[name] ** 2 for own in standard_errors if math.isfinite(own[name])]
        means[name], deviation = scale.value(float(thetas.mean())), float(thetas.std(ddof=1))
        variation[name] = (
            Spread(deviation, len(models), math.sqrt(np.mean(known or 0))) if predictive else Spread(deviation)
        )
    return with_parameters(models[0], means), variation


def steps_of(names: Iterable[str], covariance: Array) -> tuple[dict[str, float], ...]:
    """Along its principal axes, by one deviation. None if it is unknown, or too wide for a straight line to follow."""
    if not np.isfinite(covariance).all() or np.diag(covariance).max() > 1:
        return ()
    variances, axes = np.linalg.eigh(covariance)
    return tuple(dict(zip(names, step.tolist(), strict=True)) for step in (axes * np.sqrt(variances.clip(0))).T)
