"""Isotropic materials under small strain. Stresses carry the unit of `young`."""

import math
import operator
import os
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from uqengine.definition import Definition, FrozenDict, OneOf
from uqengine.errors import InputError
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.hardening import Table, datasheet_table, ramberg_osgood_table, true_end, voce_table
from uqengine.mechanics.tensile_test import Reading, TensileTest, read_tensile_test
from uqkernels.arrays import Array

_NEVER = 1e15
"""A stress or strain that is never reached, and whose square still fits float32."""


class _Solid(Definition):
    young: float
    """Young's modulus, in any unit of stress. Every result has that unit."""
    poisson: float
    """Poisson's ratio."""
    density: float | None = Field(None, gt=0)
    """Mass per volume of the solid itself, in any unit. Only an exported material card uses it."""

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


def _check_below_young(name: str, stress: float, young: float) -> None:
    if stress >= young:
        raise InputError(
            f"{name} ({stress:g}) is not below young ({young:g}); are the units mixed, such as MPa and GPa?"
        )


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
        _check_below_young("yield_stress", self.yield_stress, self.young)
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


class _Tabulated(_Solid):
    """A metal that the solver takes as a `J2` with a hardening table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def _pieces(self) -> list[tuple[float, float, float]]:
        return self.as_j2()._pieces()

    def as_j2(self) -> J2:
        """The same solid with its hardening table, which ends at necking."""
        (_, first), *rest = self._table()
        return J2(
            young=self.young, poisson=self.poisson, density=self.density, yield_stress=first, hardening=rest or 0.0
        )


class Datasheet(_Tabulated):
    """A metal from the numbers on its datasheet.

    Its true stress is Ludwik's σ₀ + K·pⁿ at the plastic strain p. That curve has the yield stress at p = 0.2 %, and
    reaches the tensile strength at the elongation, where it necks or breaks.

    Example:
        >>> titanium = uq.Datasheet(young=114e3, poisson=0.34, yield_stress=880, tensile_strength=950, elongation=0.14)
        >>> titanium.as_j2().hardening[0]
        (0.002, 880.0)
    """

    kind: Literal["datasheet"] = Field("datasheet", repr=False)
    yield_stress: float = Field(gt=0)
    """The 0.2 % proof stress, Rp0.2, in the unit of `young`."""
    tensile_strength: float = Field(gt=0)
    """The greatest force over the original area, Rm, in the unit of `young`."""
    elongation: float = Field(gt=0)
    """With 0.14 for 14 %. Give the uniform elongation if it is known, and else that at break."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check_below_young("yield_stress", self.yield_stress, self.young)
        _check_below_young("tensile_strength", self.tensile_strength, self.young)
        if self.tensile_strength < self.yield_stress:
            raise InputError(f"tensile_strength ({self.tensile_strength:g}) is below yield_stress; are they swapped?")
        if self.elongation >= 1:
            raise InputError(f"elongation ({self.elongation:g}) should be a fraction; write 14 % as 0.14")
        if true_end(self.young, self.tensile_strength, self.elongation)[0] <= 1.5 * OFFSET_STRAIN:
            raise InputError(
                f"elongation ({self.elongation:g}) leaves next to no plastic strain at the tensile strength; "
                "check it and the unit of young, or use Elastic for a brittle solid"
            )
        return self

    def _table(self) -> Table:
        return datasheet_table(self.young, self.yield_stress, self.tensile_strength, self.elongation)


class RambergOsgood(_Tabulated):
    """A metal whose true strain is σ/E + 0.002·(σ/`yield_stress`)ⁿ, up to necking.

    Example:
        >>> alloy = uq.RambergOsgood(young=70e3, poisson=0.33, yield_stress=250, exponent=12)
        >>> (0.002, 250.0) in alloy.as_j2().hardening
        True
    """

    kind: Literal["ramberg_osgood"] = Field("ramberg_osgood", repr=False)
    yield_stress: float = Field(gt=0)
    """The 0.2 % proof stress, in the unit of `young`."""
    exponent: float
    """n, which is about 5 to 50 for metals."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check_below_young("yield_stress", self.yield_stress, self.young)
        if self.exponent < 2:
            raise InputError(f"exponent should be at least 2, not {self.exponent:g}; for a hardening exponent give 1/n")
        return self

    def _table(self) -> Table:
        return ramberg_osgood_table(self.young, self.yield_stress, self.exponent)


class Voce(_Tabulated):
    """A metal whose true stress is σₛ − (σₛ − σ₀)·exp(−`rate`·p) at the plastic strain p, up to necking.

    Example:
        >>> steel = uq.Voce(young=200e3, poisson=0.3, yield_stress=400, saturation_stress=700, rate=15)
        >>> round(steel.as_j2().yield_stress)
        400
    """

    kind: Literal["voce"] = Field("voce", repr=False)
    yield_stress: float = Field(gt=0)
    """σ₀, the stress at first yield, in the unit of `young`. The 0.2 % proof stress is a little higher."""
    saturation_stress: float = Field(gt=0)
    """σₛ, which the stress approaches, in the unit of `young`."""
    rate: float = Field(gt=0)
    """How fast it does so: 63 % of the way at a plastic strain of 1/rate."""

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check_below_young("saturation_stress", self.saturation_stress, self.young)
        if self.saturation_stress < self.yield_stress:
            raise InputError("saturation_stress is below yield_stress; give the final stress, not the rise to it")
        return self

    def _table(self) -> Table:
        return voce_table(self.young, self.yield_stress, self.saturation_stress, self.rate)


class Measured(_Tabulated):
    """A metal from a tensile test in a CSV file, with a column of strain and one of stress in the unit of `young`.

    Example:
        >>> test = [(0, 0), (0.2, 400), (1, 450), (10, 550), (15, 500)]
        >>> np.savetxt("test.csv", test, delimiter=";", header="strain (%);stress (MPa)")
        >>> round(uq.Measured(path="test.csv", young=200e3, poisson=0.3).as_j2().hardening[-1][1])
        605
    """

    kind: Literal["measured"] = Field("measured", repr=False)
    columns: tuple[int | str, int | str] | None = None
    """Those of the strain and the stress, by title or counted from 1. By default the titles tell, or else the order."""
    percent: bool | None = None
    """Whether the strain is in per cent. By default its title tells, or else the elastic slope."""
    true_stress: bool | None = None
    """Whether stress and strain are true ones. By default they are engineering ones, unless their titles say "true"."""
    yield_stress: float | None = Field(None, gt=0)
    """Scales the curve's stresses to this 0.2 % proof stress. By default they stay as measured."""
    path: TensileTest
    """Of the file, in any encoding, with any separator and decimal mark."""

    @field_validator("path", mode="before", json_schema_input_type=str)
    @classmethod
    def _read(cls, given: Any, fields: ValidationInfo) -> Any:
        if not {"young", *Reading.model_fields} <= fields.data.keys():
            raise InputError("cannot be read until the other keys are right")
        reading = Reading(**{name: fields.data[name] for name in Reading.model_fields})
        known = TensileTest(**given) if isinstance(given, Mapping) else given
        if isinstance(known, TensileTest):
            if known.reading == reading:
                return known
            known = known.path
        if not isinstance(known, str | os.PathLike):
            raise InputError(f"should be the path of a CSV file, not {type(given).__name__}")
        return read_tensile_test(Path(known).expanduser().absolute(), fields.data["young"], reading)

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        self.as_j2()
        return self

    def _table(self) -> Table:
        factor = 1.0
        if self.yield_stress:
            factor = self.yield_stress / float(np.interp(OFFSET_STRAIN, *np.transpose(self.path.table)))
        return tuple((plastic, factor * flow) for plastic, flow in self.path.table)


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


Material: TypeAlias = Elastic | J2 | Datasheet | RambergOsgood | Voce | Measured | Void


def tabulated(material: Material) -> Material:
    """As an `Elastic`, a `J2` or a `Void`."""
    return material.as_j2() if isinstance(material, _Tabulated) else material


def nominal(material: Material) -> dict[str, float]:
    """Those of `young` and `yield_stress` that it has, as `scaled` takes them."""
    if isinstance(material, Void):
        return {}
    if isinstance(material, Elastic):
        return {"young": material.young}
    return {"young": material.young, "yield_stress": material.yield_stress or proof_stress(material)}


def proof_stress(material: Material) -> float:
    """The flow stress at 0.2 % of plastic strain; infinite if it never yields."""
    reached = [a + b * OFFSET_STRAIN for start, a, b in material._pieces() if start <= OFFSET_STRAIN]
    return reached[-1] if reached else math.inf


def scaled(material: Material, young: float | None = None, yield_stress: float | None = None) -> Material:
    """With another modulus or yield stress. All other stresses of its curve keep their ratio to the yield stress."""
    given = {name: value for name, value in (("young", young), ("yield_stress", yield_stress)) if value is not None}
    if lacking := given.keys() - nominal(material).keys():
        raise InputError(f"a material of the kind {material.kind!r} has no {min(lacking)} to vary")
    changes: dict[str, Any] = dict(given)
    if yield_stress is not None:
        if not 0 < yield_stress < math.inf:
            raise InputError(f"yield_stress: must be positive, not {yield_stress:g}")
        factor = yield_stress / nominal(material)["yield_stress"]
        if isinstance(material, Datasheet):
            changes["tensile_strength"] = yield_stress * (material.tensile_strength / material.yield_stress)
        elif isinstance(material, Voce):
            changes["saturation_stress"] = yield_stress * (material.saturation_stress / material.yield_stress)
        elif isinstance(material, J2) and isinstance(material.hardening, float):
            changes["hardening"] = factor * material.hardening
        elif isinstance(material, J2) and isinstance(material.hardening, tuple):
            first = material.yield_stress  # Dividing first keeps a level piece exactly level.
            changes["hardening"] = [(plastic, yield_stress * (flow / first)) for plastic, flow in material.hardening]
    return material.replace(**changes)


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
    dict[int, Annotated[Material, OneOf(Material, *get_args(Material))]],
    BeforeValidator(_whole_labels),
    AfterValidator(_with_a_solid),
]


class Assignment(Definition):
    """Materials by label, as the solver takes them."""

    materials: Materials

    @field_validator("materials")
    @classmethod
    def _with_tables(cls, materials: dict[int, Material]) -> dict[int, Material]:
        return FrozenDict({label: tabulated(material) for label, material in materials.items()})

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
