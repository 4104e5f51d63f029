"""What a calibration compares between the scans and the samples, and which parameters it moves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqengine.calibration.cells import Count, ScannedStruts
from uqengine.calibration.loss import Target
from uqengine.calibration.printed import determinable, direction_warnings, first_guess, without_voxel_noise
from uqengine.calibration.responses import RelativeResponses
from uqengine.calibration.sections import strut_measurements
from uqengine.calibration.settings import FitSettings
from uqengine.calibration.sites import Measurements
from uqengine.calibration.walls import wall_measurements
from uqengine.errors import InputError
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.mechanics.solver.strength_sensitivity import Strengths
from uqengine.microstructure.hybrid import Model, is_printed
from uqengine.microstructure.model import FittableModel, check_identifiable, described_labels, usually_free
from uqengine.microstructure.sampling import check_drawable, checked_fittable
from uqengine.microstructure.structures.base import cells_of, has_cells
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.optimisation.coordinates import Coordinates, check_parameters
from uqengine.resources import select_device
from uqengine.voxels.boundary import checked_boundary, choose_boundary, origin_of
from uqengine.voxels.grid import Grid, distinct, is_grey, unpack
from uqengine.voxels.regridding import fullest, has_partial_voxels
from uqkernels.arrays import Array


class Comparison:
    def __init__(
        self,
        guess: FittableModel,
        scans: Sequence[Any],
        settings: FitSettings,
        spacing: Any,
        materials: Mapping[int, Material] | None,
        solver: Solver | None,
        boundary: str,
        counted: Count | None,
    ) -> None:
        self.guess = checked_fittable(guess)
        """With its counted share of broken struts."""
        free = settings.free or usually_free(guess)
        check_identifiable(guess, free)
        check_parameters(guess, free, "free")
        if not len(scans):
            raise InputError("a calibration needs at least one scan")
        images, grids = zip(*(unpack(scan, spacing) for scan in scans), strict=True)
        name = checked_boundary(boundary, platens=False)
        self.boundaries = [
            choose_boundary(name, image, origin_of(scan)) for image, scan in zip(images, scans, strict=True)
        ]
        self.grid: Grid = grids[0]
        labelled = [fullest(image, 1.0) if is_grey(image) else image for image in images]
        for number, (labels, grid) in enumerate(zip(labelled, grids, strict=True), start=1):
            self._check_scan(labels, grid, f"scan {number}" if len(scans) > 1 else "the scan")
        self._averaged = isinstance(guess, Model) and any(map(has_partial_voxels, images))
        self.scans = images if self._averaged else labelled
        check_drawable(guess, self.grid)

        self.cells = len(scans) * int(cells_of(getattr(guess, "structure", None), self.grid.ndim).prod())
        self.counted: Count | None = None
        self.sites: Measurements | None = None
        self.warnings: list[str] = []
        if isinstance(guess, Model):
            if is_printed(guess):
                free = settings.free or determinable(guess, free, self.grid, self.cells)
            guess = self._with_members_measured(guess, scans, "broken" in free, counted)
            if is_printed(guess) or self.sites:
                guess = first_guess(guess, free, self.grid, self.sites, float(np.mean([s.mean() for s in self.scans])))
        # These two are measured in the scans, and the optimiser does not move them.
        self.measures_cells = bool(self.sites and "cell_variation" in free)
        measured = [
            name for name, is_so in (("broken", self.counted), ("cell_variation", self.measures_cells)) if is_so
        ]
        guess = guess.replace(cell_variation=0.0) if self.measures_cells else guess
        self.coordinates = Coordinates(guess, [name for name in free if name not in measured])
        if not self.coordinates.free:
            reason = f"{measured[0]} is only counted in the scans" if measured else "the model has no parameter to fit"
            raise InputError(f"free: {reason}; name another parameter")
        self.responses = self._responses(settings, materials, solver or Solver())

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

    def _with_members_measured(self, guess: Model, scans: Sequence[Any], counts: bool, counted: Count | None) -> Model:
        """Counts broken struts and measures the members. Returns the model whose samples are to be like those."""
        lattice, is_measured = guess.structure, is_printed(guess) and has_cells(guess.structure)
        if isinstance(lattice, Lattice) and (is_measured or lattice.families or counts):
            pairs = zip(self.scans, scans, strict=True)
            cells = [self.grid.field(image, "phase").assign_attrs(getattr(scan, "attrs", {})) for image, scan in pairs]
            struts = ScannedStruts.of(lattice, cells)
            if counts:
                self.counted = counted or struts.tally
                guess = self.guess = guess.replace(broken=self.counted.share)
            if is_measured or lattice.families:
                self.sites = strut_measurements(guess, lattice, struts, self.grid)
                guess = guess if lattice.broken is None else guess.replace(broken=0)
        elif is_measured:
            self.sites = wall_measurements(guess, self.scans, self.grid)
        if self.sites and self.cells > 1:
            self.warnings = direction_warnings(guess, self.sites.lower_side)
        return guess

    def _responses(
        self, settings: FitSettings, materials: Mapping[int, Material] | None, solver: Solver
    ) -> list[RelativeResponses]:
        labels, ndim, measured = self.guess.labels, self.grid.ndim, []
        if settings.moduli:
            moduli = Moduli.along(list(settings.moduli), labels, materials, ndim, solver)
            measured.append(RelativeResponses(moduli, list(settings.moduli.values()), settings.moduli_weight))
        if settings.strengths:
            strengths = Strengths.along(list(settings.strengths), labels, materials, ndim, solver)
            strengths.check_units(settings.strengths, float(np.mean([scan.mean() for scan in self.scans])))
            measured.append(RelativeResponses(strengths, list(settings.strengths.values()), settings.strengths_weight))
        return measured

    def target(self) -> Target:
        labels, cpu = described_labels(self.guess), select_device("cpu")
        if self.sites:
            target = Target(self.grid, labels, [self.sites.term], np.float32, averaged=self._averaged)
            if not self._averaged:
                target = without_voxel_noise(target, self.coordinates.guess)
        else:
            target = Target.of(self.scans, labels, self.grid, cpu, boundaries=self.boundaries, averaged=self._averaged)
        if not all(term.aim.square > 0 for term in target.terms):
            raise InputError(
                "the scan's interface is the same everywhere, as in a checkerboard; it is too coarse to fit"
            )
        measured = [each.term for each in self.responses]
        if measured and self.sites and (broken := self.guess.parameters.get("broken")):
            # Cross-sections are compared between whole struts, but the part that was tested had its broken ones.
            return replace(target, apart=({"broken": broken}, replace(target, terms=measured)))
        return target.adding(*measured)
