"""Risk-averse design: the optimiser, applied to an expectation or a CVaR. docs/guides/design.md gives the method."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.cluster.dispatch import Dispatcher, check_workers
from uqengine.cluster.local import Pool, checked_client, pool_for
from uqengine.design.goals import Design, Measure, directions_of
from uqengine.design.lagrangian import REACH, Frame
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.microstructure.draw import checked_seed
from uqengine.microstructure.model import FittableModel, check_identifiable
from uqengine.microstructure.population import Population
from uqengine.microstructure.sampling import check_drawable, checked_fittable
from uqengine.optimisation.checkpoint import Checkpoint
from uqengine.optimisation.coordinates import Coordinates, stated_variation
from uqengine.optimisation.lbfgs import Iterate, minimise
from uqengine.resources import checked_device_name, require_memory
from uqengine.statistics.tails import upper_quantile
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array

Sampler = Callable[[Array, range, bool], Array]
"""From θ, the samples' numbers and whether they are sharp: [sample, objective or shortfall, value and gradient]."""

_PILOT = 24
_MARGIN = 2.0
_CORRECTIONS = 6
_SLACK = 0.25
"""With a larger reserve than this, the constraint is inactive and needs no correction."""


@dataclass(frozen=True)
class Optimum:
    """The result of `optimize`.

    Args:
        model: The model with the optimal parameters.
        converged: Whether the search converged and met the requirement.
        history: The iterations, as in a `Fit`. The loss is scaled, and includes the penalty for the requirement.
        check: A final check on binary (unsmoothed) samples, along the dimension `statistic`. It has the `objective`,
            and the `reserve`, which is the mean modulus of the worst samples divided by the required modulus.

    Example:
        >>> goal = {"free": ["level"], "require": {"[1 0 0]": 5}, "samples": 50, "tolerance": 0.01}
        >>> uq.optimize(study.model, study.materials, shape=(16, 16), **goal).converged
        True
    """

    model: FittableModel
    converged: bool
    history: xr.Dataset
    check: xr.Dataset


class _Check(NamedTuple):
    """Of sharp samples at `theta`: each row's CVaR, and its standard error."""

    theta: Array
    objective: tuple[float, float]
    shortfall: tuple[float, float]

    @property
    def miss(self) -> float:
        """Positive unless the requirement holds with its margin."""
        return self.shortfall[0] + _MARGIN * self.shortfall[1]

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.miss, 0), self.objective[0]


def _tail(values: Array, level: float) -> tuple[float, float]:
    """The upper CVaR, and its standard error."""
    terms = (q := upper_quantile(values, level)) + np.maximum(values - q, 0) / (1 - level)
    return float(terms.mean()), float(terms.std(ddof=1) / len(terms) ** 0.5)


class Designing:
    """A checked design problem."""

    def __init__(
        self,
        population: Population,
        design: Design,
        grid: Grid,
        materials: Mapping[int, Material] | None,
        solver: Solver,
    ) -> None:
        model = checked_fittable(population.model)
        if len(model.labels) != 2:
            raise InputError("a design needs a model of two phases")
        self.design, self.coordinates = design, Coordinates(model, design.free, "design.free")
        check_identifiable(model, design.free)
        check_drawable(model, grid)
        directions = directions_of(design)
        moduli = Moduli.along(directions, model.labels, materials, grid.ndim, solver) if directions else None
        self._measure = partial(Measure, design, self.coordinates, population, grid, moduli)
        self._levels = np.array([design.objective_level, design.require_level])
        # An expected objective needs no quantile. A requirement's also takes up its slack.
        self._tails = np.array([design.objective_level > 0, bool(design.require)])
        self._size = len(self.coordinates.free)
        self.start = Checkpoint(Iterate(np.append(self.coordinates.start, np.zeros(self._tails.sum()))))
        self.task_memory = 40.0 * grid.size + (moduli.memory(grid) if moduli else 0)
        require_memory(self.task_memory, f"designing {grid.shape} voxels")

    def advance(self, pool: Pool, device: str, checkpoint: Checkpoint, stop: threading.Event) -> Iterator[Checkpoint]:
        """At most `max_iterations` more iterations, and then the check on sharp samples."""
        dispatcher: Dispatcher[Any, Array] = Dispatcher(pool, self._measure(device), stop)

        def sampler(theta: Array, numbers: range, sharp: bool) -> Array:
            return np.array(dispatcher.in_order((theta, number, sharp) for number in numbers))

        for _ in range(self.design.max_iterations):
            if checkpoint.last.converged:
                break
            yield (checkpoint := self._iterated(sampler, checkpoint))
            if not checkpoint.last.gradient_norm:
                return
        if checkpoint.last.converged and not checkpoint.finished:
            yield self._checked(sampler, checkpoint)

    def _iterated(self, sampler: Sampler, checkpoint: Checkpoint) -> Checkpoint:
        last, theta = checkpoint.last, checkpoint.last.theta[: self._size]
        earlier = Frame.restored(checkpoint.notes["frame"]) if checkpoint.notes else None
        if earlier and earlier.holds_at(theta):
            frame = earlier
        else:
            pilot = sampler(theta, range(2 * last.draws, 2 * last.draws + _PILOT), False)
            frame, unknowns = (
                Frame.of(pilot, theta, self._levels, earlier),
                np.append(theta, np.zeros(self._tails.sum())),
            )
            last = replace(last, theta=unknowns, draws=last.draws + _PILOT // 2, quiet=0)

        def objective(unknowns: Array, pairs: range) -> tuple[Array, Array]:
            rows = sampler(unknowns[: self._size], range(2 * pairs.start, 2 * pairs.stop), False)
            losses = frame.losses(rows, unknowns, self._levels, self._tails)
            return losses[:, 0], losses[:, 1:]

        last = next(minimise(objective, last, self.design.tolerance, self.design.samples // 2))
        return replace(checkpoint.after(last, self._model(last).parameters), notes={"frame": frame.plain()})

    def _checked(self, sampler: Sampler, checkpoint: Checkpoint) -> Checkpoint:
        """Smoothing and the penalty leave the requirement slightly off. Newton steps on binary samples correct that."""
        theta, slope = checkpoint.last.theta[: self._size], Frame.restored(checkpoint.notes["frame"]).stiffening
        checks: list[_Check] = []
        for _ in range(_CORRECTIONS):
            objectives, shortfalls = sampler(theta, range(self.design.samples), True)[..., 0].T
            checks.append(now := _Check(theta, _tail(objectives, self._levels[0]), _tail(shortfalls, self._levels[1])))
            best, band = min(checks, key=lambda check: check.rank), max(now.shortfall[1], 2e-3)
            if not slope.any() or (now.miss <= 0 and (now is not best or not band < -now.miss < _SLACK)):
                break
            wanted = np.log1p(max((now.miss + band / 2) / (1 - now.shortfall[0]), -0.5))
            theta = theta + np.clip(wanted * slope / (slope @ slope), -REACH, REACH)
        last = replace(checkpoint.last, theta=np.append(best.theta, checkpoint.last.theta[self._size :]))
        notes = checkpoint.notes | {"tails": best[1:], "met": best.miss <= 0}
        return replace(checkpoint, last=last, notes=notes, finished=True)

    def _model(self, iterate: Iterate) -> FittableModel:
        return self.coordinates.model(iterate.theta[: self._size])

    def result(self, checkpoint: Checkpoint) -> Optimum:
        history, met = checkpoint.history(), bool(checkpoint.notes.get("met"))
        (objective, spread), (shortfall, error) = checkpoint.notes.get("tails", [(np.nan, np.nan)] * 2)
        ends = np.array([0, -1.96, 1.96])
        columns = {"objective": objective + ends * spread}
        if self.design.require:
            columns["reserve"] = 1 - shortfall + ends * error
        check = xr.Dataset(
            {name: ("statistic", values) for name, values in columns.items()},
            {"statistic": ["estimate", "lower", "upper"]},
        )
        if checkpoint.finished and not met:
            remedy = "start from a stiffer design, or require less"
            history.attrs["failure"] = f"the design reaches only {1 - shortfall:.1%} of the required modulus; {remedy}"
        elif not checkpoint.last.gradient_norm:
            history.attrs["failure"] = (
                "the design has nowhere to go, because the gradient is zero: the samples have only one phase, or the "
                "free parameters do not change them; start from another design"
            )
        elif not met:
            remedy = "raise max_iterations or tolerance, or require less"
            history.attrs["failure"] = f"the design did not converge in {len(checkpoint.rows)} iterations; {remedy}"
        return Optimum(self._model(checkpoint.last), met, history, check)


def optimize(
    model: FittableModel,
    materials: Mapping[int, Material] | None = None,
    *,
    shape: int | Sequence[int],
    variation: Mapping[str, float] | None = None,
    client: Any = None,
    seed: int = 0,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
    **settings: Any,
) -> Optimum:
    """Finds the parameters that minimise the mean or the CVaR of an objective, subject to a required modulus.

    Args:
        model: A model of two phases, which is the starting point of the search.
        materials: The materials of the labels 0 and 1. They are needed if a modulus is in the objective or is required.
        shape: The number of voxels of a sample along each axis.
        variation: How much parameters vary from part to part, as in `Study`.
        client: A `distributed.Client`. Without one, a local cluster starts and stops with the work.
        seed: The random seed for the samples that the search draws.
        spacing: The voxel's edge lengths, in any one unit, if they are unequal.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: The keys of a study's `design`: free, objective, objective_level, require, require_level, samples,
            tolerance and max_iterations.

    Returns:
        An `Optimum`. There is a warning if the search does not converge or misses its requirement.

    Example:
        >>> goal = {"free": ["level"], "require": {"[1 0 0]": 5}, "samples": 50, "tolerance": 0.01}
        >>> optimum = uq.optimize(study.model, study.materials, shape=(16, 16), **goal)
        >>> bool(1 <= optimum.check.reserve.sel(statistic="estimate") < 1.3)
        True
    """
    population = Population(checked_fittable(model), checked_seed(seed), stated_variation(model, variation or {}))
    problem = Designing(population, Design(**settings), Grid.of(shape, spacing), materials, Solver())
    with pool_for(checked_client(client), checked_device_name(device), problem.task_memory, 2**30) as pool:
        check_workers(pool)
        *_, checkpoint = problem.advance(pool, device, problem.start, threading.Event())
    optimum = problem.result(checkpoint)
    if not optimum.converged:
        warnings.warn(optimum.history.attrs["failure"], ResultWarning, stacklevel=2)
    return optimum
