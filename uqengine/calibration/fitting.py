"""Calibration: the optimiser, the loss and a cluster, put together."""

import itertools
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.special import stdtrit

from uqengine.calibration import uncertainty
from uqengine.calibration.cells import Count, ScannedStruts, blocks_of, is_aligned, unlike_the_structure
from uqengine.calibration.loss import Target, loss_and_gradient, loss_memory
from uqengine.calibration.printed import (
    bounded,
    cell_variation,
    determinable,
    direction_warnings,
    first_guess,
    prior_curvatures,
)
from uqengine.calibration.responses import RelativeResponses
from uqengine.calibration.sections import strut_measurements
from uqengine.calibration.sites import Measurements
from uqengine.calibration.walls import wall_measurements
from uqengine.cluster.dispatch import Dispatcher, check_workers
from uqengine.cluster.local import Pool, checked_client, pool_for
from uqengine.definition import Changeable, Definition, FrozenDict, OnResume
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.directions import ModulusTable
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.mechanics.solver.strength_sensitivity import Strengths
from uqengine.microstructure.draw import Family, checked_seed, derived_seeds
from uqengine.microstructure.model import (
    FittableModel,
    Model,
    check_identifiable,
    described_labels,
    is_printed,
    smoothing_for,
    usually_free,
)
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.plausibility import model_warnings
from uqengine.microstructure.sampling import check_drawable, checked_fittable, sampling_memory
from uqengine.microstructure.structures.base import has_cells
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.optimisation.checkpoint import Checkpoint
from uqengine.optimisation.coordinates import Coordinates, check_parameters
from uqengine.optimisation.lbfgs import Iterate, inverse_hessian, minimise
from uqengine.resources import checked_device_name, require_memory, select_device, working_on
from uqengine.variables import described
from uqengine.voxels.boundary import (
    checked_boundary,
    choose_boundary,
    in_words,
    is_wrapped_unasked,
    origin_of,
    seam_warnings,
)
from uqengine.voxels.grid import Grid, distinct, is_grey, unpack
from uqengine.voxels.regridding import fullest, has_partial_voxels
from uqkernels.arrays import Array

# With this many draws a scan, the scans' own scatter outweighs the optimiser's.
_DRAWS_PER_SCAN, _MOST_DRAWS = 48, 512
_CURVATURE_DRAWS, _CELL_DRAWS = 6, 96
_CELL_VARIATION = "cell_variation and its interval"
COVARIANCE = "covariance of θ"
"""Its key in a checkpoint's notes, beside the parameters' names."""


class FitSettings(Definition):
    """docs/guides/calibration.md explains each setting."""

    free: tuple[str, ...] | None = Field(None, min_length=1)
    """The parameters to fit. By default the structure's size, alpha and length; for Uniform, level and length."""
    loss: Literal["unbiased", "paper"] = "unbiased"
    """The paper's loss also rewards models that vary little, which shrinks alpha and length."""
    tolerance: Annotated[float, OnResume.MAY_CHANGE_UNTIL_SAMPLED] = Field(1e-4, gt=0)
    """The decrease of the loss below which the fit stops."""
    max_iterations: Changeable[int] = Field(100, ge=1)
    """For each run. Running a study again goes on from there."""
    moduli: ModulusTable = Field(default_factory=FrozenDict)
    """Measured Young's moduli to match too, by direction, in the unit of the materials."""
    moduli_weight: float = Field(1.0, gt=0)
    """How much each measured modulus counts, beside one geometric descriptor."""
    strengths: ModulusTable = Field(default_factory=FrozenDict)
    """Measured 0.2 % offset yield strengths to match too, by direction, in the unit of the materials."""
    strengths_weight: float = Field(1.0, gt=0)
    """How much each measured strength counts, beside one geometric descriptor."""


@dataclass(frozen=True)
class Fit:
    """What `calibrate` returns.

    Args:
        model: The guess with its fitted parameters.
        converged: Whether the fit came to rest. If not, do not use the model.
        history: Over `iteration`: the loss, increment, gradient norm and batch size, and the parameters after it.
        intervals: Each free parameter over `statistic`: its estimate, and the lower and upper end of a 95 % interval.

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
        self.guess, self.settings, self.seed = checked_fittable(guess), settings, checked_seed(seed)
        free = settings.free or usually_free(guess)
        check_identifiable(guess, free)
        check_parameters(guess, free, "free")
        if not len(scans):
            raise InputError("calibration needs at least one scan")
        images, grids = zip(*(unpack(scan, spacing) for scan in scans), strict=True)
        name = checked_boundary(boundary, platens=False)
        self._boundaries = [
            choose_boundary(name, image, origin_of(scan)) for image, scan in zip(images, scans, strict=True)
        ]
        self.grid: Grid = grids[0]
        labelled = [fullest(image, 1.0) if is_grey(image) else image for image in images]
        for number, (labels, grid) in enumerate(zip(labelled, grids, strict=True), start=1):
            self._check_scan(labels, grid, f"scan {number}" if len(scans) > 1 else "the scan")
        self._averaged = isinstance(guess, Model) and any(map(has_partial_voxels, images))
        self._scans = images if self._averaged else labelled
        check_drawable(guess, self.grid)
        self.counted: Count | None = None
        self._sites: Measurements | None = None
        self.warnings: list[str] = []
        if isinstance(guess, Model):
            if is_printed(guess):
                free = settings.free or determinable(guess, free, self.grid, len(scans))
                guess = first_guess(guess, free, self.grid)
            guess = self._with_members_measured(guess, scans, "broken" in free, counted)
        # These two are measured in the scans, and the optimiser does not move them.
        self._measures_cells = bool(self._sites and "cell_variation" in free)
        measured = ["broken"] * bool(self.counted) + ["cell_variation"] * self._measures_cells
        guess = guess.replace(cell_variation=0.0) if self._measures_cells else guess
        self.coordinates = Coordinates(guess, [name for name in free if name not in measured])
        if not self.coordinates.free:
            raise InputError(f"free: {measured[0]} is only measured; name another parameter beside it")
        self.start = Checkpoint(Iterate(self.coordinates.start))
        self._measured = self._measurements(materials, solver or Solver())
        self._ample_batch = min(_DRAWS_PER_SCAN * len(scans), _MOST_DRAWS)
        if self._sites:  # Each draw is as good as a scan there, and has two samples.
            self._ample_batch = int(np.clip(2 * len(scans), _DRAWS_PER_SCAN, _MOST_DRAWS))
        jacobians = self.grid.size * (30.0 + 8 * (len(self.coordinates.free) + 2) * len(described_labels(guess)))
        self.task_memory = max(loss_memory(guess, self.grid), jacobians) + sampling_memory(guess, self.grid)
        self.task_memory += max((each.responses.memory(self.grid) for each in self._measured), default=0)
        require_memory(self.task_memory, f"fitting {self.grid.shape} voxels", "crop or bin the scans")

    def _measurements(self, materials: Mapping[int, Material] | None, solver: Solver) -> list[RelativeResponses]:
        settings, labels, ndim, measured = self.settings, self.guess.labels, self.grid.ndim, []
        if settings.moduli:
            moduli = Moduli.along(list(settings.moduli), labels, materials, ndim, solver)
            measured.append(RelativeResponses(moduli, list(settings.moduli.values()), settings.moduli_weight))
        if settings.strengths:
            strengths = Strengths.along(list(settings.strengths), labels, materials, ndim, solver)
            strengths.check_units(settings.strengths, float(np.mean([scan.mean() for scan in self._scans])))
            measured.append(RelativeResponses(strengths, list(settings.strengths.values()), settings.strengths_weight))
        return measured

    def _with_members_measured(self, guess: Model, scans: Sequence[Any], counts: bool, counted: Count | None) -> Model:
        """Counts broken struts and measures the members. Returns the model whose samples are to be like those."""
        lattice, is_measured = guess.structure, is_printed(guess) and has_cells(guess.structure)
        if isinstance(lattice, Lattice) and (is_measured or lattice.families or counts):
            pairs = zip(self._scans, scans, strict=True)
            cells = [self.grid.field(image, "phase").assign_attrs(getattr(scan, "attrs", {})) for image, scan in pairs]
            struts = ScannedStruts.of(lattice, cells)
            if counts:
                self.counted = counted or struts.tally
                guess = self.guess = guess.replace(broken=self.counted.share)
            if is_measured or lattice.families:
                self._sites = strut_measurements(guess, lattice, struts, self.grid)
                guess = guess if lattice.broken is None else guess.replace(broken=0)
        elif is_measured:
            self._sites = wall_measurements(guess, self._scans, self.grid)
        if self._sites:
            self.warnings = direction_warnings(guess, self._sites.lower_side)
        return guess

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

    def _target(self) -> Target:
        labels, cpu = described_labels(self.guess), select_device("cpu")
        if self._sites:
            target = Target(self.grid, labels, [self._sites.term], np.float32, averaged=self._averaged)
        else:
            target = Target.of(
                self._scans, labels, self.grid, cpu, boundaries=self._boundaries, averaged=self._averaged
            )
        if not all(term.aim.square > 0 for term in target.terms):
            raise InputError(
                "the scan's interface is the same everywhere, as in a checkerboard; it is too coarse to fit"
            )
        measured = [each.term for each in self._measured]
        if measured and self._sites and (broken := self.guess.parameters.get("broken")):
            # Cross-sections are compared between whole struts, but the part that was tested had its broken ones.
            return replace(target, apart=({"broken": broken}, replace(target, terms=measured)))
        return target.adding(*measured)

    def advance(self, pool: Pool, device: str, checkpoint: Checkpoint, stop: threading.Event) -> Iterator[Checkpoint]:
        """At most `max_iterations` more iterations, and then the intervals."""
        if checkpoint.finished:
            return
        target, model = self._target(), self.coordinates.model
        function = _DrawLoss(self.coordinates, self.seed, 2 if self.settings.loss == "unbiased" else 1, device)
        dispatcher: Dispatcher[Any, list[float]] = Dispatcher(pool, function, stop, shared=target)

        prior = prior_curvatures(self.coordinates.free)

        def objective(theta: Array, numbers: range) -> tuple[Array, Array]:
            # The smoothing follows the iterate, and stands still during its line search.
            trial = _Trial(theta, smoothing_for(model(checkpoint.last.theta), self.grid, self._averaged))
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
        known = curvature if self._sites and is_printed(self.guess) else None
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
        if self._sites and self._measures_cells:
            samples = uncertainty.Described(coordinates.model(last.theta), self.seed, device)
            of_cells = replace(target, terms=[self._sites.of_cells], apart=None)
            explained = Dispatcher[int, Array](pool, samples, stop, shared=of_cells).in_order(range(_CELL_DRAWS))
            notes[_CELL_VARIATION] = cell_variation(self._sites.scatter, float(np.mean(explained)))
            varied = coordinates.guess.replace(cell_variation=notes[_CELL_VARIATION][0])
            coordinates = Coordinates(varied, coordinates.free)
        function = uncertainty.Replicate(coordinates, last.theta, steps, self.seed, device)
        replicates = Dispatcher[int, Array](pool, function, stop, shared=target).in_order(range(uncertainty.REPLICATES))
        covariance = uncertainty.sampling_covariance(replicates, len(steps)) / len(self._scans) + np.diag(
            np.asarray(last.variances)
        )
        deviations = dict(zip(self.coordinates.free, np.sqrt(np.diag(covariance)).tolist(), strict=True))
        return (
            notes | deviations | {COVARIANCE: (bounded(covariance) if is_printed(self.guess) else covariance).tolist()}
        )

    def result(self, checkpoint: Checkpoint) -> Fit:
        theta, free = checkpoint.last.theta, self.coordinates.free
        half = stdtrit(uncertainty.FREEDOM, 0.975) * np.array([checkpoint.notes.get(name, np.nan) for name in free])
        columns = {name: ("statistic", ends) for name, ends in self.coordinates.intervals(theta, half).items()}
        columns |= {"broken": ("statistic", self.counted.interval)} if self.counted else {}
        values = self.coordinates.values(theta)
        if measured := checkpoint.notes.get(_CELL_VARIATION):
            columns["cell_variation"], values["cell_variation"] = ("statistic", measured), measured[0]
        intervals = described(xr.Dataset(columns, {"statistic": ["estimate", "lower", "upper"]}))
        history = checkpoint.history().assign_attrs(boundary=in_words(self._boundaries))
        if not checkpoint.last.converged and checkpoint.rows:
            history.attrs["failure"] = _failure_reason(checkpoint)
        return Fit(with_parameters(self.guess, values), checkpoint.last.converged, history, intervals)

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
    """Fits a model's parameters so that its samples have the geometry of the scans.

    Args:
        guess: The model to start from. It also gives the parameters that are not free.
        scans: An image of the model's labels or of shares of solid, or a list of one shape for a joint fit. What
            `align` returns is cut into its cells.
        free: The parameters to fit. By default the structure's size, `alpha` and `length`; for `Uniform`, `level`
            and `length`.
        boundary: As in `describe`.
        client: A `distributed.Client`. Without one, a local cluster starts.
        seed: Of the samples that the fit draws.
        spacing: The voxel's edges, in any one unit. By default the images' coordinates give them.
        materials: Of the labels 0 and 1, if measured `moduli` or `strengths` are to be matched.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: loss, tolerance, max_iterations, moduli, moduli_weight, strengths and strengths_weight, as in
            `Calibration`.

    Returns:
        A `Fit`. One that does not converge says so, with a warning.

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
    caveats = [*fitting.warnings, *model_warnings(guess, fitting.grid), *unlike_the_structure(scans, structure)]
    for message in dict.fromkeys([*caveats, *(message for image in bare for message in seam_warnings(image))]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    with fitting.pool(client, device) as pool:
        return fitting.run(pool, device)
