"""Continuous parameters: their names, and the unbounded coordinates θ in which they are fitted."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from pydantic.fields import FieldInfo

from uqengine.definition import Definition
from uqengine.errors import InputError
from uqengine.voxels.lengths import Millimetres


@dataclass(frozen=True)
class Scale:
    theta: Callable[[float], float]
    value: Callable[[float], float]
    slope: Callable[[float], float]
    """d value / dθ, from the value."""
    power: int = 0
    """For a logarithm of a value that may well be zero: the power of that value in which a fit is about linear."""

    def ends(self, theta: float, half_width: float) -> tuple[float, float]:
        """Of a confidence interval that reaches this far to either side of θ."""
        if not self.power:
            return self.value(theta - half_width), self.value(theta + half_width)
        lower, upper = (max(1 + sign * self.power * half_width, 0) ** (1 / self.power) for sign in (-1, 1))
        return self.value(theta) * lower, self.value(theta) * upper


LINEAR = Scale(float, float, lambda _: 1.0)
LOGARITHMIC = Scale(math.log, math.exp, float)
AMOUNT = Scale(math.log, math.exp, float, power=1)
STANDARD_DEVIATION = Scale(math.log, math.exp, float, power=2)
FRACTION = Scale(lambda a: math.atanh(2 * a - 1), lambda t: (1 + math.tanh(t)) / 2, lambda a: 2 * a * (1 - a))
DEGREES = Scale(math.radians, math.degrees, lambda _: 180 / math.pi)


@dataclass(frozen=True)
class Components:
    """Marks a tuple whose entries are the parameters `stem`_1, `stem`_2, …"""

    stem: str
    scale: Scale


@dataclass(frozen=True)
class IfGiven:
    """Marks a number that is a parameter unless it is None."""

    scale: Scale


def _scale_of(field: FieldInfo) -> Scale:
    bounds = {
        name: getattr(mark, name) for mark in field.metadata for name in ("gt", "ge", "le") if hasattr(mark, name)
    }
    return FRACTION if bounds == {"ge": 0, "le": 1} else LOGARITHMIC if bounds.get("gt") == 0 else LINEAR


class HasParameters(Definition):
    """A model or a part of one. Users see its methods, so the engine reaches its own by the functions below."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The continuous parameters by name."""

    @property
    @abstractmethod
    def _scales(self) -> dict[str, Scale]: ...

    @abstractmethod
    def _with_parameters(self, values: Mapping[str, float]) -> Self: ...


Owner = TypeVar("Owner", bound=HasParameters)


def scales_of(owner: HasParameters) -> dict[str, Scale]:
    return owner._scales


def with_parameters(owner: Owner, values: Mapping[str, float]) -> Owner:
    """A copy with those of `values` that are its parameters."""
    return owner._with_parameters(values)


def lengths_with_units(owner: HasParameters) -> dict[str, float]:
    return {name: value for name, value in owner.parameters.items() if isinstance(value, Millimetres)}


def as_fractions(values: Mapping[str, float], size: float | None) -> dict[str, float]:
    """Lengths with a unit become fractions of a box whose longest edge is `size` millimetres."""
    lengths = [name for name, value in values.items() if isinstance(value, Millimetres)]
    if lengths and not size:
        raise InputError(
            f"{lengths[0]} has a unit, so the box needs one too: give a Model its size, such as "
            'size = "4 mm" for one cell'
        )
    return {name: value / size if size and name in lengths else value for name, value in values.items()}


def in_box(owner: Owner, size: float | None) -> Owner:
    """With its lengths as fractions of a box whose longest edge is `size` millimetres."""
    lengths = as_fractions(lengths_with_units(owner), size)
    return with_parameters(owner, lengths) if lengths else owner


class Parametric(HasParameters):
    """A definition whose float fields, and those marked with `Components` or `IfGiven`, are parameters."""

    def _slots(self) -> dict[str, tuple[str, int | None, Scale]]:
        slots: dict[str, tuple[str, int | None, Scale]] = {}
        for name, field in type(self).model_fields.items():
            if field.annotation is float:
                slots[name] = (name, None, _scale_of(field))
            for mark in field.metadata:
                if isinstance(mark, IfGiven) and getattr(self, name) is not None:
                    slots[name] = (name, None, mark.scale)
                if isinstance(mark, Components):
                    for index in range(len(getattr(self, name) or ())):
                        slots[f"{mark.stem}_{index + 1}"] = (name, index, mark.scale)
        return slots

    @property
    def parameters(self) -> dict[str, float]:
        """The continuous parameters by name."""
        return {
            name: getattr(self, field) if index is None else getattr(self, field)[index]
            for name, (field, index, _) in self._slots().items()
        }

    @property
    def _scales(self) -> dict[str, Scale]:
        return {name: scale for name, (_, _, scale) in self._slots().items()}

    def _with_parameters(self, values: Mapping[str, float]) -> Self:
        changes: dict[str, Any] = {}
        for name, (field, index, _) in self._slots().items():
            if name in values and index is None:
                changes[field] = values[name]
            elif name in values:
                changes.setdefault(field, list(getattr(self, field)))[index] = values[name]
        return Definition.replace(self, **changes) if changes else self
