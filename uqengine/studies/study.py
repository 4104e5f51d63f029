"""The definition of a study, and the checks that its keys are consistent."""

import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    InstanceOf,
    NonNegativeFloat,
    PositiveFloat,
    field_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from uqengine.analyses.base import Analysis
from uqengine.analyses.crush.analysis import Crush
from uqengine.analyses.own import check_own, code_mark
from uqengine.analyses.registry import BUILT_IN, declaration_of
from uqengine.definition import Changeable, Definition, FrozenDict, OneOf, OnResume, suggestion
from uqengine.design.goals import Design
from uqengine.errors import InputError
from uqengine.fingerprint import fingerprint
from uqengine.mechanics.directions import Loads
from uqengine.mechanics.materials.assignment import Assignment, Materials
from uqengine.mechanics.materials.scaling import nominal, scaled
from uqengine.mechanics.materials.solids import Void
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.solving import check_scheme
from uqengine.microstructure.multiphase import AnyModel
from uqengine.microstructure.resampling.model import NOTHING_TO_FIT, Resampled
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure
from uqengine.optimisation.coordinates import check_parameters
from uqengine.studies.lab_tests.tables import PathText, SpecimenTest
from uqengine.studies.settings import Multifidelity, Precision, Reporting, Resolution, switch
from uqengine.studies.sources import Calibration
from uqengine.variables import MODULUS, SOLID_FRACTION
from uqengine.voxels.boundary import BoundaryName, checked_boundary
from uqengine.voxels.grid import checked_shape
from uqengine.voxels.lengths import Length, with_unit

MAX_SAMPLES = 10_000_000
MAX_POINTS = 10_000
SOLID = 1
Shape = Annotated[tuple[int, ...], BeforeValidator(checked_shape, json_schema_input_type=int | tuple[int, ...])]
Baseline = Literal["designed", "scans"]
Baselines = Annotated[
    tuple[Baseline, ...] | bool,
    AfterValidator(lambda given: given if isinstance(given, bool) else tuple(sorted(set(given)))),
]


def _check_or_word(given: Any) -> Any:
    if isinstance(given, str) and given != "extrapolate":
        raise InputError(f'should be "extrapolate", true or a table, not {given!r}')
    given = ({} if given else None) if isinstance(given, bool) else given
    return Resolution(**given) if isinstance(given, dict) else given


_RESOLUTION = BeforeValidator(_check_or_word, json_schema_input_type=bool | Literal["extrapolate"] | Resolution)


def required_arguments(function: Callable[..., Any]) -> int:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(p.kind in positional and p.default is p.empty for p in inspect.signature(function).parameters.values())


class Draft(Definition):
    """A study with any parts left out, which is enough for the commands that need only some."""

    model: AnyModel | None = None
    materials: Materials | None = None
    loads: Loads = ()
    """The loads under which every sample is solved."""
    shape: Shape | None = None
    spacing: tuple[PositiveFloat, ...] | None = None
    """The edge lengths of a voxel, in any one unit. Give them only if they are unequal."""
    samples: Changeable[int] = Field(20, ge=1, le=MAX_SAMPLES)
    """The number of samples to draw. With a `precision`, it is the maximum. Raise it to extend a finished study."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The random seed of the study, from which each sample's seed is derived."""
    boundary: Annotated[BoundaryName, BeforeValidator(checked_boundary)] = "auto"
    """The boundary conditions. With "auto", samples are periodic, and a scan is mirrored along the axes where its
    opposite faces do not match."""
    partial_volume: bool = False
    """Whether each voxel holds its solid fraction in place of a label. This applies to the samples, and to every scan
    that has no setting of its own."""
    calibration: Calibration | None = None
    """The scans to which the model is fitted first."""
    drawing: Annotated[Structure, OneOf(Structure, *STRUCTURES)] | None = None
    """The structure as it was sent to the printer, which is solved for comparison with the samples. By default it is
    the model's structure as written, if the model has a size or is resampled."""
    stack: bool = True
    """If the scans are graded, each sample is a stack of all their layers of cells, and `shape` is that of one cell.
    With false, the samples are the mean cell, which is stronger than the part."""
    volume_fraction: float | None = Field(None, gt=0, lt=1)
    """The solid fraction that the samples should have. The structure's thickness or level is adjusted to give it, so it
    cannot be combined with a calibration."""
    stiffness: Annotated[bool, OnResume.MAY_BE_ADDED] = False
    """Also solve the 6×6 stiffness matrix. The loads may then be left out."""
    buckling: Annotated[bool, OnResume.MAY_BE_ADDED] = False
    """Also solve the stress at which each sample buckles under each load."""
    yield_surface: Annotated[bool, OnResume.MAY_BE_ADDED] = False
    """Also solve the multiaxial yield surface. The loads may then be left out. With `buckling`, buckling caps it."""
    hot_spots: Annotated[Annotated[Length, Field(gt=0)] | None, OnResume.MAY_BE_ADDED] = None
    """Also find each sample's stress concentrations, with the stress averaged over this length. It is a fraction of the
    box's longest edge, or a length with its unit."""
    conductivity: Annotated[dict[int, NonNegativeFloat], AfterValidator(FrozenDict), OnResume.MAY_BE_ADDED] = Field(
        default_factory=FrozenDict
    )
    """Also solve the thermal or electrical conductivity. Give the conductivity of each label."""
    crush: Annotated[Crush | None, switch(Crush), OnResume.MAY_BE_ADDED] = None
    """Also crush each sample between platens, at finite strain and with contact. The loads may then be left out."""
    fields: tuple[Literal["phase", "local_stress", "plastic_strain"], ...] = ("phase",)
    """The images to store for each sample."""
    baselines: Changeable[Baselines] = True
    """Also solve the drawing (or the structure without noise) and the scans, for comparison. To solve only one of them,
    list "designed" or "scans". They may be added to a finished study."""
    solver: Solver = Field(default_factory=Solver)
    """The settings of the solver."""
    variation: Annotated[dict[str, NonNegativeFloat], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    """How much each parameter varies from part to part, as the standard deviation of its logarithm. So 0.05 is a
    coefficient of variation of about 5 %. The `solid_fraction` of any model, and the solid's `young` and
    `yield_stress`, may vary too."""
    uncertainty: Changeable[Annotated[dict[str, NonNegativeFloat], AfterValidator(FrozenDict)]] = Field(
        default_factory=FrozenDict
    )
    """The uncertainty of the solid's `young` and `yield_stress`, as the standard deviation of their logarithm. Unlike
    `variation`, this error is the same in all parts, so more samples do not reduce it."""
    weighings: Changeable[tuple[Annotated[float, Field(gt=0, lt=1)], ...]] = ()
    """The measured relative densities of several parts. Each is a part's mass divided by that of a solid block of the
    same size. They show how much parts differ, and whether their members are thinner than the model's."""
    tests: Changeable[tuple[SpecimenTest, ...]] = ()
    """Lab tests of specimens. They are compared with the prediction, and then used to correct it."""
    correction: Changeable[PathText | None] = None
    """The store of another study that has `tests`. The correction that those tests imply for the manufacturing process
    is applied to this design."""
    sweep: Annotated[dict[str, tuple[float, ...]], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    """Lists of values for the model's parameters, or for the solid's `young` or `yield_stress`. Every combination is
    solved with the same seeds."""
    design: Design | None = None
    """Parameters to optimise before the samples are drawn."""
    resolution: Annotated[Resolution | Literal["extrapolate"] | None, _RESOLUTION, OnResume.MAY_BE_ADDED] = None
    """How the discretisation error is treated. With "extrapolate", the samples are solved with partial volumes on this
    grid and two coarser ones, and extrapolated to the grid-converged value. With true or a table, the error is
    estimated from one coarser and one finer grid."""
    budget: Annotated[bool, OnResume.MAY_BE_ADDED] = True
    """Also run the solves for the error budget. They measure the errors of the fit and of the threshold, and compare
    the samples with the scans under equal conditions."""
    multifidelity: Annotated[Multifidelity | None, switch(Multifidelity), OnResume.MAY_BE_ADDED] = None
    """Narrows the confidence intervals of the means with many cheap solves on a coarse grid."""
    precision: Changeable[Precision | None] = None
    """Stops drawing samples once the confidence interval of a mean is narrow enough."""
    report: Changeable[Reporting] = Field(default_factory=Reporting)
    """The report's title, unit and other settings."""

    @model_validator(mode="before")
    @classmethod
    def _grey_to_extrapolate(cls, given: Any) -> Any:
        return given | {"partial_volume": True} if given.get("resolution") == "extrapolate" else given


class Study(Draft):
    """Samples of a model, each solved under every load. A study file has the same keys.

    Example:
        >>> study = uq.Study(
        ...     model=uq.Model(structure=uq.Octet(thickness=0.2), noise=uq.Matern(length=0.05), alpha=0.01),
        ...     materials={1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()},
        ...     loads=[uq.Uniaxial(steps=1)],
        ...     shape=32,
        ... )
        >>> study.replace(samples=50).samples
        50
    """

    model: AnyModel
    """The random model of the material. With a calibration, it is the initial guess."""
    materials: Materials
    """The material of each label. Label 1 is the solid."""
    shape: Shape
    """The number of voxels in a sample: n for a cube, [nx, ny, nz], or [nx, ny] for plane strain."""
    quantities: SkipJsonSchema[Annotated[dict[str, Callable[..., Any]], AfterValidator(FrozenDict)]] = Field(
        default_factory=FrozenDict
    )
    """In Python only: your own results by name. Each is a function of a sample, or of a sample and a load's curve."""
    analyses: Annotated[SkipJsonSchema[tuple[InstanceOf[Analysis], ...]], OnResume.MAY_GAIN_ENTRIES] = ()
    """In Python only: your own analyses, each an instance of a subclass of `Analysis`. More may be added later."""

    @model_validator(mode="before")
    @classmethod
    def _swept_lengths(cls, given: Any) -> Any:
        """As fractions of the box."""
        sweep = given.get("sweep")
        if not isinstance(sweep, dict) or not any(
            with_unit(value) for row in sweep.values() for value in np.ravel(row)
        ):
            return given
        model = Draft(model=given.get("model")).model
        if model is None:
            return given
        sweep = {
            name: [model.replace(**{name: value}).parameters[name] if with_unit(value) else value for value in row]
            for name, row in sweep.items()
        }
        return given | {"model": model, "sweep": sweep}

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        Assignment(materials=self.materials).for_labels(self.model.labels)
        for analysis in self.analyses:
            check_own(analysis, bool(self.loads))
        if len(analyses_of(self)) < 2 and not self.quantities:  # The images are always described.
            raise InputError("the study has nothing to solve; give loads, or ask for the stiffness")
        for name in ("calibration", "design", "sweep"):
            if self.volume_fraction and getattr(self, name):
                raise InputError(
                    f"volume_fraction sets the structure's size once, so it cannot go with a {name}; keep one"
                )
        for name in ("calibration", "design", "volume_fraction"):
            if isinstance(self.model, Resampled) and getattr(self, name):
                raise InputError(f"{name}: {NOTHING_TO_FIT}")
        for name, function in self.quantities.items():
            if not name.isidentifier() or name.startswith(("_", "stiffness")) or name.endswith("status"):
                raise InputError(f"quantities: {name!r} cannot name a result; use letters, digits and _")
            if required_arguments(function) not in ((1, 2) if self.loads else (1,)):
                raise InputError(f"quantities: {name} should take the sample, or the sample and a load's curve")
        return self

    @model_validator(mode="after")
    def _supported(self) -> Self:
        has_voids = any(isinstance(self.materials[label], Void) for label in self.model.labels)
        check_scheme(self.solver, has_voids, self.partial_volume, self.boundary == "platens")
        if self.boundary == "platens" and self.design:
            raise InputError("a design belongs to a material and not to a specimen, so it cannot go with platens")
        return self

    @model_validator(mode="after")
    def _sweepable(self) -> Self:
        check_parameters(self.model, self.sweep, "sweep", nominal(self.materials[SOLID]))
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
                    if name in self.model.parameters:
                        self.model.replace(**{name: value})
                    else:
                        scaled(self.materials[SOLID], **{name: value})
                except InputError as error:
                    raise InputError(f"sweep: {error}") from None
        return self

    @model_validator(mode="after")
    def _has_sound_evidence(self) -> Self:
        constants, has_two_phases = list(nominal(self.materials[SOLID])), len(self.model.labels) == 2
        check_parameters(self.model, self.variation, "variation", [*constants, *[SOLID_FRACTION] * has_two_phases])
        for name, deviation in self.uncertainty.items():
            if name not in constants:
                raise InputError(f"uncertainty: the solid has no constant {name!r}; {suggestion(name, constants)}")
            if deviation > 1:
                raise InputError(f"uncertainty: {deviation:g} is far too large for {name}; write 5 % as 0.05")
        if self.weighings and not has_two_phases:
            raise InputError("weighings need a model of two phases")
        if self.tests and self.design:
            raise InputError(
                "tests: a design moves the model away from the tested specimens; run the tests in a study without one, "
                "and name its store as the correction"
            )
        if self.tests and not any(declaration_of(analysis).for_test for analysis in analyses_of(self)):
            raise InputError("tests: nothing in the study can be compared with a test; give loads, or crush")
        if self.tests:
            check_scheme(self.solver, has_voids=False, grey=False, platens=True)
        return self

    @model_validator(mode="after")
    def _names_results(self) -> Self:
        outputs = (declaration_of(analysis).outputs.items() for analysis in analyses_of(self))
        known = [*(name for rows in outputs for name, row in rows if row.headline), *self.quantities]
        known += [MODULUS] if self.stiffness and not self.loads else []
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

    @field_serializer("analyses")
    def _marks(self, analyses: tuple[Analysis, ...]) -> list[dict[str, Any]]:
        return [{"name": own.name, "settings": own.model_dump(mode="json"), "code": code_mark(own)} for own in analyses]


def analyses_of(study: Study) -> tuple[Analysis, ...]:
    asked = (declaration.configure(study) for declaration in BUILT_IN if declaration.configure)
    return (*(analysis for analysis in asked if analysis), *study.analyses)


def solid_parameters(study: Study) -> dict[str, float]:
    """What the study varies or sweeps of label 1's material and its amount, at the stated values."""
    stated = nominal(study.materials[SOLID]) | {SOLID_FRACTION: 1.0}
    named = (study.variation.keys() | study.sweep.keys()) - study.model.parameters.keys()
    return {name: value for name, value in stated.items() if name in named}


def leaves_its_scans(study: Draft) -> bool:
    """A sweep, a design or a fit to measured responses moves the model away from its scans on purpose."""
    fit = study.calibration
    return bool(study.sweep or study.design or (fit and (fit.moduli or fit.strengths)))
