"""All that studies, the store, statistics and the report know of an analysis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis
from uqengine.experiments.reading import LabTest
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.loads import Load
from uqengine.variables import SPACE, Output, Quantity
from uqengine.voxels.grid import AXES

_BOOKKEEPING = {
    "iterations": Quantity("solver iterations", dtype=np.int64),
    "warnings": Quantity("why it may mislead", "", may_be_nan=True, dtype=str),
}


class Status(IntEnum):
    NOT_RUN = 0
    DONE = 1
    NOT_CONVERGED = 2
    ERROR = 3
    WORKER_DIED = 4


class Solved(NamedTuple):
    """A study's samples, as an analysis reads them after the run."""

    results: xr.Dataset
    """As stored."""
    values: xr.Dataset
    """The headline results that are done. A censored one is NaN in the samples that never reach it."""
    materials: Mapping[int, Material]
    loads: Sequence[Load]


class Curve(NamedTuple):
    """Two outputs that make a stress–strain curve, and the headline results whose corrections it follows."""

    strain: str
    stress: str
    strength: str
    """Its correction scales the stresses."""
    modulus: str | None = None
    """Its correction sets the elastic slope."""
    final: str | None = None
    """Its correction takes over from the strength's as the curve hardens."""


class Measurement(NamedTuple):
    """One quantity of a lab test, beside that of the simulated specimen."""

    words: str
    headline: str
    """The result of a study that it speaks of."""
    measured: float
    predicted: float


class Figure(NamedTuple):
    caption: str
    draw: Callable[..., Any]
    """Takes the Matplotlib axes as `ax`."""
    projection: str | None = None


def _nothing(*_: Any) -> Any:
    return {}


@dataclass(frozen=True, eq=False)
class Declaration:
    """A user's analysis has the defaults. A store's reader may know no more of one than its prefix."""

    prefix: str
    """It starts the names of the status, the failure, the device, the iterations and the warnings."""
    results: str
    """What it makes, in the plural."""
    analysis: type[Analysis] | None = None
    configure: Callable[[Any], Analysis | None] | None = field(default=None, repr=False)
    """The analysis that a study asks for, if it does. It refuses what cannot go together."""
    example: Mapping[str, Any] = field(default_factory=dict)
    """The keys with which a tiny study asks for it, for the tests."""
    bookkeeping: tuple[str, ...] = ("warnings",)
    """Which of "iterations" and "warnings" are stored."""
    revision: int = 1
    """Rises when its results are corrected. A resumed store solves those of an earlier revision again."""
    is_costly: bool = False
    """If so, it is left out for scans that need far more memory than the samples."""
    is_for_samples_only: bool = False
    """If so, it is not solved for the scans, the drawing or other grids, and so it can have no headline results."""
    has_coarse_twin: bool = False
    """Whether multi-fidelity studies solve it on merged voxels too."""
    follows_from: str | None = None
    """The prefix of an analysis whose results spare this one its solve, if all materials are elastic."""
    curve: Curve | None = None
    is_specimen: Callable[[Any], bool] = lambda study: bool(study.boundary == "platens")
    """Whether, in this study, its results already include the effect of free surfaces."""
    for_test: Callable[[Any, int, bool], tuple[Analysis, tuple[Load, ...]] | None] | None = None
    """From a study, a test's axis and whether it compresses: what simulates that test, if this analysis can."""
    measurements: Callable[[LabTest, xr.Dataset], Mapping[str, Measurement]] = _nothing
    """From a test and its simulated specimen. A later analysis's take the place of those with the same key."""
    derived: Callable[[xr.Dataset], Mapping[str, xr.DataArray]] = _nothing
    """Further results, from the finished ones."""
    warnings: Callable[[Solved], Iterable[str]] = _nothing
    """Sentences about all samples together, each with the cause and the remedy."""
    silences: tuple[str, ...] = ()
    """The prefixes of analyses whose stored warnings only guess at what this one computes."""
    verdicts: Callable[[Solved], Iterable[str]] = _nothing
    """Sentences for the report's answer."""
    assumptions: str = ""
    """What the report says of the theory's limits."""
    figures: Callable[[xr.Dataset, str], Iterable[Figure]] = _nothing
    """Its own, from the stored results at one point of a sweep and the unit of stress."""
    pictured_fields: tuple[str, ...] = ()
    """The fields that those figures show. They are stored unless the study stores no fields at all."""

    @property
    def per_load(self) -> bool:
        return bool(self.analysis and self.analysis.per_load)

    @property
    def status(self) -> str:
        return f"{self.prefix}status"

    @property
    def failure(self) -> str:
        return f"{self.prefix}failure"

    @property
    def device(self) -> str:
        return f"{self.prefix}device"

    @cached_property
    def outputs(self) -> dict[str, Quantity]:
        own = {name: _as_quantity(output) for name, output in (self.analysis.outputs if self.analysis else {}).items()}
        own |= {self.prefix + name: _BOOKKEEPING[name] for name in self.bookkeeping}
        return {name: replace(row, prefix=self.prefix) for name, row in own.items()}

    def values_of(self, result: Any) -> dict[str, Any]:
        """The outputs, from an object whose attributes bear their names without the prefix."""
        names = {name: name.removeprefix(self.prefix) for name in self.outputs}
        return {name: getattr(result, own) for name, own in names.items() if hasattr(result, own)}


def case_name(values: xr.DataArray) -> str:
    """The load, label and point of the sweep that have been selected."""
    chosen = {str(name): along.item() for name, along in values.coords.items() if not along.ndim}
    if "axis" in chosen:
        chosen["load"] = f"along {chosen.pop('axis')}"
    if "stress_state" in chosen:
        chosen["load"] = chosen.pop("stress_state")
    named = (
        f"{name} = {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in chosen.items()
        if name not in ("load", "sample", "statistic")
    )
    return ", ".join([*([chosen["load"]] if "load" in chosen else []), *named])


def _as_quantity(output: Output) -> Quantity:
    if isinstance(output, Quantity):
        return output
    dims = (output.dims,) if isinstance(output.dims, str) else tuple(output.dims)
    is_field = "x" in dims
    return Quantity(
        output.long_name,
        output.units,
        (*(dim for dim in dims if dim not in AXES), SPACE) if is_field else dims,
        headline=output.headline and not is_field,
        larger_is_worse=output.larger_is_worse,
        words=output.long_name,
        is_own=True,
        dtype=np.float32 if is_field else np.float64,
        may_be_nan=True,
    )
