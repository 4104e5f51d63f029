"""The materials of an image's labels, and the constitutive law that they make together."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypeAlias, get_args

from pydantic import AfterValidator, BeforeValidator, field_validator

from uqengine.definition import Definition, FrozenDict, OneOf
from uqengine.errors import InputError
from uqengine.mechanics.materials.measured import Measured
from uqengine.mechanics.materials.solids import J2, Elastic, Void, flow_pieces, kinematic_modulus
from uqengine.mechanics.materials.tabulated import Datasheet, RambergOsgood, Tabulated, Voce
from uqkernels.law import Constants, MaterialLaw

Material: TypeAlias = Elastic | J2 | Datasheet | RambergOsgood | Voce | Measured | Void


def tabulated(material: Material) -> Material:
    """As an `Elastic`, a `J2` or a `Void`."""
    return material.as_j2() if isinstance(material, Tabulated) else material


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
        return not any(flow_pieces(material) for material in self.materials.values())

    def bearing_labels(self, labels: Sequence[int]) -> list[int]:
        """The load-bearing labels: those with at least 1 % of the modulus of the stiffest material."""
        stiffest = max(material.young for material in self.for_labels(labels))
        return [label for label in labels if self.materials[label].young >= 0.01 * stiffest > 0]

    def for_labels(self, labels: Iterable[int]) -> list[Material]:
        labels = list(labels)
        if missing := [label for label in labels if label not in self.materials]:
            listed = ", ".join(map(str, missing[:5])) + (f" and {len(missing) - 5} more" if len(missing) > 5 else "")
            raise InputError(f"label {listed} has no material; there are materials for {sorted(self.materials)[:10]}")
        return [self.materials[label] for label in labels]


def material_law(materials: Sequence[Material]) -> MaterialLaw:
    return MaterialLaw.of(
        [
            Constants(material.young, material.poisson, flow_pieces(material), kinematic_modulus(material))
            for material in materials
        ]
    )
