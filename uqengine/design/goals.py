"""What a design asks for, and how a worker measures it on one sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, field_serializer, model_validator

from uqengine.definition import Changeable, Definition, FrozenDict, OnResume
from uqengine.errors import InputError, RunError
from uqengine.fingerprint import fingerprint
from uqengine.mechanics.directions import ModulusTable, by_direction
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.microstructure.draw import Draw, Family
from uqengine.microstructure.model import smooth_sample, smoothing_for
from uqengine.microstructure.population import Population
from uqengine.microstructure.sampling import checked_fittable, draw_labels
from uqengine.optimisation.coordinates import Coordinates
from uqengine.resources import working_on
from uqengine.variables import FRACTION
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

_DIFFERENCE_STEP = 0.03


class _Weights(Definition):
    weights: dict[str, float] = Field(min_length=1)


def _objective(given: Any) -> Any:
    return given if callable(given) else FrozenDict(_Weights(weights=by_direction(given, FRACTION)).weights)


class Design(Definition):
    """A design optimisation: its free parameters, objective and constraints. See docs/guides/design.md."""

    free: tuple[str, ...] = Field(min_length=1)
    """The parameters to optimise."""
    objective: Annotated[
        Mapping[Any, float] | Callable[..., Any], PlainValidator(_objective, json_schema_input_type=dict[str, float])
    ] = Field(default_factory=lambda: FrozenDict({FRACTION: 1.0}))
    """What to minimise: a weighted sum of volume_fraction and Young's moduli by direction, given as a table of weights,
    or a function of a sample."""
    objective_level: float = Field(0.0, ge=0, le=0.99)
    """The level of the objective's CVaR. 0 minimises its mean, and 0.9 minimises the mean of its worst 10 %."""
    require: ModulusTable = Field(default_factory=FrozenDict)
    """The lowest acceptable Young's modulus in each direction, in the unit of the materials."""
    require_level: float = Field(0.9, ge=0, le=0.99)
    """The level of the requirement's CVaR. At 0.9, the mean of the softest 10 % of the samples must meet it."""
    samples: int = Field(200, ge=20, le=100_000)
    """The largest number of samples in one iteration, and the number in the final check."""
    tolerance: Annotated[float, OnResume.MAY_CHANGE_UNTIL_SAMPLED] = Field(1e-3, gt=0)
    """The search stops when the scaled loss decreases by less than this."""
    max_iterations: Changeable[int] = Field(100, ge=1)
    """The largest number of iterations in one run. Running the study again continues from there."""

    @model_validator(mode="after")
    def _has_an_answer(self) -> Self:
        if not self.require and not callable(self.objective) and not directions_of(self):
            raise InputError(
                "the volume fraction alone has no optimum; add a modulus to `require`, or give one a weight in "
                "`objective`"
            )
        level = max(self.objective_level, self.require_level if self.require else 0)
        if self.samples * (1 - level) < 5 - 1e-9:
            raise InputError(f"a level of {level:g} needs at least {round(5 / (1 - level))} samples")
        return self

    @field_serializer("objective")
    def _weights_or_fingerprint(self, objective: Any) -> Any:
        return fingerprint(objective) if callable(objective) else dict(objective)


def directions_of(design: Design) -> list[str]:
    """The directions whose moduli are in the objective or are required."""
    weighed = [] if callable(design.objective) else [key for key in design.objective if key != FRACTION]
    return list(dict.fromkeys([*weighed, *design.require]))


@dataclass(frozen=True)
class Measure:
    """Rows for the objective, and for the shortfall 1 − E/E* in the weakest required direction.

    Each holds its value and, unless the sample is `sharp`, its gradient by θ.
    """

    design: Design
    coordinates: Coordinates
    population: Population
    grid: Grid
    moduli: Moduli | None
    device: str

    def __call__(self, item: tuple[Array, int, bool]) -> Array:
        theta, number, sharp = item
        return self._sharp(theta, number) if sharp else self._smooth(theta, number)

    def _population(self, theta: Array, family: Family) -> Population:
        return replace(self.population, model=self.coordinates.model(theta), family=family)

    def _labels(self, theta: Array, number: int, family: Family) -> Array:
        model, seed = self._population(theta, family).member(number)
        return draw_labels(model, self.grid, seed, self.device)

    def _own_objective(self, labels: Array) -> float:
        function: Any = self.design.objective
        value = float(function(self.grid.field(labels, "phase")))
        if not np.isfinite(value):
            raise RunError(f"the objective returned {value}")
        return value

    def _forms(self, moduli: Array) -> Array:
        """Each row as a linear form of (1, the volume fraction, the moduli)."""
        design, keys = self.design, ["", FRACTION, *directions_of(self.design)]
        forms = np.zeros((2, len(keys)))
        if not callable(design.objective):
            forms[0] = [design.objective.get(key, 0.0) for key in keys]
        if design.require:
            weakest = min(design.require, key=lambda key: moduli[keys.index(key) - 2] / design.require[key])
            forms[1, 0], forms[1, keys.index(weakest)] = 1, -1 / design.require[weakest]
        return forms

    def _sharp(self, theta: Array, number: int) -> Array:
        labels = self._labels(theta, number, Family.DESIGN_CHECK)
        moduli = self.moduli.values(labels, self.grid, self.device) if self.moduli else np.empty(0)
        values = self._forms(moduli) @ [1, labels.mean(), *moduli]
        if callable(self.design.objective):
            values[0] = self._own_objective(labels)
        return np.asarray(values[:, None])

    def _smooth(self, theta: Array, number: int) -> Array:
        rows, grid = np.zeros((2, 1 + len(theta))), self.grid
        if self.moduli or not callable(self.design.objective):
            member, seed = self._population(theta, Family.DESIGN).member(number)
            model = checked_fittable(member)
            with working_on(self.device, 40.0 * grid.size, f"designing {grid.shape} voxels") as device:
                draw = Draw(grid, seed, device, smoothing=smoothing_for(model, grid), free=self.coordinates.free)
                sample = smooth_sample(model, draw)
                shares = device.to_host(sample.phases[0])
                moduli, slopes = np.empty(0), np.empty((0, *shares.shape))
                if self.moduli:
                    moduli, slopes = self.moduli.with_slopes(shares, grid, device.name)
                for row, form in zip(rows, self._forms(moduli), strict=True):
                    weight = device.to_device(form[1] / grid.size + np.tensordot(form[2:], slopes, 1), shares.dtype)
                    row[0] = form @ [1, shares.mean(dtype=float), *moduli]
                    row[1:] = self.coordinates.by_theta(sample.pull_back([weight]), model)
        if callable(self.design.objective):
            rows[0] = self._differences(theta, number)
        return rows

    def _differences(self, theta: Array, number: int) -> list[float]:
        """A user's function and its central differences, all on one seed."""

        def at(point: Array) -> float:
            return self._own_objective(self._labels(point, number, Family.DESIGN))

        steps = np.diag(_DIFFERENCE_STEP * self.coordinates.sizes)
        return [at(theta), *((at(theta + step) - at(theta - step)) / (2 * step.max()) for step in steps)]
