"""What a study is."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, field_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from uqengine.definition import Definition, FrozenDict
from uqengine.errors import InputError
from uqengine.fingerprint import fingerprint
from uqengine.grid import checked_shape
from uqengine.mechanics.loads import AnyLoad
from uqengine.mechanics.materials import Assignment, Materials
from uqengine.mechanics.scheme import Solver
from uqengine.microstructure.multiphase import AnyModel
from uqengine.studies.sources import Calibration

MAX_SAMPLES = 10_000_000
Shape = Annotated[tuple[int, ...], BeforeValidator(checked_shape, json_schema_input_type=int | tuple[int, ...])]


def required_arguments(function: Callable[..., Any]) -> int:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(p.kind in positional and p.default is p.empty for p in inspect.signature(function).parameters.values())


class Draft(Definition):
    """A study with any parts left out, which is enough for the commands that need only some."""

    model: AnyModel | None = None
    materials: Materials | None = None
    loads: tuple[AnyLoad, ...] = ()
    shape: Shape | None = None
    spacing: tuple[PositiveFloat, ...] | None = None
    samples: int = Field(20, ge=1, le=MAX_SAMPLES)
    seed: int = Field(0, ge=0, lt=2**63)
    calibration: Calibration | None = None
    volume_fraction: float | None = Field(None, gt=0, lt=1)
    stiffness: bool = False
    fields: tuple[Literal["phase", "local_stress", "plastic_strain"], ...] = ("phase",)
    baselines: bool = True
    solver: Solver = Field(default_factory=Solver)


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
            load.path(len(self.shape))
        if not self.loads and not self.stiffness and not self.quantities:
            raise InputError("the study has nothing to solve; give loads, or ask for the stiffness")
        if self.calibration and self.volume_fraction:
            raise InputError("volume_fraction and calibration both set the structure's size; keep one")
        for name, function in self.quantities.items():
            if not name.isidentifier() or name.startswith(("_", "stiffness")) or name.endswith("status"):
                raise InputError(f"quantities: {name!r} cannot name a result; use letters, digits and _")
            if required_arguments(function) not in ((1, 2) if self.loads else (1,)):
                raise InputError(f"quantities: {name} should take the sample, or the sample and a load's curve")
        return self

    @field_serializer("quantities")
    def _fingerprints(self, quantities: dict[str, Callable[..., Any]]) -> dict[str, str]:
        return {name: fingerprint(function) for name, function in quantities.items()}
