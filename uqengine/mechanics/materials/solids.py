"""Isotropic materials under small strain. Stresses carry the unit of `young`."""

from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqengine.definition import Definition
from uqengine.errors import InputError


class _Solid(Definition):
    young: float
    """Young's modulus, in any unit of stress. All stresses and moduli in the results have the same unit."""
    poisson: float
    """Poisson's ratio."""
    density: float | None = Field(None, gt=0)
    """The density of the solid itself, in any unit. It is used only in exported material cards."""

    def __repr_args__(self) -> Any:
        """Without what was left out: a store's mark of a user's function holds this text."""
        return [(name, value) for name, value in super().__repr_args__() if value is not None]

    @field_validator("young")
    @classmethod
    def _stiff(cls, young: float) -> float:
        if young <= 0:
            raise InputError(f"must be positive, not {young:g}; for empty space use Void()")
        return young

    @field_validator("poisson")
    @classmethod
    def _compressible(cls, poisson: float) -> float:
        if not -1 < poisson < 0.5:
            raise InputError(f"Poisson's ratio must lie strictly between -1 and 0.5, not {poisson:g}")
        return poisson

    def _pieces(self) -> list[tuple[float, float, float]]:
        """The flow stress a + b·p, as (the p where the piece starts, a, b)."""
        return []


def check_below_young(name: str, stress: float, young: float) -> None:
    if stress >= young:
        raise InputError(
            f"{name} ({stress:g}) is not below young ({young:g}); are the units mixed, such as MPa and GPa?"
        )


class Elastic(_Solid):
    """An isotropic, linear elastic solid.

    Example:
        >>> steel = uq.Elastic(young=200, poisson=0.3)
    """

    kind: Literal["elastic"] = Field("elastic", repr=False)


class Metal(_Solid):
    """A solid that yields. Its fields pass unchanged from a smooth curve to the `J2` that stands for it."""

    fracture_strain: float | None = Field(None, gt=0)
    """The true plastic strain at fracture in uniaxial tension. The solid withstands twice as much in shear, and never
    breaks in uniaxial compression. Only `crush` uses this value. By default the solid does not break."""


class J2(Metal):
    """A metal with von Mises plasticity, and isotropic and kinematic hardening.

    If `hardening` is a modulus H, the flow stress at the plastic strain p is `yield_stress` + H·p. If it is a table,
    the flow stress is linear between its points and constant after the last. With a `kinematic_hardening` modulus C,
    the centre of the yield surface also moves, by C times the plastic strain in a uniaxial test (Prager's rule).

    Example:
        >>> steel = uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=[(0.01, 0.45), (0.1, 0.6)])
    """

    kind: Literal["j2"] = Field("j2", repr=False)
    yield_stress: float = Field(gt=0)
    """The stress at first yield, in the unit of `young`."""
    hardening: float | tuple[tuple[float, float], ...] = 0.0
    """The isotropic hardening modulus, or a table of [plastic strain, flow stress] points, in the unit of `young`."""
    kinematic_hardening: float | None = Field(None, ge=0)
    """The kinematic hardening modulus C, which is the slope of the back stress against the plastic strain, in the unit
    of `young`. It adds to `hardening` under monotonic loading, and makes the solid yield earlier when the load is
    reversed (the Bauschinger effect)."""

    @field_validator("hardening", mode="before")
    @classmethod
    def _slope_or_table(cls, given: Any) -> Any:
        try:
            values = np.asarray(given, float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if isinstance(given, bool) or values.shape[1:] != (2,) * min(values.ndim, 1) or not np.all(np.isfinite(values)):
            raise InputError("should be a slope, or a list of [plastic strain, flow stress] points")
        return values.tolist()

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        check_below_young("yield_stress", self.yield_stress, self.young)
        if any(slope < 0 for _, _, slope in self._pieces()):
            raise InputError("hardening must not be negative: a softening material has no unique response")
        return self

    def _pieces(self) -> list[tuple[float, float, float]]:
        if isinstance(self.hardening, float):
            return [(0.0, self.yield_stress, self.hardening)]
        first = (0.0, self.yield_stress)
        points = self.hardening if self.hardening[0] == first else (first, *self.hardening)
        pieces = []
        for (start, low), (end, high) in pairwise(points):
            if end <= start:
                raise InputError("hardening: the plastic strains must rise, and the stress at 0 is yield_stress")
            slope = (high - low) / (end - start)
            pieces.append((start, low - slope * start, slope))
        return [*pieces, (*points[-1], 0.0)]


class Void(Definition):
    """Empty space, which has no stiffness at all.

    Example:
        >>> materials = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}
    """

    kind: Literal["void"] = Field("void", repr=False)
    young: ClassVar[float] = 0.0
    poisson: ClassVar[float] = 0.0
    density: ClassVar[float] = 0.0

    def _pieces(self) -> list[tuple[float, float, float]]:
        return []


def flow_pieces(material: _Solid | Void) -> list[tuple[float, float, float]]:
    """The straight pieces of the flow stress a + b·p, each as (the p where it starts, a, b). Empty if it is elastic."""
    return material._pieces()


def kinematic_modulus(material: _Solid | Void) -> float:
    return (material.kinematic_hardening or 0.0) if isinstance(material, J2) else 0.0
