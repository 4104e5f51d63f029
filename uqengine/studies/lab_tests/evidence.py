"""What the tests of one design showed. It is all that another study needs of them, so that study keeps a copy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from uqengine.definition import Definition
from uqengine.variables import MODULUS, PEAK, STRENGTH, Quantity
from uqkernels.arrays import Array

_LONE_TEST_SCATTER, _LEAST_SCATTER = 0.05, 0.002


class Observation(Definition):
    """One quantity of one test."""

    quantity: str
    words: str
    headline: str
    """The result of a study that it corrects."""
    constant: str | None
    """Of the solid, to which that result is proportional."""
    specimen: str
    """The group that simulates it."""
    axis: int
    mode: str
    build: str
    measured: float
    predicted: float
    error: float
    """The relative half width of `predicted`, without the grid's, which another design shares."""

    @property
    def log_ratio(self) -> float:
        return math.log(self.measured / self.predicted)


class Evidence(Definition):
    observations: tuple[Observation, ...]
    powers: dict[str, float]
    """Of the solid fraction, in each quantity."""
    width: float
    """Of the members, 4·volume/surface, as a fraction of the box."""
    box_size: float | None
    fraction: tuple[float, float] | None
    """From scans or weighings: the logarithm of the real solid fraction over the model's, and its standard error."""
    has_scans: bool
    solid: dict[str, float]
    grid: str
    """How the grid's error was treated, in words."""

    def of(self, quantity: str) -> list[Observation]:
        return [observation for observation in self.observations if observation.quantity == quantity]

    @property
    def quantities(self) -> list[str]:
        """The most reliable first: a peak does not depend on how the elastic slope is read."""
        found = dict.fromkeys(observation.quantity for observation in self.observations)
        return sorted(found, key=lambda name: {PEAK: 0, STRENGTH: 1, MODULUS: 3}.get(name, 2))


class MeanRatio(NamedTuple):
    """Of test to prediction, as a logarithm."""

    mean: float
    error: float
    freedom: float

    @classmethod
    def of(cls, observations: Sequence[Observation]) -> "MeanRatio":
        """The specimens of one build are alike, so several builds count as one value each."""
        logs, builds = np.array([one.log_ratio for one in observations]), np.array([one.build for one in observations])
        if len(logs) == 1:
            return cls(float(logs[0]), _LONE_TEST_SCATTER, math.inf)
        means = np.array([logs[builds == build].mean() for build in np.unique(builds)])
        independent = means if len(means) > 1 else logs
        error = max(max(values.std(ddof=1), _LEAST_SCATTER) / math.sqrt(len(values)) for values in (logs, independent))
        return cls(float(independent.mean()), float(error), len(independent) - 1)

    def at(self, probabilities: Any) -> Array:
        """The quantiles of its Student distribution."""
        return np.asarray(self.mean + self.error * stdtrit(min(self.freedom, 1e9), probabilities))


def stored_evidence(attrs: Mapping[Any, Any]) -> list[Evidence]:
    return [Evidence(**table) for table in attrs["correction"]]


def speaking_of(evidence: Evidence, name: str, row: Quantity) -> list[str]:
    """The tested quantities that inform a result: first itself, and then those proportional to the same constant."""
    tested = [evidence.of(quantity)[0] for quantity in evidence.quantities]
    alike = [one for one in tested if row.proportional_to and one.constant == row.proportional_to]
    return [one.quantity for one in (*(one for one in tested if one.headline in (name, row.tested_as)), *alike)]
