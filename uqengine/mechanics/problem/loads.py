"""Macroscopic loads, and the one form in which the solvers take them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from uqengine.definition import Definition, FrozenDict, OneOf, one_or_several, suggestion
from uqengine.errors import InputError
from uqengine.mechanics.voigt import COMPONENTS, OUT_OF_PLANE, TWICE_SHEAR, dyad
from uqkernels.arrays import Array

MAX_STEPS = 100_000
USUAL_STRAIN, USUAL_STEPS = 0.01, 25
MOST_STRAIN = 0.1
"""Beyond this, the theory of small strains says nothing of a real solid."""
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS)]


@dataclass(frozen=True)
class Leg:
    """A straight piece of a load path: the changes of strain and stress along it, in equal steps."""

    strain: Array
    stress: Array
    steps: int


@dataclass(frozen=True)
class LoadPath:
    """Mixed control: the legs' strains hold along the rows of `held`, their stresses across them.

    The curve is `stress_gauge`·σ against `strain_gauge`·ε.
    """

    held: Array
    legs: list[Leg]
    strain_gauge: Array
    stress_gauge: Array

    @property
    def prescribes_stress(self) -> bool:
        return any(leg.stress.any() for leg in self.legs)

    @property
    def excessive_strain(self) -> float:
        """The greatest strain that is prescribed, if it is beyond the theory; otherwise zero."""
        ends = np.cumsum([leg.strain for leg in self.legs], axis=0)
        greatest = float(np.abs(ends @ self.held.T).max(initial=0))
        return greatest if greatest > MOST_STRAIN + 1e-9 else 0.0

    @property
    def strain_limit(self) -> float:
        """A step under a prescribed stress fails beyond it. It leaves room for what a prescribed strain causes."""
        return max(MOST_STRAIN + 1e-9, 2 * self.excessive_strain) if self.prescribes_stress else np.inf


class Load(Definition):
    @property
    @abstractmethod
    def label(self) -> str:
        """The name of the load in a store, such as "[1 0 0]"."""

    @abstractmethod
    def _path(self) -> LoadPath: ...


def load_path(load: Load, ndim: int) -> LoadPath:
    """The load on a grid of this dimension: 2D is plane strain."""
    path = load._path()
    if ndim == 3:
        return path
    if any(np.any(leg.strain[OUT_OF_PLANE]) or np.any(leg.stress[OUT_OF_PLANE]) for leg in path.legs):
        raise InputError(f"load {load.label} leaves the x-y plane, but a 2D image is solved in plane strain")
    held = np.vstack([path.held, np.eye(6)[OUT_OF_PLANE]])
    return LoadPath(held, path.legs, path.strain_gauge, path.stress_gauge)


def compresses(load: Load) -> bool:
    """Whether it prescribes a negative normal strain or stress at some time."""
    legs = load._path().legs
    ends = np.cumsum([[leg.strain[:3], leg.stress[:3]] for leg in legs], axis=0)
    return bool((ends < 0).any())


def step_count(load: Load) -> int:
    return sum(leg.steps for leg in load._path().legs)


def _small(strain: float) -> float:
    if abs(strain) >= 1:
        raise InputError(f"{strain:g} is far beyond small strain; write 1 % as 0.01")
    return strain


SmallStrain = Annotated[float, AfterValidator(_small)]


def _listed(values: tuple[float, ...]) -> str:
    return "[" + " ".join(f"{value + 0.0:g}" for value in values) + "]"


class Uniaxial(Load):
    """Uniaxial tension or compression along a direction n. All other mean stresses are zero.

    Example:
        >>> uq.Uniaxial(direction=(1, 1, 0), strain=-0.02).label
        '[1 1 0]'
    """

    kind: Literal["uniaxial"] = Field("uniaxial", repr=False)
    direction: tuple[float, float, float] = (1.0, 0.0, 0.0)
    """The direction n of the load. It need not have unit length."""
    strain: SmallStrain = USUAL_STRAIN
    """The final strain n·ε·n along the direction: 0.01 is 1 %. A negative value is compression."""
    steps: Steps = USUAL_STEPS
    """The number of equal load steps."""

    @field_validator("direction", mode="before", json_schema_input_type=list[float])
    @classmethod
    def _in_space(cls, direction: Any) -> Any:
        return (*direction, 0) if np.shape(direction) == (2,) else direction

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not any(self.direction) or not self.strain:
            raise InputError(f"{'strain' if any(self.direction) else 'direction'} must not be zero")
        return self

    @property
    def label(self) -> str:
        return _listed(self.direction)

    def _path(self) -> LoadPath:
        along = dyad(self.direction)
        leg = Leg(self.strain * TWICE_SHEAR * along, np.zeros(6), self.steps)
        return LoadPath(along[None], [leg], along, TWICE_SHEAR * along)


class Strain(Load):
    """A load that prescribes all six mean strains, in Voigt order with engineering shear strains.

    Let m be the prescribed strain, scaled so that its largest entry is 1. The stress–strain curve is m·σ against
    m·ε/|m|². If only one component is prescribed, these are simply its stress and its strain.

    Example:
        >>> shear = uq.Strain(strain=(0, 0, 0, 0, 0, 0.01), steps=10)
    """

    kind: Literal["strain"] = Field("strain", repr=False)
    strain: tuple[SmallStrain, SmallStrain, SmallStrain, SmallStrain, SmallStrain, SmallStrain]
    """The final strains xx, yy, zz, yz, xz and xy: 0.01 is 1 %."""
    steps: Steps = USUAL_STEPS
    """The number of equal load steps."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not any(self.strain):
            raise InputError("strain must not be zero in every component")
        return self

    @property
    def label(self) -> str:
        return f"strain {_listed(self.strain)}"

    def _path(self) -> LoadPath:
        strain = np.array(self.strain)
        along = strain / strain[np.abs(strain).argmax()]
        return LoadPath(np.eye(6), [Leg(strain, np.zeros(6), self.steps)], along / (along @ along), along)


class History(Load):
    """A piecewise linear load history from the unloaded state, such as a load cycle. Each linear piece is a leg.

    A component that is not named is stress-free. The stress–strain curve follows the first component that changes,
    where prescribed strains come before prescribed stresses.

    Example:
        >>> uq.History(strain={"xx": [0.01, -0.01, 0.01]}, steps=10).label
        'history xx'
    """

    kind: Literal["history"] = Field("history", repr=False)
    strain: Annotated[dict[str, tuple[SmallStrain, ...]], AfterValidator(FrozenDict)] = Field(
        default_factory=FrozenDict
    )
    """For each strain component, such as xx, its value at the end of each leg: 0.01 is 1 %."""
    stress: Annotated[dict[str, tuple[float, ...]], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    """For each stress component, its value at the end of each leg, in the unit of `young`."""
    steps: Annotated[tuple[Steps, ...], one_or_several(int)] = (25,)
    """The number of load steps: one number for all legs, or one for each."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in (*self.strain, *self.stress):
            if name not in COMPONENTS:
                raise InputError(f"{name!r} is not a component; {suggestion(name, COMPONENTS)}")
            if name in self.strain and name in self.stress:
                raise InputError(f"{name} is given both as a strain and as a stress")
        lengths = {len(values) for values in (*self.strain.values(), *self.stress.values())}
        if len(lengths) != 1 or len(self.steps) not in (1, *lengths):
            raise InputError("give at least one component, and the same number of legs in each component and in steps")
        if not any(map(any, (*self.strain.values(), *self.stress.values()))):
            raise InputError("every component is zero throughout")
        return self

    @property
    def _followed(self) -> str:
        return next(name for given in (self.strain, self.stress) for name in COMPONENTS if any(given.get(name, ())))

    @property
    def label(self) -> str:
        return f"history {self._followed}"

    def _path(self) -> LoadPath:
        count = len({**self.strain, **self.stress}[self._followed])
        strains, stresses = (
            np.diff([given.get(name, (0.0,) * count) for name in COMPONENTS], prepend=0).T
            for given in (self.strain, self.stress)
        )
        steps = np.broadcast_to(self.steps, count).tolist()
        legs = [Leg(*leg) for leg in zip(strains, stresses, steps, strict=True)]
        gauge = np.eye(6)[COMPONENTS.index(self._followed)]
        return LoadPath(np.eye(6)[[name in self.strain for name in COMPONENTS]], legs, gauge, gauge)


AnyLoad = Annotated[Load, OneOf(Load, Uniaxial, Strain, History)]
