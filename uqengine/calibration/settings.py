"""The settings of a calibration."""

from typing import Annotated, Literal

from pydantic import Field

from uqengine.definition import Changeable, Definition, FrozenDict, OnResume
from uqengine.mechanics.directions import ModulusTable


class FitSettings(Definition):
    """docs/guides/calibration.md explains each setting."""

    free: tuple[str, ...] | None = Field(None, min_length=1)
    """The names of the parameters to fit. The default is the structure's size, `alpha`, `length`, and the printing
    defects that the model has. For a `Uniform` structure it is `level` and `length`."""
    loss: Literal["unbiased", "paper"] = "unbiased"
    """The loss function. That of the paper also rewards models that vary little, so it underestimates the roughness."""
    tolerance: Annotated[float, OnResume.MAY_CHANGE_UNTIL_SAMPLED] = Field(1e-4, gt=0)
    """The fit stops when a further step would reduce the loss by less than this."""
    max_iterations: Changeable[int] = Field(100, ge=1)
    """The largest number of iterations in one run. Running a study again continues the fit."""
    moduli: ModulusTable = Field(default_factory=FrozenDict)
    """Measured Young's moduli that the samples should also match, by direction, in the unit of the materials."""
    moduli_weight: float = Field(1.0, gt=0)
    """The weight of each measured modulus, relative to one geometric descriptor."""
    strengths: ModulusTable = Field(default_factory=FrozenDict)
    """Measured 0.2 % offset yield strengths that the samples should also match, by direction."""
    strengths_weight: float = Field(1.0, gt=0)
    """The weight of each measured strength, relative to one geometric descriptor."""
