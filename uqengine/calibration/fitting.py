"""Calibration: the optimiser, the loss and a cluster, put together."""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from uqengine.calibration import uncertainty
from uqengine.calibration.cells import Count, blocks_of, is_aligned, unlike_the_structure
from uqengine.calibration.comparison import Comparison
from uqengine.calibration.loss import Target, loss_and_gradient, loss_memory
from uqengine.calibration.printed import (
    bounded,
    cell_variation,
    misfit_warnings,
    prior_curvatures,
)
from uqengine.calibration.settings import FitSettings
from uqengine.cluster.dispatch import Dispatcher, check_workers
from uqengine.cluster.local import Pool, checked_client, pool_for
from uqengine.errors import ResultWarning
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.solver.scheme import Solver
from uqengine.microstructure.draw import Family, checked_seed, derived_seeds
from uqengine.microstructure.hybrid import is_printed
from uqengine.microstructure.model import FittableModel, described_labels, smoothing_for
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.plausibility import model_warnings
from uqengine.microstructure.sampling import checked_fittable, sampling_memory
from uqengine.optimisation.checkpoint import Checkpoint
from uqengine.optimisation.coordinates import Coordinates
from uqengine.optimisation.lbfgs import Iterate, inverse_hessian, minimise
from uqengine.resources import checked_device_name, require_memory, working_on
from uqengine.variables import described
from uqengine.voxels.boundary import (
    in_words,
    is_wrapped_unasked,
    seam_warnings,
)
from uqengine.voxels.grid import unpack
from uqkernels.arrays import Array

# With this many draws a scan, the scans' own scatter outweighs the optimiser's.
_DRAWS_PER_SCAN, _MOST_DRAWS = 48, 512
_CURVATURE_DRAWS, _CELL_DRAWS = 6, 96
_CELL_VARIATION = "cell_variation and its interval"
COVARIANCE = "covariance of θ"
"""Its key in a checkpoint's notes, beside the parameters' names."""


@dataclass(frozen=True)
class Fit:
    """The result of `calibrate`.

    Args:
        model: The initial guess with its fitted parameters.
        converged: Whether the optimiser met its stopping rule. If it did not, do not use the model.
        history: The loss, its predicted decrease, the gradient norm, the batch size and the parameters, over
            `iteration`.
        intervals: For each fitted parameter, the estimate and the ends of its 95 % confidence interval, over
            `statistic`. The ends are NaN if the scans do not determine the parameter.

    Example:
        >>> fit = uq.calibrate(study.model, uq.sample(study.model, (48, 48)), free=["level"], tolerance=0.01)
        >>> fit.converged, list(fit.intervals)
        (True, ['level'])
    """

    model: FittableModel
    converged: bool
    history: xr.Dataset
    intervals: xr.Dataset


@dataclass(frozen=True)
class _Trial:
    theta: Array
    smoothing: float


@dataclass(frozen=True)
class _DrawLoss:
    """The loss of one numbered draw, and its gradient by θ."""

    coordinates: Coordinates
    seed: int
    samples: int
    device: str

    def __call__(self, item: tuple[_Trial, int], target: Target) -> list[float]:
        trial, number = item
        model, numbers = self.coordinates.model(trial.theta), range(number * self.samples, (number + 1) * self.samples)
        seeds = derived_seeds(self.seed, Family.CALIBRATION, numbers).tolist()
        with working_on(self.device, loss_memory(model, target.grid), f"fitting {target.grid.shape} voxels") as device:
            parts = [
                loss_and_gradient(sampled, self.coordinates.free, seeds, trial.smoothing, own.on(device), device)
                for sampled, own in target.parts(model)
            ]
        rows = [[loss, *self.coordinates.by_theta(gradient, model)] for loss, gradient in parts]
        return [float(sum(column)) for column in zip(*rows, strict=True)]


class Fitting:
    """A checked calibration problem."""

    def __init__(
        self,
        guess: FittableModel,
        scans: Sequence[Any],
        settings: FitSettings,
        seed: int,
        spacing: Any = None,
        materials: Mapping[int, Material] | None = None,
        solver: Solver | None = None,
        boundary: str = "auto",
        counted: Count | None = None,
    ) -> None:
        """`counted` stands for the scans' own broken struts, if they are some of many."""
        self.settings, self.seed = settings, checked_seed(seed)
        self.comparison = comparison = Comparison(guess, scans, settings, spacing, materials, solver, boundary, counted)
        self.grid, self.counted, self.coordinates = comparison.grid, comparison.counted, comparison.coordinates
        self.start = Checkpoint(Iterate(self.coordinates.start))
        self._ample_batch = min(_DRAWS_PER_SCAN * len(scans), _MOST_DRAWS)
        if comparison.sites:  # Each draw is as good as a scan there, and has two samples.
            draws, least = (3, _DRAWS_PER_SCAN // 2) if is_printed(guess) else (2, _DRAWS_PER_SCAN)
            self._ample_batch = int(np.clip(draws * len(scans), least, _MOST_DRAWS))
        jacobians = self.grid.size * (30.0 + 8 * (len(self.coordinates.free) + 2) * len(described_labels(guess)))
        self.task_memory = max(loss_memory(guess, self.grid), jacobians) + sampling_memory(guess, self.grid)
        self.task_memory += max((each.responses.memory(self.grid) for each in comparison.responses), default=0)
        require_memory(self.task_memory, f"fitting {self.grid.shape} voxels", "crop or bin the scans")

    def advance(self, pool: Pool, device: str, checkpoint: Checkpoint, stop: threading.Event) -> Iterator[Checkpoint]:
        """At most `max_iterations` more iterations, and then the intervals."""
        if checkpoint.finished:
            return
        target, model = self.comparison.target(), self.coordinates.model
        function = _DrawLoss(self.coordinates, self.seed, 2 if self.settings.loss == "unbiased" else 1, device)
        dispatcher: Dispatcher[Any, list[float]] = Dispatcher(pool, function, stop, shared=target)

        prior = prior_curvatures(self.coordinates.free)

        def objective(theta: Array, numbers: range) -> tuple[Array, Array]:
            # The smoothing follows the iterate, and stands still during its line search.
            trial = _Trial(theta, smoothing_for(model(checkpoint.last.theta), self.grid, target.averaged))
            rows = np.array(dispatcher.in_order([(trial, number) for number in numbers]))
            moved = theta - self.coordinates.start
            return rows[:, 0] + prior @ moved**2 / 2, rows[:, 1:] + prior * moved

        jacobians = Dispatcher[Any, Array](
            pool, uncertainty.Jacobian(self.coordinates, self.seed, device), stop, shared=target
        )

        def curvature(theta: Array) -> Array:
            rows = np.mean(jacobians.in_order([(theta, number) for number in range(_CURVATURE_DRAWS)]), axis=0)
            return np.asarray(rows @ rows.T + np.diag(prior))

        # With a dozen parameters and few descriptors, that is far cheaper than to learn the curvature from steps.
        known = curvature if self.comparison.sites else None
        iterates = minimise(objective, checkpoint.last, self.settings.tolerance, self._ample_batch, known)
        for iterate in itertools.islice(iterates, self.settings.max_iterations):
            checkpoint = checkpoint.after(iterate, model(iterate.theta).parameters)
            yield checkpoint
        if checkpoint.last.converged:
            yield replace(
                checkpoint, notes=self._deviations(pool, device, checkpoint.last, target, stop), finished=True
            )

    def _deviations(
        self, pool: Pool, device: str, last: Iterate, target: Target, stop: threading.Event
    ) -> dict[str, Any]:
        """Of each θ, and their covariance: from the scans' sampling variability, and from the optimiser's."""
        steps = uncertainty.difference_steps(inverse_hessian(last.pairs, len(last.theta)))
        coordinates, notes = self.coordinates, dict[str, Any]()
        if (sites := self.comparison.sites) and self.comparison.measures_cells:
            samples = uncertainty.Described(coordinates.model(last.theta), self.seed, device)
            of_cells = replace(target, terms=[sites.of_cells], apart=None)
            explained = Dispatcher[int, Array](pool, samples, stop, shared=of_cells).in_order(range(_CELL_DRAWS))
            notes[_CELL_VARIATION] = cell_variation(sites.scatter, float(np.mean(explained)))
            varied = coordinates.guess.replace(cell_variation=notes[_CELL_VARIATION][0])
            coordinates = Coordinates(varied, coordinates.free)
        function = uncertainty.Replicate(coordinates, last.theta, steps, self.seed, device)
        replicates = Dispatcher[int, Array](pool, function, stop, shared=target).in_order(range(uncertainty.REPLICATES))
        of_one_scan, scans = uncertainty.sampling_covariance(replicates, len(steps)), len(self.comparison.scans)
        covariance = of_one_scan / scans + np.diag(np.asarray(last.variances))
        deviations = dict(zip(self.coordinates.free, np.sqrt(np.diag(covariance)).tolist(), strict=True))
        if self.comparison.sites:
            # These parameters trade off against each other, and the last batch's errors do so just as the scans' do.
            covariance = bounded(of_one_scan * (1 / scans + 1 / (2 * last.batch_size)))
        return notes | deviations | {COVARIANCE: covariance.tolist()}

    def result(self, checkpoint: Checkpoint) -> Fit:
        theta, free = checkpoint.last.theta, self.coordinates.free
        half = stdtrit(uncertainty.FREEDOM, 0.975) * np.array([checkpoint.notes.get(name, np.nan) for name in free])
        columns = {name: ("statistic", ends) for name, ends in self.coordinates.intervals(theta, half).items()}
        columns |= {"broken": ("statistic", self.counted.interval)} if self.counted else {}
        values = self.coordinates.values(theta)
        if measured := checkpoint.notes.get(_CELL_VARIATION):
            columns["cell_variation"], values["cell_variation"] = ("statistic", measured), measured[0]
        intervals = described(xr.Dataset(columns, {"statistic": ["estimate", "lower", "upper"]}))
        history = checkpoint.history().assign_attrs(boundary=in_words(self.comparison.boundaries))
        if not checkpoint.last.converged and checkpoint.rows:
            history.attrs["failure"] = _failure_reason(checkpoint)
        return Fit(with_parameters(self.comparison.guess, values), checkpoint.last.converged, history, intervals)

    def pool(self, client: Any, device: str) -> AbstractContextManager[Pool]:
        return pool_for(checked_client(client), checked_device_name(device), self.task_memory, self._ample_batch)

    def run(self, pool: Pool, device: str, on_iteration: Callable[[], object] = lambda: None) -> Fit:
        """From the guess to the end. Warns if it does not converge."""
        check_workers(pool)
        for checkpoint in self.advance(pool, device, self.start, threading.Event()):
            if not checkpoint.finished:
                on_iteration()
        fit = self.result(checkpoint)
        if not fit.converged:
            warnings.warn(fit.history.attrs["failure"], ResultWarning, stacklevel=3)
        elif self.comparison.sites and self.comparison.cells > 1:
            for message in misfit_warnings(fit.history):
                warnings.warn(message, ResultWarning, stacklevel=3)
        return fit


def _failure_reason(checkpoint: Checkpoint) -> str:
    if not checkpoint.last.gradient_norm:
        return "the calibration has nowhere to go, since its samples have one phase; choose a closer guess"
    remedy = "raise max_iterations or tolerance, or free fewer parameters"
    return f"the calibration did not converge in {len(checkpoint.rows)} iterations; {remedy}"


def calibrate(
    guess: FittableModel,
    scans: Any,
    *,
    free: Sequence[str] | None = None,
    boundary: str = "auto",
    client: Any = None,
    seed: int = 0,
    spacing: Sequence[float] | None = None,
    materials: Mapping[int, Material] | None = None,
    device: str = "auto",
    **settings: Any,
) -> Fit:
    """Fits a model's parameters so that its samples have the same geometric statistics as the scans.

    Args:
        guess: The model to start from. Parameters that are not fitted keep their values.
        scans: An image of labels or of partial volumes, or a list of images of one shape, which are fitted together.
            A scan that `align` returned is cut into its cells.
        free: The names of the parameters to fit. The default is the structure's size, `alpha`, `length`, and the
            printing defects that the model has. For a `Uniform` structure it is `level` and `length`.
        boundary: The same as in `describe`.
        client: A `distributed.Client` that computes the gradient batches. Without one, a local cluster starts.
        seed: The random seed of the samples that the fit draws.
        spacing: The voxel's edge lengths, in any one unit. By default they come from the images' coordinates.
        materials: The materials of the labels 0 and 1. They are needed only to match `moduli` or `strengths`.
        device: "cpu", "cuda", or "auto", which takes a GPU if one works.
        settings: `loss`, `tolerance`, `max_iterations`, `moduli`, `moduli_weight`, `strengths` and
            `strengths_weight`, as in `Calibration`.

    Returns:
        A `Fit`. If it has not converged, there is also a warning.

    Example:
        >>> truth = uq.Model(structure=uq.Uniform(level=0.5), noise=uq.Matern(length=0.04), alpha=0.5)
        >>> fit = uq.calibrate(truth.replace(length=0.08), uq.sample(truth, (64, 64)), tolerance=3e-3)
        >>> round(fit.model.parameters["length"], 2)
        0.04
    """
    scans = scans if isinstance(scans, list | tuple) else [scans]
    structure = getattr(checked_fittable(guess), "structure", None)
    scans = [block for scan in scans for block in blocks_of(scan, structure)]
    if boundary == "auto" and all(map(is_aligned, scans)):
        boundary = "periodic"
    chosen = FitSettings(free=[free] if isinstance(free, str) else free, **settings)
    fitting = Fitting(guess, scans, chosen, seed, spacing, materials, boundary=boundary)
    bare = [unpack(scan)[0] for scan in scans if is_wrapped_unasked(scan, boundary)]
    caveats = [
        *fitting.comparison.warnings,
        *model_warnings(guess, fitting.grid),
        *unlike_the_structure(scans, structure),
    ]
    for message in dict.fromkeys([*caveats, *(message for image in bare for message in seam_warnings(image))]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    with fitting.pool(client, device) as pool:
        return fitting.run(pool, device)
