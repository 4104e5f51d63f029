"""What a variable means. It has one name in Python, in the store and in the docs.

Each analysis declares its own results. The table here has the rest: coordinates, parameters and descriptors.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

STRESS = "unit of young"
BOX = "longest edge of the box"
OWN_UNITS = "as its function returns"
"""Marks the results of a study's `quantities`."""
SPACE = "space"
"""Stands for the axes of the grid."""

MODULUS, STRENGTH, FINAL_STRESS, FRACTION = "young_modulus", "yield_strength", "final_stress", "volume_fraction"
PEAK = "peak_stress"
SOLID_FRACTION = "solid_fraction"
"""As a parameter that varies, it is a factor on each sample's own."""


@dataclass(frozen=True)
class Output:
    """The declaration of one result of an `Analysis`.

    Args:
        long_name: A few words that describe it. The report uses them as its name.
        units: Its unit, for the attributes and the report.
        dims: The names of its dimensions, whose labels come from `Analysis.coordinates`. An image has ("x", "y", "z").
        headline: Whether the report and the error budget list it. An image is never listed.
        larger_is_worse: Whether high values are the ones to design against, as for a stress concentration.

    Example:
        >>> uq.Output("solid fraction of each layer", dims=("layer",)).headline
        True
    """

    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()
    headline: bool = True
    larger_is_worse: bool = False


@dataclass(frozen=True, kw_only=True)
class Quantity(Output):
    """An output with all that the engine may know of it."""

    headline: bool = False
    words: str = ""
    """For sentences and figures."""
    prefix: str | None = None
    """That of the analysis which made it. Its declaration fills this in."""
    is_own: bool = False
    """Whether a user defined it."""
    dtype: Any = np.float64
    is_stored: bool = True
    """If not, it is derived from what is stored, or only the function for one image returns it."""
    may_be_nan: bool = False
    """Even where its solve is done. So may anything that was added after a release, since older stores lack it."""
    diagnostic: bool = False
    """It serves a warning, and has no statistics."""
    censored: bool = False
    """Whether the strongest samples may never reach it, so that the mean of the others would be biased."""
    extrapolated: bool = False
    """Whether `uq.extrapolated` gives it, although it is no headline result."""
    as_headline: Callable[[xr.DataArray], xr.DataArray] | None = None
    """Picks the headline values out of a tensor."""
    proportional_to: Literal["young", "yield_stress"] | None = None
    """The constant of the solid that mainly decides it."""
    tested_as: str | None = None
    """Another result, whose lab tests correct this one if it has none of its own."""
    in_part: Literal["mean", "weakest layer", "worst cell"] = "mean"
    """How the value of a part of many cells follows from theirs."""

    @property
    def is_field(self) -> bool:
        """Fields are stored on request only."""
        return SPACE in self.dims

    def dims_on(self, axes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for dim in self.dims for name in (axes if dim == SPACE else [dim]))

    @property
    def attributes(self) -> dict[str, Any]:
        return {"long_name": self.long_name, "units": self.units}


QUANTITIES: dict[str, Quantity] = {
    MODULUS: Quantity(
        "elastic modulus along the load",
        STRESS,
        words="Young's modulus",
        headline=True,
        may_be_nan=True,
        proportional_to="young",
    ),
    "phase": Quantity("label of each voxel", "1", (SPACE,), dtype=np.uint8),
    "converged": Quantity("whether the solver converged"),
    # Coordinates, and the parameters of models.
    **{axis: Quantity(f"{axis} of the voxel's centre", BOX) for axis in "xyz"},
    "direction": Quantity("unit vector of a uniaxial load"),
    "seed": Quantity("seed of the sample"),
    "thickness": Quantity("strut diameter", BOX),
    "young": Quantity("the solid's modulus", STRESS),
    "yield_stress": Quantity("the solid's yield stress", STRESS),
    SOLID_FRACTION: Quantity("factor on the solid fraction"),
    "family": Quantity("factor on the thickness of parallel struts"),
    "node": Quantity("factor on the thickness at the nodes"),
    "broken": Quantity("fraction of broken struts"),
    "radius": Quantity("particle radius", BOX),
    "opening": Quantity("crack opening", BOX),
    "offset": Quantity("outward shift of the designed surface", BOX),
    "level": Quantity("level of the structure's intensity"),
    "alpha": Quantity("imperfection level"),
    "length": Quantity("correlation length", BOX),
    "relative_density": Quantity("relative density of the structure"),
    "waviness": Quantity("standard deviation of the bows", BOX),
    "waviness_length": Quantity("correlation length of the waviness", BOX),
    "downskin": Quantity("extra material on downward faces", BOX),
    "downskin_roughness": Quantity("extra roughness of downward faces", BOX),
    "overhang_exponent": Quantity("exponent of the overhang's cosine"),
    "oversizing": Quantity("relative excess thickness of horizontal struts"),
    "member_variation": Quantity("standard deviation of the thickness between struts", BOX),
    "cell_variation": Quantity("standard deviation of the thickness between cells", BOX),
    "nu": Quantity("Matérn smoothness"),
    "rotation": Quantity("rotation of the noise's axes", "degree"),
    # Descriptors, and the history of a fit.
    "surface_area": Quantity("interface area per volume", f"1/({BOX})"),
    "autocorrelation": Quantity("autocovariance of the phase"),
    "interface_autocorrelation": Quantity("autocovariance of the interface field", f"1/({BOX})^2"),
    "two_point_probability": Quantity("probability that two points both lie in the phase"),
    **{f"two_point_probability_{axis}": Quantity(f"two-point probability along {axis}") for axis in "xyz"},
    "two_point_probability_radial": Quantity("two-point probability, averaged over directions"),
    "loss": Quantity("misfit of the descriptors, averaged over the batch"),
    "increment": Quantity("decrease of the loss that the step predicts"),
    "gradient_norm": Quantity("largest entry of the batch gradient"),
    "batch_size": Quantity("draws in the batch"),
}


def quantity(name: object) -> Quantity:
    """A number, as in length_2, keeps the meaning. A name that is not in the table means what it says."""
    return QUANTITIES.get(re.sub(r"(_\d+)+$", "", str(name)), Quantity(str(name).replace("_", " ")))


def attributes(name: str) -> dict[str, Any]:
    return quantity(name).attributes


def described(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        variable.attrs.update(attributes(str(name)))
    return dataset
