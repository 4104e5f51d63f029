"""The optional tables of a study. docs/guides/studies.md says which page explains each."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from uqengine.definition import Definition, FrozenDict
from uqengine.variables import MODULUS


class Resolution(Definition):
    """The first `samples` seeds are solved again, with `ratio` times fewer and more voxels along each axis."""

    samples: int = Field(3, ge=1)
    """How many of the first seeds are solved again."""
    ratio: float = Field(1.5, ge=1.1, le=4)
    """How many times fewer, and more, voxels those grids have along each axis."""


class Precision(Definition):
    """Stop once the 95 % interval of the mean of `quantity` is `within` this share of it, for every load."""

    within: float = Field(gt=0, lt=1)
    """The half width of the 95 % interval, as a share of the mean: 0.01 is 1 %."""
    quantity: str = MODULUS
    """young_modulus, yield_strength, final_stress, volume_fraction, or one of your own."""


class Multifidelity(Definition):
    """Many more seeds are solved with `coarsening` voxels merged along each axis."""

    coarsening: int = Field(4, ge=2, le=16)
    """The voxels that are merged along each axis."""


class Reporting(Definition):
    """What the report says. None of it changes a result."""

    title: str = ""
    """Of the page."""
    unit: str = ""
    """The unit of the materials, such as "GPa", for its labels."""
    cells: float | None = Field(None, gt=0)
    """The cells in your part, whose scatter is then given; for a material without cells, its volume over a sample's.
    By default it is 27 samples' worth."""
    level: float = Field(0.9, ge=0.5, lt=1)
    """The tails to list: 0.9 is the worst tenth."""
    limits: Annotated[dict[str, float], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    """By quantity, in its own unit: values whose probability of being undercut is listed."""
    moments: int = Field(4, ge=2, le=8)
    """How many of them the histograms' densities match."""


def switch(kind: type[Definition]) -> BeforeValidator:
    """Annotates a table for which true stands for its defaults."""

    def table(given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    return BeforeValidator(table, json_schema_input_type=bool | kind)
