"""Isotropic materials under small strain. Stresses carry the unit of `young`."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from uqengine.definition import Definition, FrozenDict, OneOf
from uqengine.errors import InputError
from uqkernels.arrays import Array

_NEVER = 1e15
"""A stress or strain that is never reached, and whose square still fits float32."""


class _Solid(Definition):
    young: float
    """Young's modulus, in any unit of stress. Every result has that unit."""
    poisson: float
    """Poisson's ratio."""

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


class Elastic(_Solid):
    """An isotropic solid that follows Hooke's law.

    Example:
        >>> steel = uq.Elastic(young=200, poisson=0.3)
    """

    kind: Literal["elastic"] = Field("elastic", repr=False)


class J2(_Solid):
    """A metal: von Mises plasticity with isotropic hardening.

    With a slope H, the flow stress is `yield_stress` + H·p at the plastic strain p. A table's points are joined by
    straight lines, and it is level after the last.

    Example:
        >>> steel = uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=[(0.01, 0.45), (0.1, 0.6)])
    """

    kind: Literal["j2"] = Field("j2", repr=False)
    yield_stress: float = Field(gt=0)
    """The stress at first yield, in the unit of `young`."""
    hardening: float | tuple[tuple[float, float], ...] = 0.0
    """A slope, or points of [plastic strain, flow stress], in the unit of `young`."""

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
        if self.yield_stress >= self.young:
            raise InputError(
                f"yield_stress ({self.yield_stress:g}) is not below young ({self.young:g}); "
                "are the units mixed, such as MPa and GPa?"
            )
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

    def _pieces(self) -> list[tuple[float, float, float]]:
        return []


Material: TypeAlias = Elastic | J2 | Void


def _with_a_solid(materials: dict[int, Material]) -> dict[int, Material]:
    if not any(material.young for material in materials.values()):
        raise InputError("every material is Void; give the solid's label a material")
    return FrozenDict(materials)


def _whole_labels(materials: Any) -> Any:
    if not isinstance(materials, Mapping) or not materials:
        raise InputError("should give a material for each label, such as {1: J2(...), 0: Void()}")
    try:
        labelled = {
            int(key) if isinstance(key, str) else operator.index(key): value for key, value in materials.items()
        }
    except (TypeError, ValueError):
        raise InputError(f"labels must be whole numbers, not {', '.join(map(repr, materials))}") from None
    if len(labelled) < len(materials):
        raise InputError("a label is given twice")
    return labelled


Materials = Annotated[
    dict[int, Annotated[Material, OneOf(Material, Elastic, J2, Void)]],
    BeforeValidator(_whole_labels),
    AfterValidator(_with_a_solid),
]


class Assignment(Definition):
    """Materials by label."""

    materials: Materials

    @property
    def is_elastic(self) -> bool:
        return not any(material._pieces() for material in self.materials.values())

    def bearing_labels(self, labels: Sequence[int]) -> list[int]:
        """All but the voids and their stand-ins, which have less than a hundredth of the stiffest one's modulus."""
        stiffest = max(material.young for material in self.for_labels(labels))
        return [label for label in labels if self.materials[label].young >= 0.01 * stiffest > 0]

    def for_labels(self, labels: Iterable[int]) -> list[Material]:
        labels = list(labels)
        if missing := [label for label in labels if label not in self.materials]:
            listed = ", ".join(map(str, missing[:5])) + (f" and {len(missing) - 5} more" if len(missing) > 5 else "")
            raise InputError(f"label {listed} has no material; there are materials for {sorted(self.materials)[:10]}")
        return [self.materials[label] for label in labels]


def material_table(materials: Sequence[Material]) -> tuple[Array, float]:
    """The table that `uqkernels.mesh.Mesh` describes, and its unit of stress: the largest shear modulus."""
    curves = [material._pieces() for material in materials]
    shears = [material.young / (2 + 2 * material.poisson) for material in materials]
    unit = max(shears) or 1.0
    table = np.tile([0.0, _NEVER, _NEVER, 0.0], (max(1, *map(len, curves)), len(materials), 1))
    for index, (material, shear, curve) in enumerate(zip(materials, shears, curves, strict=True)):
        for piece, (start, intercept, slope) in enumerate(curve):
            table[piece, index, 1:] = start, intercept / unit, slope / unit
        table[0, index, :2] = shear / unit * 2 * material.poisson / (1 - 2 * material.poisson), shear / unit
    return table, unit
