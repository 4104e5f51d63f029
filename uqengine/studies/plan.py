"""A study, checked and laid out before anything is written."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from uqengine.calibration.fitting import Fitting
from uqengine.errors import InputError
from uqengine.grid import Grid, unpack
from uqengine.mechanics.loads import Load, Uniaxial
from uqengine.mechanics.materials import Assignment, material_table
from uqengine.mechanics.response import solver_memory
from uqengine.microstructure.model import Model
from uqengine.microstructure.sampling import check_drawable, match_fraction, sampling_memory
from uqengine.resources import gigabytes, require_memory
from uqengine.store.location import Location
from uqengine.store.reader import stored_attributes
from uqengine.store.schema import FORMAT_VERSION, Layout
from uqengine.studies.study import Study, required_arguments

SAMPLES, DESIGNED, SCANS = "", "designed", "scans"
LIBRARIES = ("uqengine", "numpy", "scipy", "numba", "distributed", "xarray", "zarr")


def load_directions(loads: tuple[Load, ...]) -> dict[str, tuple[float, ...]]:
    """A label of its own for each load, and its unit direction, which is NaN unless it is uniaxial."""
    seen: Counter[str] = Counter()
    directions = {}
    for load in loads:
        seen[load.label] += 1
        direction = np.array(load.direction if isinstance(load, Uniaxial) else [np.nan] * 3)
        label = load.label + (f" #{seen[load.label]}" if seen[load.label] > 1 else "")
        directions[label] = tuple((direction / np.linalg.norm(direction)).tolist())
    return directions


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if (
        isinstance(old, list)
        and isinstance(new, list)
        and len(old) == len(new)
        and all(isinstance(v, dict) for v in old)
    ):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}")
    elif old != new:
        yield f"{path[1:]} is {old!s:.40} there and {new!s:.40} here"


def _identity(attrs: dict[str, Any], fitted: bool) -> dict[str, Any]:
    """What decides the results. Scans count by content, and more samples or iterations only add to them."""
    study = json.loads(attrs["study"]) | {"samples": None}
    study["solver"]["max_iterations"] = None
    if study["calibration"]:
        settings = ("free", "loss", "tolerance") if fitted else ("free", "loss")
        study["calibration"] = {name: study["calibration"][name] for name in settings} | {
            "scans": attrs["scan_checksums"]
        }
    return dict(study)


class Plan:
    def __init__(self, study: Study) -> None:
        if not isinstance(study, Study):
            raise InputError(f"study should be a Study, not {type(study).__name__}; read_study loads a file")
        self.study, self.model, self.grid = study, study.model, Grid.of(study.shape, study.spacing)
        self.scans = study.calibration.read() if study.calibration else []
        self.fitting = Fitting(study.model, self.scans, study.calibration, study.seed) if study.calibration else None
        if self.fitting:
            self._check_box(self.fitting.grid)
        check_drawable(study.model, self.grid)
        self.layouts = self._layouts()
        table, _ = material_table(Assignment(materials=study.materials).for_labels(study.model.labels))
        solving = (solver_memory(layout.grid, table, study.solver, study.stiffness) for layout in self.layouts.values())
        self.task_memory = max(
            *solving, sampling_memory(study.model, self.grid), self.fitting.task_memory if self.fitting else 0
        )
        self.largest = max((layout.grid for layout in self.layouts.values()), key=lambda grid: grid.size).shape
        self.may_iterate_longer = False
        if study.volume_fraction:
            self.model = match_fraction(
                study.model, study.volume_fraction, study.shape, spacing=study.spacing, device="cpu"
            )

    def _check_box(self, scanned: Grid) -> None:
        """A structure of cells is stretched to fill its box, so in another box it is another material."""
        if scanned.ndim != self.grid.ndim:
            raise InputError(f"the scans are {scanned.ndim}D, but the shape is {self.grid.ndim}D")
        parts = getattr(self.model, "fields", None) or [getattr(self.model, "structure", None)]
        if any(hasattr(part, "cells") for part in parts) and not np.allclose(scanned.box, self.grid.box, rtol=0.05):
            theirs, ours = (" × ".join(f"{edge:.2f}" for edge in grid.box) for grid in (scanned, self.grid))
            raise InputError(f"the scans' box is {theirs}, but shape and spacing give {ours}; make them alike")

    def _layouts(self) -> dict[str, Layout]:
        study = self.study
        steps = max((load.step_count for load in study.loads), default=0)
        parameters = tuple(study.model.parameters)
        ours = Layout(
            study.samples,
            self.grid,
            load_directions(study.loads),
            steps,
            parameters,
            study.model.labels,
            study.stiffness,
            study.fields,
        )
        if taken := study.quantities.keys() & {
            *ours.variables,
            *ours.coordinates,
            "direction",
            "calibration",
            DESIGNED,
            SCANS,
        }:
            raise InputError(f"quantities: {taken.pop()!r} already names a result")
        quantities = {
            name: ("load",) * (required_arguments(function) - 1) for name, function in study.quantities.items()
        }
        layouts = {SAMPLES: replace(ours, quantities=quantities)}
        if study.baselines and isinstance(study.model, Model):
            layouts[DESIGNED] = replace(ours, samples=1)
        if study.baselines and self.fitting:
            layouts[SCANS] = replace(
                ours, samples=len(self.scans), grid=self.fitting.grid, parameters=(), fields=("phase",)
            )
        return layouts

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
        samples = 0
        if (stored := stored_attributes(location)) is not None:
            earlier = json.loads(stored["study"])
            samples = earlier["samples"]
            self.may_iterate_longer = earlier["solver"]["max_iterations"] < self.study.solver.max_iterations
            theirs, ours = (_identity(attrs, fitted="model" in stored) for attrs in (stored, self.attributes()))
            differences = list(_differences(theirs, ours))
            if samples > self.study.samples:
                differences.append(f"samples is {samples} there, and can only be raised")
            if differences:
                raise InputError(f"{location} holds a different study ({differences[0]}); choose another output")
        needed = (self.study.samples - samples) * sum(self.layouts[SAMPLES].bytes_per_sample)
        if needed > location.free_space():
            raise InputError(
                f"the results need about {gigabytes(needed)}, but the disk has {gigabytes(location.free_space())} free"
            )
        require_memory(
            self.study.samples * (40.0 + 3 * len(self.study.loads)), "keeping track of the samples", "use fewer"
        )
