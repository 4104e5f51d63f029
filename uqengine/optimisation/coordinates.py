"""A model's free parameters as the vector θ that the optimiser moves."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from pydantic import NonNegativeFloat

from uqengine.definition import Definition, suggestion
from uqengine.errors import InputError
from uqengine.microstructure.model import FittableModel, RandomModel
from uqengine.microstructure.parameters import LINEAR, LOGARITHMIC, Scale, scales_of, with_parameters
from uqengine.microstructure.population import Spread
from uqkernels.arrays import Array

_WIDEST = math.log(10)
"""An interval that reaches a factor of ten to either side says nothing."""


def check_parameters(model: RandomModel, names: Iterable[str], key: str, others: Collection[str] = ()) -> None:
    """`others` may be named too."""
    for name in names:
        if name not in (known := [*model.parameters, *others]):
            raise InputError(f"{key}: the model has no parameter {name!r}; {suggestion(name, known)}")


def _theta_of(model: RandomModel, name: str) -> float:
    value = model.parameters[name]
    try:
        theta = scales_of(model)[name].theta(value)
    except ValueError:
        theta = math.inf
    if not math.isfinite(theta):
        raise InputError(f"{name} cannot move from {value:g}, the end of its range; start within it")
    return theta


class Coordinates:
    def __init__(self, model: FittableModel, free: Iterable[str], key: str = "free") -> None:
        self.guess, self.free = model, tuple(dict.fromkeys(free))
        check_parameters(model, self.free, key)

    @property
    def _scales(self) -> dict[str, Scale]:
        scales = scales_of(self.guess)
        return {name: scales[name] for name in self.free}

    @property
    def start(self) -> Array:
        return np.array([_theta_of(self.guess, name) for name in self.free])

    @property
    def sizes(self) -> Array:
        """What counts as a large change of each θ. Most are logarithms, but a linear one has the size of its guess."""
        linear = [scale is LINEAR for scale in self._scales.values()]
        return np.where(linear, np.clip(np.abs(self.start), 0.05, 1), 1.0)

    def values(self, theta: Array) -> dict[str, float]:
        return {name: scale.value(at) for (name, scale), at in zip(self._scales.items(), theta.tolist(), strict=True)}

    def intervals(self, theta: Array, half_widths: Array) -> dict[str, list[float]]:
        """Each parameter's estimate, and the ends of its interval. They are NaN if the fit leaves it open."""
        found = {}
        for (name, scale), at, half in zip(self._scales.items(), theta.tolist(), half_widths.tolist(), strict=True):
            is_known = half < (math.inf if scale.power else _WIDEST if scale is LOGARITHMIC else 20)
            found[name] = [scale.value(at), *(scale.ends(at, half) if is_known else (math.nan, math.nan))]
        return found

    def model(self, theta: Array) -> FittableModel:
        return with_parameters(self.guess, self.values(theta))

    def by_theta(self, gradient: Mapping[str, float], model: RandomModel) -> list[float]:
        """Turns derivatives by the parameters, at `model`, into those by θ."""
        values = model.parameters
        return [gradient[name] * scale.slope(values[name]) for name, scale in self._scales.items()]


class _Deviations(Definition):
    variation: dict[str, NonNegativeFloat]


def stated_variation(
    model: RandomModel, deviations: Mapping[str, float], others: Collection[str] = ()
) -> dict[str, Spread]:
    """A user's deviations of θ, checked against the model. `others` are not the model's, and vary as logarithms."""
    deviations = _Deviations(variation=deviations).variation
    own = [name for name in deviations if name not in others]
    check_parameters(model, own, "variation")
    for name in own:
        _theta_of(model, name)
    for name, deviation in deviations.items():
        if deviation > 1 and scales_of(model).get(name) is not LINEAR:
            raise InputError(f"variation: {deviation:g} is far too wide for {name}; write 5 % as 0.05")
    return {name: Spread(deviation) for name, deviation in deviations.items()}
