"""A study, checked and laid out before anything is written."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from uqengine.calibration.coordinates import stated_variation
from uqengine.calibration.design import Designing
from uqengine.errors import InputError
from uqengine.grid import Grid, unpack
from uqengine.mechanics.materials import Assignment, material_table
from uqengine.mechanics.response import solver_memory
from uqengine.microstructure.population import Population
from uqengine.microstructure.sampling import check_drawable, match_fraction, sampling_memory
from uqengine.resources import gigabytes, require_memory
from uqengine.store.location import Location
from uqengine.store.reader import stored_attributes, stored_counts
from uqengine.store.schema import DESIGNED, FORMAT_VERSION, SAMPLES, SCANS, Layout
from uqengine.studies.groups import layouts_of
from uqengine.studies.identity import differences
from uqengine.studies.rounds import first_counts
from uqengine.studies.study import Study

LIBRARIES = ("uqengine", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")


class Plan:
    def __init__(self, study: Study) -> None:
        if not isinstance(study, Study):
            raise InputError(f"study should be a Study, not {type(study).__name__}; read_study loads a file")
        self.study, self.grid, calibration = study, Grid.of(study.shape, study.spacing), study.calibration
        self.scans = calibration._read() if calibration else []
        self.fittings = calibration._fittings(study, self.scans) if calibration else []
        self.predictive = bool(calibration and calibration.variation == "predictive")
        scanned = self.fittings[0].grid if self.fittings else None
        if scanned:
            self._check_box(scanned)
        check_drawable(study.model, self.grid)
        self.layouts = layouts_of(study, len(self.scans), scanned)
        self.population = Population(
            study.model, study.seed, stated_variation(study.model, study.variation), study.sweep
        )
        if len(self.fittings) > 1 and (twice := study.variation.keys() & set(self.fittings[0].coordinates.free)):
            raise InputError(f"variation and the calibration both say how {twice.pop()} varies; keep one")

        table, _ = material_table(Assignment(materials=study.materials).for_labels(study.model.labels))
        largest = max((layout.grid for layout in self.layouts.values()), key=lambda grid: grid.size)
        self.largest = largest.shape
        self.task_memory = max(
            solver_memory(largest, table, study.solver, study.stiffness),
            sampling_memory(study.model, largest),
            *(fitting.task_memory for fitting in self.fittings),
            self.designing(self.population).task_memory if study.design else 0,
        )
        self.may_iterate_longer = False
        self.first_counts = first_counts(study, {})
        if study.volume_fraction:
            sized = match_fraction(study.model, study.volume_fraction, study.shape, spacing=study.spacing, device="cpu")
            self.population = replace(self.population, model=sized)

    def _check_box(self, scanned: Grid) -> None:
        """A structure of cells is stretched to fill its box, so in another box it is another material."""
        if scanned.ndim != self.grid.ndim:
            raise InputError(f"the scans are {scanned.ndim}D, but the shape is {self.grid.ndim}D")
        parts = getattr(self.study.model, "fields", None) or [getattr(self.study.model, "structure", None)]
        if any(hasattr(part, "cells") for part in parts) and not np.allclose(scanned.box, self.grid.box, rtol=0.05):
            theirs, ours = (" × ".join(f"{edge:.2f}" for edge in grid.box) for grid in (scanned, self.grid))
            raise InputError(f"the scans' box is {theirs}, but shape and spacing give {ours}; make them alike")

    def designing(self, population: Population) -> Designing:
        study: Any = self.study
        return Designing(replace(population, sweep={}), study.design, self.grid, study.materials, study.solver)

    def layouts_with(self, counts: Mapping[str, int]) -> dict[str, Layout]:
        return {
            name: replace(layout, samples=counts.get(name, layout.samples)) for name, layout in self.layouts.items()
        }

    def populations(self, ours: Population) -> dict[str, Population]:
        """Of each group that is drawn."""
        populations = {group: ours for group in self.layouts if group != SCANS}
        if DESIGNED in populations:
            populations[DESIGNED] = Population(ours.model.replace(alpha=0), ours.seed, {}, self.layouts[DESIGNED].sweep)
        return populations

    def attributes(self) -> dict[str, Any]:
        def checksum(scan: Any) -> str:
            labels, grid = unpack(scan)
            return hashlib.sha256(repr((grid.shape, grid.spacing)).encode() + labels.tobytes()).hexdigest()

        return {
            "format_version": FORMAT_VERSION,
            "study": self.study.model_dump_json(),
            "scan_checksums": [checksum(scan) for scan in self.scans],
            "versions": {name: version(name) for name in LIBRARIES},
        }

    def check_store(self, location: Location) -> None:
        """Refuses a store that holds another study, or a disk that cannot hold this one."""
        counts: dict[str, int] = {}
        if (stored := stored_attributes(location)) is not None:
            counts, earlier = stored_counts(location), json.loads(stored["study"])
            self.may_iterate_longer = earlier["solver"]["max_iterations"] < self.study.solver.max_iterations
            found = differences(stored, self.study, self.attributes()["scan_checksums"])
            found += [f"it has the group {name!r}, which this one lacks" for name in counts if name not in self.layouts]
            if counts.get(SAMPLES, 0) > self.study.samples:
                found.append(f"samples is {counts[SAMPLES]} there, and can only be raised")
            if found:
                raise InputError(f"{location} holds a different study ({found[0]}); choose another output")
        self.first_counts, ours = first_counts(self.study, counts), self.layouts[SAMPLES]
        needed = (self.first_counts[SAMPLES] - counts.get(SAMPLES, 0)) * ours.points * sum(ours.bytes_per_sample)
        if needed > location.free_space():
            raise InputError(
                f"the results need about {gigabytes(needed)}, but the disk has {gigabytes(location.free_space())} free"
            )
        flags = ours.samples * (40.0 + 3 * len(ours.loads) * ours.points)
        require_memory(flags, "keeping track of the samples", "use fewer")
