"""The optional tables of a study. docs/guides/studies.md says which page explains each."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from uqengine.definition import Definition, FrozenDict
from uqengine.variables import MODULUS


class Resolution(Definition):
    """A mesh convergence check: the first few samples are solved again on a coarser and on a finer grid."""

    samples: int = Field(3, ge=1)
    """The number of samples that are solved again."""
    ratio: float = Field(1.5, ge=1.1, le=4)
    """The refinement ratio: the grids have this many times fewer and more voxels along each axis."""


class Precision(Definition):
    """A stopping rule: samples are added until the mean of `quantity` is precise enough for every load."""

    within: float = Field(gt=0, lt=1)
    """The target half width of the 95 % confidence interval, as a fraction of the mean: 0.01 is ± 1 %."""
    quantity: str = MODULUS
    """The quantity to watch: young_modulus, yield_strength, final_stress, volume_fraction, or one of your own."""


class Multifidelity(Definition):
    """Multi-fidelity sampling: many more samples are solved on a coarse grid, as a control variate for the mean."""

    coarsening: int = Field(4, ge=2, le=16)
    """The number of voxels along each axis that are merged into one coarse voxel."""


class Reporting(Definition):
    """The settings of the report. They do not change any stored result."""

    title: str = ""
    """The title of the page."""
    unit: str = ""
    """The unit of stress in which the materials are given, such as "GPa". It is used in labels."""
    cells: float | None = Field(None, gt=0)
    """The number of cells in your part, for its scatter and its design values. For a material without cells, give the
    part's volume divided by a sample's. The default is the volume of 27 samples."""
    level: float = Field(0.9, ge=0.5, lt=1)
    """The level of the worst cases that are listed: 0.9 is the worst 10 % of the samples."""
    limits: Annotated[dict[str, float], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    """A lower limit for each quantity, in its own unit. The report gives the probability of falling below it."""
    moments: int = Field(4, ge=2, le=8)
    """The number of moments that the fitted densities in the histograms match."""


def switch(kind: type[Definition]) -> BeforeValidator:
    """Annotates a table for which true stands for its defaults."""

    def table(given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    return BeforeValidator(table, json_schema_input_type=bool | kind)
