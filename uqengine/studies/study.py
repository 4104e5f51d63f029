"""What a study is."""

import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from uqengine.calibration.coordinates import check_parameters
from uqengine.calibration.goals import Design
from uqengine.definition import Definition, FrozenDict, suggestion
from uqengine.errors import InputError
from uqengine.fingerprint import fingerprint
from uqengine.grid import checked_shape
from uqengine.mechanics.directions import Loads
from uqengine.mechanics.materials import Assignment, Materials
from uqengine.mechanics.scheme import Solver
from uqengine.microstructure.multiphase import AnyModel
from uqengine.studies.settings import Multifidelity, Precision, Reporting, Resolution, switch
from uqengine.studies.sources import Calibration

MAX_SAMPLES = 10_000_000
MAX_POINTS = 10_000
Shape = Annotated[tuple[int, ...], BeforeValidator(checked_shape, json_schema_input_type=int | tuple[int, ...])]
Baseline = Literal["designed", "scans"]
Baselines = Annotated[
    tuple[Baseline, ...] | bool,
    AfterValidator(lambda given: given if isinstance(given, bool) else tuple(sorted(set(given)))),
]


def required_arguments(function: Callable[..., Any]) -> int:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(p.kind in positional and p.default is p.empty for p in inspect.signature(function).parameters.values())


class Draft(Definition):
    """A study with any parts left out, which is enough for the commands that need only some."""

    model: AnyModel | None = None
    materials: Materials | None = None
    loads: Loads = ()
    shape: Shape | None = None
    spacing: tuple[PositiveFloat, ...] | None = None
    samples: int = Field(20, ge=1, le=MAX_SAMPLES)
    seed: int = Field(0, ge=0, lt=2**63)
    calibration: Calibration | None = None
    volume_fraction: float | None = Field(None, gt=0, lt=1)
    stiffness: bool = False
    fields: tuple[Literal["phase", "local_stress", "plastic_strain"], ...] = ("phase",)
    baselines: Baselines = True
    solver: Solver = Field(default_factory=Solver)
    variation: Annotated[dict[str, NonNegativeFloat], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    sweep: Annotated[dict[str, tuple[float, ...]], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    design: Design | None = None
    resolution: Annotated[Resolution | None, switch(Resolution)] = None
    multifidelity: Annotated[Multifidelity | None, switch(Multifidelity)] = None
    precision: Precision | None = None
    report: Reporting = Field(default_factory=Reporting)

    def _has_baseline(self, name: str) -> bool:
        return self.baselines if isinstance(self.baselines, bool) else name in self.baselines


class Study(Draft):
    """`samples` draws of `model` at `shape`, each solved under every load. docs/studies.md lists the rest."""

    model: AnyModel
    materials: Materials
    shape: Shape
    quantities: SkipJsonSchema[Annotated[dict[str, Callable[..., Any]], AfterValidator(FrozenDict)]] = Field(
        default_factory=FrozenDict
    )

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        Assignment(materials=self.materials).for_labels(self.model.labels)
        for load in self.loads:
            load._path_in(len(self.shape))
        if not self.loads and not self.stiffness and not self.quantities:
            raise InputError("the study has nothing to solve; give loads, or ask for the stiffness")
        for name in ("calibration", "design", "sweep"):
            if self.volume_fraction and getattr(self, name):
                raise InputError(
                    f"volume_fraction sets the structure's size once, so it cannot go with a {name}; keep one"
                )
        for name, function in self.quantities.items():
            if not name.isidentifier() or name.startswith(("_", "stiffness")) or name.endswith("status"):
                raise InputError(f"quantities: {name!r} cannot name a result; use letters, digits and _")
            if required_arguments(function) not in ((1, 2) if self.loads else (1,)):
                raise InputError(f"quantities: {name} should take the sample, or the sample and a load's curve")
        return self

    @model_validator(mode="after")
    def _sweepable(self) -> Self:
        check_parameters(self.model, self.sweep, "sweep")
        if math.prod(map(len, self.sweep.values())) > MAX_POINTS:
            raise InputError(f"sweep: there are over {MAX_POINTS:,} points")
        for name, values in self.sweep.items():
            if not values or len(set(values)) < len(values):
                raise InputError(f"sweep: {name} needs one value or more, each given once")
            if name in self.variation or (self.design and name in self.design.free):
                raise InputError(
                    f"sweep: {name} is also {'varied' if name in self.variation else 'designed'}; keep one"
                )
            for value in values:
                try:
                    self.model.replace(**{name: value})
                except InputError as error:
                    raise InputError(f"sweep: {error}") from None
        return self

    @model_validator(mode="after")
    def _names_results(self) -> Self:
        known = ["volume_fraction", *self.quantities, *["young_modulus"] * (bool(self.loads) or self.stiffness)]
        known += ["yield_strength", "final_stress"] * bool(self.loads)
        asked = {"precision": [self.precision.quantity] if self.precision else [], "report.limits": self.report.limits}
        for key, names in asked.items():
            for name in (name for name in names if name not in known):
                raise InputError(f"{key}: the study has no result {name!r}; {suggestion(name, known)}")
        if self.multifidelity and self.samples < 6:
            raise InputError(
                "multifidelity needs at least 6 samples, to learn how the coarse solves follow the fine ones"
            )
        return self

    @field_serializer("quantities")
    def _fingerprints(self, quantities: dict[str, Callable[..., Any]]) -> dict[str, str]:
        return {name: fingerprint(function) for name, function in quantities.items()}
