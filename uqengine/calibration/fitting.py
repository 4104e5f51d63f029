"""Calibration: the optimiser, the loss and a cluster, put together."""

import itertools
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from uqengine.calibration.loss import Target, loss_and_gradient, loss_memory
from uqengine.calibration.optimiser import Iterate, minimise
from uqengine.cluster.dispatch import Crash, Dispatcher, check_workers
from uqengine.cluster.local import Pool, checked_client, pool_for
from uqengine.definition import Definition, suggestion
from uqengine.errors import InputError, ResultWarning, RunError
from uqengine.grid import Grid, distinct, unpack
from uqengine.microstructure.draw import checked_seed, derived_seeds
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.sampling import check_drawable, checked_model
from uqengine.resources import checked_device_name, require_memory, select_device, working_on
from uqengine.variables import described
from uqkernels.arrays import Array

_SEED_FAMILY = 1
# With this many draws a scan, the scans' own scatter outweighs the optimiser's.
_DRAWS_PER_SCAN, _MOST_DRAWS = 48, 512


class FitSettings(Definition):
    """docs/calibration.md explains each setting."""

    free: tuple[str, ...] | None = Field(None, min_length=1)
    loss: Literal["unbiased", "paper"] = "unbiased"
    tolerance: float = Field(1e-4, gt=0)
    max_iterations: int = Field(100, ge=1)


@dataclass(frozen=True)
class Fit:
    model: RandomModel
    converged: bool
    history: xr.Dataset
    """Over `iteration`: the loss, increment, gradient norm and batch size, and the parameters after it."""


@dataclass(frozen=True)
class _Trial:
    model: RandomModel
    smoothing: float


@dataclass(frozen=True)
class _DrawLoss:
    """The loss of one numbered draw, and its gradient by the free parameters."""

    free: tuple[str, ...]
    seed: int
    samples: int
    device: str

    def __call__(self, item: tuple[_Trial, int], target: Target) -> list[float]:
        trial, number = item
        model = trial.model
        seeds = derived_seeds(self.seed, _SEED_FAMILY, range(number * self.samples, (number + 1) * self.samples))
        with working_on(self.device, loss_memory(model, target.grid), f"fitting {target.grid.shape} voxels") as device:
            loss, gradient = loss_and_gradient(
                model, self.free, seeds.tolist(), trial.smoothing, target.on(device), device
            )
        return [loss, *(gradient[name] for name in self.free)]


class Fitting:
    """A checked calibration problem."""

    def __init__(
        self, guess: RandomModel, scans: Sequence[Any], settings: FitSettings, seed: int, spacing: Any = None
    ) -> None:
        self.guess, self.settings, self.seed = checked_model(guess), settings, checked_seed(seed)
        self.free = tuple(dict.fromkeys(settings.free or guess._usually_free))
        for name in self.free:
            if name not in guess.parameters:
                raise InputError(f"free: the model has no parameter {name!r}; {suggestion(name, guess.parameters)}")
        guess._check_identifiable(self.free)
        self._scales = [guess._scales[name] for name in self.free]
        self.start = Iterate(np.array([self._first_theta(name) for name in self.free]))
        if not len(scans):
            raise InputError("calibration needs at least one scan")
        self._scans, grids = zip(*(unpack(scan, spacing) for scan in scans), strict=True)
        self.grid: Grid = grids[0]
        for number, (labels, grid) in enumerate(zip(self._scans, grids, strict=True), start=1):
            self._check_scan(labels, grid, f"scan {number}" if len(scans) > 1 else "the scan")
        check_drawable(guess, self.grid)
        self._ample_batch = min(_DRAWS_PER_SCAN * len(scans), _MOST_DRAWS)
        self.task_memory = loss_memory(guess, self.grid)
        require_memory(self.task_memory, f"fitting {self.grid.shape} voxels", "crop or bin the scans")

    def _first_theta(self, name: str) -> float:
        value = self.guess.parameters[name]
        try:
            theta = self.guess._scales[name].theta(value)
        except ValueError:
            theta = math.inf
        if not math.isfinite(theta):
            raise InputError(f"{name} cannot be fitted from {value:g}, the end of its range; start within it")
        return theta

    def _check_scan(self, labels: Array, grid: Grid, name: str) -> None:
        if grid.shape != self.grid.shape or not np.allclose(grid.spacing, self.grid.spacing, rtol=1e-3, atol=0):
            raise InputError(
                f"{name} has {grid.shape} voxels and scan 1 has {self.grid.shape}; "
                "a joint fit needs one shape and one voxel size"
            )
        present = distinct(labels, most=len(self.guess.labels))
        if len(present) == 1:
            raise InputError(f"{name} has only one phase: every voxel holds {present[0]}")
        if tuple(present) != self.guess.labels:
            shown = ", ".join(map(str, present[:6])) + (", …" if len(present) > 6 else "")
            raise InputError(
                f"{name} has the labels {shown}, but the model has {self.guess.labels}; segment it with read_scan"
            )

    def _values(self, theta: Array) -> tuple[float, ...]:
        return tuple(scale.value(coordinate) for scale, coordinate in zip(self._scales, theta.tolist(), strict=True))

    def iterate(self, pool: Pool, device: str, start: Iterate, stop: threading.Event) -> Iterator[Iterate]:
        """At most `max_iterations` more iterates."""
        target = Target.of(self._scans, self.guess._described_labels, self.grid, select_device("cpu"))
        if not all(wanted.square > 0 for pair in target.phases for wanted in pair):
            raise InputError(
                "the scan's interface is the same everywhere, as in a checkerboard; it is too coarse to fit"
            )
        function = _DrawLoss(self.free, self.seed, 2 if self.settings.loss == "unbiased" else 1, device)
        dispatcher: Dispatcher[Any, list[float]] = Dispatcher(pool, function, stop, shared=target)

        def objective(theta: Array, numbers: range) -> tuple[Array, Array]:
            # The smoothing follows the iterate, and stands still during its line search.
            trial = _Trial(self._model(theta), self.model_at(current)._smoothing(self.grid))
            rows = np.empty((len(numbers), 1 + len(theta)))
            for results in dispatcher.map(((trial, number) for number in numbers), len(numbers)):
                for (_, number), row in results:
                    if isinstance(row, Crash):
                        raise RunError(f"a sample of the calibration failed: {row.reason}")
                    rows[number - numbers.start] = row
            slopes = [scale.slope(value) for scale, value in zip(self._scales, self._values(theta), strict=True)]
            return rows[:, 0], rows[:, 1:] * slopes

        iterates = minimise(objective, start, self.settings.tolerance, self._ample_batch)
        current = start
        for current in itertools.islice(iterates, self.settings.max_iterations):
            yield current

    def _model(self, theta: Array) -> RandomModel:
        return self.guess._with_parameters(dict(zip(self.free, self._values(theta), strict=True)))

    def model_at(self, iterate: Iterate) -> RandomModel:
        return self._model(iterate.theta)

    def record(self, iterate: Iterate) -> dict[str, float]:
        """A row of the history."""
        seen = {name: getattr(iterate, name) for name in ("loss", "increment", "gradient_norm", "batch_size")}
        return seen | self.model_at(iterate).parameters

    def pool(self, client: Any, device: str) -> AbstractContextManager[Pool]:
        return pool_for(checked_client(client), checked_device_name(device), self.task_memory, self._ample_batch)

    def run(self, pool: Pool, device: str, on_iteration: Callable[[], object] = lambda: None) -> Fit:
        """From the guess to the end. Warns if it does not converge."""
        check_workers(pool)
        iterates = []
        for iterate in self.iterate(pool, device, self.start, threading.Event()):
            iterates.append(iterate)
            on_iteration()
        rows = [self.record(iterate) for iterate in iterates]
        columns = {name: ("iteration", [row[name] for row in rows]) for name in rows[0]}
        history = described(xr.Dataset(columns, {"iteration": np.arange(1, len(rows) + 1)}))
        if not iterate.converged:
            history.attrs["failure"] = failure_reason(iterate, len(rows))
            warnings.warn(history.attrs["failure"], ResultWarning, stacklevel=3)
        return Fit(self.model_at(iterate), iterate.converged, history)


def failure_reason(last: Iterate, iterations: int) -> str:
    if not last.gradient_norm:
        return "the calibration has nowhere to go, since its samples have one phase; choose a closer guess"
    remedy = "raise max_iterations or tolerance, or free fewer parameters"
    return f"the calibration did not converge in {iterations} iterations; {remedy}"


def calibrate(
    guess: RandomModel,
    scans: Any,
    *,
    free: Sequence[str] | None = None,
    client: Any = None,
    seed: int = 0,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
    **settings: Any,
) -> Fit:
    """Fits the `free` parameters to a scan of 0 and 1, or jointly to a list of scans.

    By default the structure's size, `alpha` and `length` are free (for `Uniform`, `level` and `length`).
    `settings` are loss ("unbiased" or "paper"), tolerance and max_iterations.
    A fit that does not converge says so, with a warning.
    """
    scans = scans if isinstance(scans, list | tuple) else [scans]
    fitting = Fitting(
        guess, scans, FitSettings(free=[free] if isinstance(free, str) else free, **settings), seed, spacing
    )
    with fitting.pool(client, device) as pool:
        return fitting.run(pool, device)
