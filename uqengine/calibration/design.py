"""Risk-averse design: the optimiser, applied to an expectation or a CVaR. docs/design.md gives the method."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.calibration.coordinates import Coordinates, stated_variation
from uqengine.calibration.goals import Design, Measure
from uqengine.calibration.optimiser import Iterate, minimise
from uqengine.calibration.trail import Trail
from uqengine.cluster.dispatch import Dispatcher, check_workers
from uqengine.cluster.local import Pool, checked_client, pool_for
from uqengine.errors import InputError, ResultWarning
from uqengine.grid import Grid
from uqengine.mechanics.materials import Material
from uqengine.mechanics.scheme import Solver
from uqengine.mechanics.sensitivity import Moduli
from uqengine.microstructure.draw import checked_seed
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.population import Population
from uqengine.microstructure.sampling import check_drawable, checked_model
from uqengine.resources import checked_device_name, require_memory
from uqengine.statistics.tails import upper_quantile
from uqkernels.arrays import Array

Sampler = Callable[[Array, range, bool], Array]
"""From θ, the samples' numbers and whether they are sharp: [sample, objective or shortfall, value and gradient]."""

_PILOT = 24
_REACH = 0.2
_PENALTY = 10.0
_MARGIN = 2.0
_CORRECTIONS = 6


@dataclass(frozen=True)
class Optimum:
    model: RandomModel
    converged: bool
    history: xr.Dataset
    """As a fit's. The loss is scaled, and holds the requirement's penalty."""
    check: xr.Dataset
    """On sharp samples, over `statistic`: the `objective`, and the `reserve`, the tail's modulus over the required."""


class _Frame(NamedTuple):
    """A pilot's view from `theta`. The unknown t of each row stands for its quantile q, which follows θ."""

    theta: Array
    unit: float
    multiplier: float
    quantiles: Array
    drifts: Array
    widths: Array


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
        model = population.model
        if len(model.labels) != 2:
            raise InputError("a design needs a model of two phases")
        self.design, self.coordinates = design, Coordinates(model, design.free, "design.free")
        model._check_identifiable(design.free)
        check_drawable(model, grid)
        directions = design._directions
        moduli = Moduli.along(directions, model.labels, materials, grid.ndim, solver) if directions else None
        self._measure = partial(Measure, design, self.coordinates, population, grid, moduli)
        self._levels = np.array([design.objective_level, design.require_level])
        # An expected objective needs no quantile. A requirement's also takes up its slack.
        self._tails = np.array([design.objective_level > 0, bool(design.require)])
        self._size = len(self.coordinates.free)
        self.start = Trail(Iterate(np.append(self.coordinates.start, np.zeros(self._tails.sum()))))
        self.task_memory = 40.0 * grid.size + (moduli.memory(grid) if moduli else 0)
        require_memory(self.task_memory, f"designing {grid.shape} voxels")

    def _frame(self, sampler: Sampler, theta: Array, first: int, unit: float | None) -> _Frame:
        rows = sampler(theta, range(2 * first, 2 * first + _PILOT), False)
        values, drifts = rows[..., 0], rows[..., 1:].mean(axis=0)
        unit = unit or float(np.sqrt((rows[:, 0, 1:] ** 2).sum(axis=1).mean()) + values[:, 0].std()) or 1.0
        multiplier = float(np.clip(-drifts[0] @ drifts[1] / unit / max(drifts[1] @ drifts[1], 1e-12), 0, _PENALTY))
        quantiles = np.array(
            [upper_quantile(column, level) for column, level in zip(values.T, self._levels, strict=True)]
        )
        widths = np.maximum(3 * values.std(axis=0), [0.01 * unit, 0.01])
        if quantiles[1] < -multiplier / _PENALTY - widths[1]:  # Amply met: the requirement exerts no force.
            quantiles[1], drifts[1] = -multiplier / _PENALTY, 0
        return _Frame(theta, unit, multiplier, quantiles, drifts, widths)

    def _lagrangian(self, sampler: Sampler, frame: _Frame, unknowns: Array, numbers: range) -> tuple[Array, Array]:
        """f + λc + ½ρc², for f and c in the Rockafellar–Uryasev form. A draw is a pair, which makes c² unbiased."""
        theta, shifts = unknowns[: self._size], np.zeros(2)
        shifts[self._tails] = unknowns[self._size :]
        rows = sampler(theta, range(2 * numbers.start, 2 * numbers.stop), False)
        rows = np.concatenate([rows, np.zeros((len(rows), 2, self._tails.sum()))], axis=2)
        q = frame.quantiles + frame.drifts @ (theta - frame.theta) + frame.widths * shifts
        quantiles = np.column_stack([q, frame.drifts, np.diag(frame.widths)[:, self._tails]])
        beyond = np.where(self._tails, (rows[..., 0] > q) / (1 - self._levels), 1.0)
        terms = (quantiles + beyond[..., None] * (rows - quantiles)).reshape(len(numbers), 2, 2, -1)
        first, second = terms[:, 0, 1], terms[:, 1, 1]
        square = first * second[:, :1] + second * first[:, :1]
        square[:, 0] /= 2
        total = (
            terms[:, :, 0].mean(axis=1) / frame.unit + frame.multiplier * (first + second) / 2 + _PENALTY / 2 * square
        )
        return total[:, 0], total[:, 1:]

    def advance(self, pool: Pool, device: str, trail: Trail, stop: threading.Event) -> Iterator[Trail]:
        """At most `max_iterations` more iterations, and then the check on sharp samples."""
        dispatcher: Dispatcher[Any, Array] = Dispatcher(pool, self._measure(device), stop)

        def sampler(theta: Array, numbers: range, sharp: bool) -> Array:
            return np.array(dispatcher.in_order((theta, number, sharp) for number in numbers))

        for _ in range(self.design.max_iterations):
            if trail.last.converged:
                break
            last, theta = trail.last, trail.last.theta[: self._size]
            frame = _Frame(*map(np.array, trail.notes["frame"])) if trail.notes else None  # type: ignore[arg-type]
            if frame is None or np.abs((theta - frame.theta) / self.coordinates.sizes).max() > _REACH:
                frame = self._frame(sampler, theta, last.draws, frame and float(frame.unit))
                unknowns = np.append(theta, np.zeros(self._tails.sum()))
                last = replace(last, theta=unknowns, draws=last.draws + _PILOT // 2, quiet=0)
            objective = partial(self._lagrangian, sampler, frame)
            last = next(minimise(objective, last, self.design.tolerance, self.design.samples // 2))
            notes = {"frame": [np.asarray(part).tolist() for part in frame]}
            trail = replace(trail.after(last, self._model(last).parameters), notes=notes)
            yield trail
            if not last.gradient_norm:
                return
        if trail.last.converged and not trail.finished:
            yield self._checked(sampler, trail)

    def _checked(self, sampler: Sampler, trail: Trail) -> Trail:
        """Smoothing and the penalty leave the requirement a little off. Newton steps on sharp samples mend that."""
        frame, theta = _Frame(*map(np.array, trail.notes["frame"])), trail.last.theta[: self._size]  # type: ignore[arg-type]
        drift = frame.drifts[1]
        binding = frame.multiplier * np.linalg.norm(drift) > 0.05
        best: tuple[bool, float, Array, list[tuple[float, float]]] | None = None
        for _ in range(_CORRECTIONS):
            values = sampler(theta, range(self.design.samples), True)[..., 0]
            tails = [_tail(column, level) for column, level in zip(values.T, self._levels, strict=True)]
            shortfall, error = tails[1]
            miss, band = shortfall + _MARGIN * error, max(error / 2, 1e-3)
            if best is None or (miss > 0, abs(miss)) < best[:2]:
                best = (miss > 0, abs(miss), theta, tails)
            if not drift.any() or (miss <= 0 and (miss >= -2 * band or not binding)):
                break
            theta = theta - np.clip((miss + band) * drift / (drift @ drift), -_REACH, _REACH)
        assert best is not None
        last = replace(trail.last, theta=np.append(best[2], trail.last.theta[self._size :]))
        return replace(trail, last=last, notes=trail.notes | {"tails": best[3], "met": not best[0]}, finished=True)

    def _model(self, iterate: Iterate) -> RandomModel:
        return self.coordinates.model(iterate.theta[: self._size])

    def result(self, trail: Trail) -> Optimum:
        history, met = trail.history(), bool(trail.notes.get("met"))
        (objective, spread), (shortfall, error) = trail.notes.get("tails", [(np.nan, np.nan)] * 2)
        ends = np.array([0, -1.96, 1.96])
        columns = {"objective": objective + ends * spread}
        if self.design.require:
            columns["reserve"] = 1 - shortfall + ends * error
        check = xr.Dataset(
            {name: ("statistic", values) for name, values in columns.items()},
            {"statistic": ["estimate", "lower", "upper"]},
        )
        if trail.finished and not met:
            history.attrs["failure"] = f"the design reaches only {1 - shortfall:.1%} of the required modulus"
        elif not trail.last.gradient_norm:
            history.attrs["failure"] = "the design has nowhere to go: the samples have one phase, or nothing changes"
        elif not met:
            remedy = "raise max_iterations or tolerance, or require less"
            history.attrs["failure"] = f"the design did not converge in {len(trail.rows)} iterations; {remedy}"
        return Optimum(self._model(trail.last), met, history, check)


def optimize(
    model: RandomModel,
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
    """The values of the `free` parameters that minimise an objective's expectation or CVaR, starting from `model`.

    `settings` are those of a study's `design`: free, objective, objective_level, require, require_level, samples,
    tolerance and max_iterations. A design that does not converge, or misses its requirement, says so with a warning.
    """
    population = Population(checked_model(model), checked_seed(seed), stated_variation(model, variation or {}))
    problem = Designing(population, Design(**settings), Grid.of(shape, spacing), materials, Solver())
    with pool_for(checked_client(client), checked_device_name(device), problem.task_memory, 2**30) as pool:
        check_workers(pool)
        *_, trail = problem.advance(pool, device, problem.start, threading.Event())
    optimum = problem.result(trail)
    if not optimum.converged:
        warnings.warn(optimum.history.attrs["failure"], ResultWarning, stacklevel=2)
    return optimum
