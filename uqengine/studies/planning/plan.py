"""A study, checked and laid out before anything is written."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from uqengine.analyses.one_image import case_of
from uqengine.calibration.cells import is_aligned, unlike_the_structure
from uqengine.design.search import Designing
from uqengine.errors import InputError
from uqengine.mechanics.problem.supports import platen_axis
from uqengine.mechanics.solver.tolerance import for_extrapolation
from uqengine.microstructure.hybrid import without_imperfections
from uqengine.microstructure.model import RandomModel, box_size
from uqengine.microstructure.plausibility import model_warnings
from uqengine.microstructure.population import Population
from uqengine.microstructure.resampling.model import Resampled, boxes_scanned, drawn_size
from uqengine.microstructure.sampling import check_drawable, match_fraction, sampling_memory
from uqengine.microstructure.stack import Stack
from uqengine.microstructure.structures.base import cells_of
from uqengine.microstructure.structures.lattices import Lattice, members
from uqengine.optimisation.coordinates import stated_variation
from uqengine.resources import gigabytes, require_memory
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.scans.checks.likeness import GRADED
from uqengine.scans.reading import READING_VERSION
from uqengine.store import legacy
from uqengine.store.location import Location
from uqengine.store.reader import stored_attributes, stored_counts
from uqengine.store.roles import DESIGNED, LAYER, LAYERS, ROLES, SAMPLES, SCANS
from uqengine.store.schema import FORMAT_VERSION, Layout
from uqengine.studies.lab_tests.carrying import carried_evidence
from uqengine.studies.lab_tests.tables import StoredTest, read_for_study
from uqengine.studies.planning.baselines import (
    drawing_of,
    resampled_scans,
    scanned_size,
    spread_evenly,
    with_part_numbers,
)
from uqengine.studies.planning.graded_scans import graded_scans
from uqengine.studies.planning.groups import layouts_of
from uqengine.studies.planning.identity import differences
from uqengine.studies.planning.layers import (
    as_stacks,
    layer_groups,
    of_graded_model,
    with_both_directions,
    with_mirrored_ends,
)
from uqengine.studies.planning.memory import Sizing, typical_solid_fraction
from uqengine.studies.planning.specimens import free_sides, sensitivities, tested_specimens
from uqengine.studies.record import StudyRecord
from uqengine.studies.rounds import first_counts
from uqengine.studies.sources import fittings_of, read_for_resampling, read_scans
from uqengine.studies.study import Study, solid_parameters
from uqengine.voxels import lengths
from uqengine.voxels.boundary import in_words
from uqengine.voxels.grid import AXES, Grid, checksum
from uqengine.voxels.regridding import has_partial_voxels, smoothed

LIBRARIES = ("uqengine", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")
_MOST_WARNINGS = 8
_SHRINKAGE = 0.05


class Start(NamedTuple):
    counts: dict[str, int]
    """The samples of the first round."""
    may_iterate_longer: bool
    """Than the run before, so that what did not converge is worth another try."""


class Plan:
    def __init__(self, study: Study, location: Location) -> None:
        if not isinstance(study, Study):
            raise InputError(f"study should be a Study, not {type(study).__name__}; read_study loads a file")
        self.location, self._kept_defaults = location, []
        if (stored := stored_attributes(location)) is not None:
            study, self._kept_defaults = legacy.as_begun(study, stored, read_for_resampling), stored["kept_defaults"]
        self.study, self.grid, calibration = study, Grid.of(study.shape, study.spacing), study.calibration
        self._reading_version = READING_VERSION if stored is None else stored["reading_version"]
        check_drawable(study.model, self.grid, study.partial_volume)
        self._sources = self._read_scans(self._reading_version)
        self._graded = graded_scans(study, self._sources, self._read_as, stored is not None and not stored.get("stack"))
        self._stacked = stacked = self._graded if self._graded and not self._graded.obstacle else None
        if stacked:
            self.study = study = with_both_directions(study, stacked.axis)
        self.fittings = (
            fittings_of(calibration, study, stacked.typical if stacked else self._sources) if calibration else []
        )
        model, self.scans = self._model_and_scans()
        """Those that are solved."""
        self.box_size = box_size(study.model) or (scanned_size(self._sources[0]) if calibration else None)
        self.drawing = None if stacked else drawing_of(study, self.box_size)
        # If the extrapolation is added later, the new solves keep the tolerance of those that the store holds.
        self._began_extrapolating = stored["began_extrapolating"] if stored else study.resolution == "extrapolate"
        solver = for_extrapolation(study.solver) if self._began_extrapolating else study.solver
        self.for_workers = study.model_copy(
            update={"calibration": None, "design": None, "drawing": None, "model": None, "solver": solver}
        )
        """Without the scans, which may be arrays: the workers have them in the store, or in their populations."""
        self.predictive = bool(calibration and calibration.variation == "predictive")
        if self.fittings:
            self._check_box(self.fittings[0].grid)
        if self.drawing:
            check_drawable(self.drawing, self.grid)
        sizing = Sizing(study, self.box_size, typical_solid_fraction(study, self.grid, self.scans))
        fitted = len(self.fittings[0].coordinates.free) if calibration else 0
        self.layouts = layouts_of(study, self.scans, self.drawing, fitted, sizing)
        self._correction = carried_evidence(study.correction, stored)
        self.tests, specimens = tested_specimens(study, self.layouts[SAMPLES], self._read_tests())
        self.layouts |= specimens | dict(sensitivities(study, self.layouts[SAMPLES]))
        if study.budget and self._knows_how_parts_vary:
            self.layouts |= free_sides(study, self.layouts[SAMPLES])
        self._grade_layouts()
        solid = solid_parameters(study)
        variation = stated_variation(study.model, study.variation, solid)
        self.population = Population(model, study.seed, variation, study.sweep, solid=solid)
        if len(self.fittings) > 1 and (twice := study.variation.keys() & set(self.fittings[0].coordinates.free)):
            raise InputError(f"variation and the calibration both say how {twice.pop()} varies; keep one")

        largest = max((layout.grid for layout in self.layouts.values()), key=lambda grid: grid.size)
        self.largest = largest.shape
        self.task_memory = max(
            *map(sizing.of, self.layouts.values()),
            sampling_memory(study.model, largest),
            *(fitting.task_memory for fitting in self.fittings),
            self.designing(self.population).task_memory if study.design else 0,
        )
        if study.volume_fraction:
            sized = match_fraction(
                study.model,
                study.volume_fraction,
                study.shape,
                partial_volume=study.partial_volume,
                spacing=study.spacing,
                device="cpu",
            )
            self.population = replace(self.population, model=sized)

    def _grade_layouts(self) -> None:
        """For graded scans, every image becomes a stack. A stack's layers are also solved one by one."""
        study = self.study
        if stacked := self._stacked:
            # The drawing does not say how it is graded.
            ungraded = {name: own for name, own in self.layouts.items() if own.role.source != DESIGNED}
            stacks = as_stacks(study, ungraded, stacked.axis, stacked.layers, len(stacked.columns))
            self.layouts = with_mirrored_ends(study, stacks, [stacked.axis])
            ours = self.layouts[SAMPLES]
            self.scans = stacked.columns_on(self.layouts.get(SCANS, ours))
            if not study.sweep and stacked.is_as_wide_as_a_sample:
                ours = replace(ours, role=ROLES[SCANS], samples=len(self.scans), parameters=())
            self.layouts |= dict(layer_groups(study, ours, stacked.axis, stacked.layers))
        else:
            self.layouts = of_graded_model(study, self.layouts)

    @property
    def scanned_box(self) -> Any:
        """The scan to whose size the model's lengths refer, which is not that of a stack. None without scans."""
        return next(iter(self._sources if self._stacked else self.scans), None)

    def stack_of(self, model: RandomModel) -> Stack | None:
        """What draws the samples of graded scans, from the model after its calibration."""
        return self._stacked.stack(model, self.grid) if self._stacked else None

    def _stack_facts(self) -> dict[str, Any]:
        """The graded axis, the number of layers, and how many of the model's boxes a sample holds."""
        if LAYERS not in self.layouts:
            return {}
        layout, cells = self.layouts[LAYERS], cells_of(getattr(self.study.model, "structure", None), self.grid.ndim)
        axis, layers = layout.attrs["axis"], len(layout.sweep[LAYER])
        return {"stack": {"axis": AXES[axis], "layers": layers, "boxes": layers / int(cells[axis])}}

    def _read_as(self, model: RandomModel) -> list[Any]:
        study: Any = self.study
        return read_scans(study.calibration, study.boundary, study.partial_volume, self._reading_version, model)

    def _read_tests(self) -> list[StoredTest]:
        try:
            return [read_for_study(table, self.grid.ndim, self.study.report.unit) for table in self.study.tests]
        except InputError as error:
            raise InputError(f"tests: {error}") from None

    @property
    def _knows_how_parts_vary(self) -> bool:
        """Only then does the study have design values."""
        study, parts = self.study, {scan.attrs["part"] for scan in self.scans}
        return bool(study.variation or study.correction or max(len(study.tests), len(study.weighings), len(parts)) > 1)

    def _model_and_scans(self) -> tuple[RandomModel, list[Any]]:
        """A staircase has no limit worth finding, so an extrapolation takes the smooth surface that it stands for."""
        study, model, scans = self.study, self.study.model, with_part_numbers(self._sources)
        if len(self.fittings) == 1 and all(map(is_aligned, scans)):
            scans = spread_evenly(scans)
        if study.resolution == "extrapolate":
            scans = [scan.copy(data=smoothed(scan.values)) for scan in scans]
            model = model.replace(scans=scans) if isinstance(model, Resampled) else model
        return model, resampled_scans(model, self.grid, study.partial_volume) if isinstance(model, Resampled) else scans

    def _scan_facts(self) -> dict[str, Any]:
        """What the error budget needs of them."""
        model, scans = self.study.model, self._sources
        if not scans:
            return {}
        errors = [scan.attrs.get(FRACTION_ERROR) for scan in scans]
        is_resampled = isinstance(model, Resampled)
        boxes = boxes_scanned(model, self.grid) if isinstance(model, Resampled) else len(scans)
        return {
            "boxes_scanned": self._stacked.stacks_scanned if self._stacked else boxes,
            "scan_volume": self.scans[0].size / self.layouts[SAMPLES].grid.size if is_resampled else 1.0,
            FRACTION_ERROR: None if None in errors else float(np.mean(errors)),
        }

    def _read_scans(self, version: int) -> list[Any]:
        study = self.study
        if isinstance(study.model, Resampled):
            return [scan.image() for scan in legacy.read_again(study.model, version, read_for_resampling).scans]
        if study.calibration is None:
            return []
        return read_scans(study.calibration, study.boundary, study.partial_volume, version, study.model)

    def _model_warnings(self) -> list[str]:
        model, structure = self.study.model, getattr(self.study.model, "structure", None)
        found = model_warnings(model, self.grid) + (
            model_warnings(self.drawing, self.grid) if self.drawing and DESIGNED in self.layouts else []
        )
        stated = scanned = None
        if self.study.calibration:
            found += [*self.fittings[0].comparison.warnings, *unlike_the_structure(self._sources, structure)]
            stated, scanned = box_size(model), scanned_size(self._sources[0])
        elif isinstance(model, Resampled):
            stated, scanned = drawn_size(model), box_size(model)
        if stated and scanned and abs(scanned / stated - 1) > _SHRINKAGE:
            found.append(
                f"the model's box is {lengths.in_words(stated)} and the scans' {lengths.in_words(scanned)}, so "
                "lengths with units are off by as much; check the model's size, its cells, and the voxel size"
            )
        return found

    def _scan_warnings(self) -> list[str]:
        study = self.study
        found = []
        if self._reading_version < READING_VERSION:
            found = legacy.since_reading_changed(self._sources, partial(self._read_scans, READING_VERSION))
        found += self._model_warnings()
        axes = {platen_axis(load, self.grid.ndim) for load in study.loads if study.boundary == "platens"}
        for scan in self.scans:
            body = case_of(scan, study.materials, study.boundary).body
            own = [*scan.attrs.get("warnings", ()), *(text for axis in axes for text in body.specimen(axis).warnings)]
            found += [f"in {scan.attrs['source']}, {text}" for text in own]
        for scan in self._sources if self._stacked else ():  # A stack has only the attributes of its scan's first cell.
            found += [f"in {scan.attrs['source']}, {text}" for text in scan.attrs.get("warnings", ())]
        if self._graded or getattr(study.model, "grading", None):  # The study knows what became of the grading.
            found = [*(self._graded.warnings if self._graded else ()), *(text for text in found if GRADED not in text)]
        found = list(dict.fromkeys(found))
        rest = len(found) - _MOST_WARNINGS
        more = f"there are {rest} more warnings about the scans; `uqengine inspect` gives each scan's"
        return found[:_MOST_WARNINGS] + ([more] if rest > 0 else [])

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
        sources = {SAMPLES: ours}
        if DESIGNED in self.layouts:
            smooth = self.drawing or without_imperfections(ours.model)
            sources[DESIGNED] = Population(smooth, ours.seed, {}, self.layouts[DESIGNED].sweep, solid=ours.solid)
        drawn = {group: own for group, own in self.layouts.items() if own.role.source != SCANS}
        # A specimen is of the model as it is written, and follows no sweep.
        return {
            group: sources[own.role.source] if own.sweep else replace(sources[own.role.source], sweep={})
            for group, own in drawn.items()
        }

    @cached_property
    def attributes(self) -> dict[str, Any]:
        lattice = getattr(self.study.model, "structure", None)
        return {
            "format_version": FORMAT_VERSION,
            "study": self.study.model_dump_json(),
            "scan_checksums": [checksum(scan) for scan in self._sources],
            "reading_version": self._reading_version,
            "scan_warnings": self._scan_warnings(),
            "boundary": in_words(self.layouts[SAMPLES].boundaries),
            "box_size": self.box_size,
            "solid": dict(self.population.solid),
            "families": members(lattice).family_names if isinstance(lattice, Lattice) and lattice.families else [],
            **self._scan_facts(),
            **self._stack_facts(),
            "scan_parts": [scan.attrs["part"] for scan in self.scans],
            "tests": [test.model_dump(mode="json") for test in self.tests],
            "correction": [evidence.model_dump(mode="json") for evidence in self._correction],
            "groups": list(self.layouts)[1:],
            "revisions": {own.status: own.revision for own in self.layouts[SAMPLES].declarations},
            "kept_defaults": self._kept_defaults,
            "began_extrapolating": self._began_extrapolating,
            "versions": {name: version(name) for name in LIBRARIES},
        }

    def _why_not_extrapolated(self, earlier: StudyRecord) -> list[str]:
        """If that is to be added to a store."""
        if self.study.resolution != "extrapolate" or earlier.resolution:
            return []
        if not earlier.partial_volume:
            return [
                'its samples are binary, and resolution = "extrapolate" needs grey ones; '
                "resolution = true can be added to check their grid"
            ]
        is_segmented = not all(has_partial_voxels(scan.values) for scan in self._sources)
        return ["extrapolating smooths segmented scans, so it cannot be added later"] if is_segmented else []

    def starting_point(self) -> Start:
        """From the store as it is now. Refuses one that holds another study, or a disk that cannot hold this one."""
        location, counts, may_iterate_longer = self.location, dict[str, int](), False
        if (stored := stored_attributes(location)) is not None:
            counts, earlier = stored_counts(location), StudyRecord(**json.loads(stored["study"]))
            may_iterate_longer = earlier.solver.max_iterations < self.study.solver.max_iterations
            found = self._why_not_extrapolated(earlier) + differences(
                stored, self.study, self.attributes["scan_checksums"]
            )
            lacking = [name for name in counts if name in ROLES and name not in self.layouts]
            found += [f"it has the group {name!r}, which this one lacks" for name in lacking]
            if counts.get(SAMPLES, 0) > self.study.samples:
                found.append(f"samples is {counts[SAMPLES]} there, and can only be raised")
            if found:
                raise InputError(f"{location} holds a different study ({found[0]}); choose another output")
        first, ours = first_counts(self.study, counts), self.layouts[SAMPLES]
        needed = (first[SAMPLES] - counts.get(SAMPLES, 0)) * ours.points * sum(ours.bytes_per_sample)
        if needed > location.free_space():
            raise InputError(
                f"the results need about {gigabytes(needed)}, but the disk has {gigabytes(location.free_space())} free"
            )
        flags = ours.samples * (40.0 + 3 * ours.solves_per_sample)
        require_memory(flags, "keeping track of the samples", "use fewer")
        return Start(first, may_iterate_longer)
