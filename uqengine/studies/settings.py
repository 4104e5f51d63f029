"""The optional tables of a study. docs/studies.md says which page explains each."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from uqengine.definition import Definition, FrozenDict


class Resolution(Definition):
    """The first `samples` seeds are solved again, with `ratio` times fewer and more voxels along each axis."""

    samples: int = Field(3, ge=1)
    ratio: float = Field(1.5, ge=1.1, le=4)


class Precision(Definition):
    """Stop once the 95 % interval of the mean of `quantity` is `within` this share of it, for every load."""

    within: float = Field(gt=0, lt=1)
    quantity: str = "young_modulus"


class Multifidelity(Definition):
    """Many more seeds are solved with `coarsening` voxels merged along each axis."""

    coarsening: int = Field(4, ge=2, le=16)


class Reporting(Definition):
    """What the report says. None of it changes a result."""

    title: str = ""
    unit: str = ""
    level: float = Field(0.9, ge=0.5, lt=1)
    limits: Annotated[dict[str, float], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    moments: int = Field(4, ge=2, le=8)


def switch(kind: type[Definition]) -> BeforeValidator:
    """Annotates a table for which true stands for its defaults."""

    def table(given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    return BeforeValidator(table, json_schema_input_type=bool | kind)
