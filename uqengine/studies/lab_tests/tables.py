"""A study's lab tests: as the user names them, and as the store keeps them."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt

from uqengine.definition import Definition
from uqengine.errors import InputError
from uqengine.experiments.options import Mode, TestOptions
from uqengine.experiments.reading import LabTest, read_curve
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array

_MOST_POINTS = 400
_IN_MEGAPASCALS = {
    "pa": 1e-6,
    "kpa": 1e-3,
    "mpa": 1.0,
    "n/mm2": 1.0,
    "n/mm²": 1.0,
    "gpa": 1e3,
    "psi": 6.894757e-3,
    "ksi": 6.894757,
}


def _as_text(path: Any) -> Any:
    return os.fspath(path) if isinstance(path, os.PathLike) else path


PathText = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]


class SpecimenTest(TestOptions):
    """A tensile or compression test of a specimen of the study's material."""

    path: PathText
    """The file that the testing machine exported, relative to the study file."""
    axis: Literal["x", "y", "z"] | None = None
    """The direction of the load. By default it is z, or y in 2D."""
    cells: PositiveInt | tuple[PositiveInt, ...] | None = None
    """The specimen's number of cells: one number for all axes, or one each for x, y and z. By default, the specimen is
    the size of one sample."""
    build: str | int = ""
    """The name of the build that the specimen came from. Tests from several builds show how much builds differ."""


class StoredTest(Definition):
    """What was read, in the unit of the materials. The file may then move or go."""

    name: str
    specimen: str
    """The group that simulates it."""
    axis: int
    mode: Mode
    build: str
    crosshead: bool
    slope: float
    yield_strength: float | None
    peak_stress: float
    strain: tuple[float, ...]
    stress: tuple[float, ...]
    warnings: tuple[str, ...]

    @property
    def curve(self) -> LabTest:
        return LabTest(
            strain=np.array(self.strain),
            stress=np.array(self.stress),
            yield_strength=self.yield_strength or np.nan,
            peak_stress=self.peak_stress,
            slope=self.slope,
            mode=self.mode,
            crosshead=self.crosshead,
            unit=None,
            notes=(),
            warnings=self.warnings,
        )


def _thinned_out(test: LabTest) -> Array:
    """Rows that are evenly spaced along the curve, and the one at its peak."""
    lengths = np.hypot(np.diff(test.strain) / test.strain[-1], np.diff(test.stress) / test.stress.max())
    along = np.append(0, lengths.cumsum())
    even = np.searchsorted(along, np.linspace(0, along[-1], _MOST_POINTS)).clip(0, len(along) - 1)
    return np.union1d(even, [np.argmax(test.stress >= min(test.peak_stress, test.stress.max()))])


def read_for_study(table: SpecimenTest, ndim: int, unit: str) -> StoredTest:
    """Without its specimen. The stresses are converted if both the file and the study state their unit."""
    test = read_curve(table.path, TestOptions(**{name: getattr(table, name) for name in TestOptions.model_fields}))
    if test.mode is None:
        raise InputError(f'{table.path} does not show the kind of test; give its mode, "compression" or "tension"')
    if (axis := AXES.index(table.axis) if table.axis else ndim - 1) >= ndim:
        raise InputError(f"{table.path}: a 2D study has no axis {table.axis}")
    theirs, ours = (_IN_MEGAPASCALS.get(str(name).replace(" ", "").lower()) for name in (test.unit, unit))
    factor, rows = theirs / ours if theirs and ours else 1.0, _thinned_out(test)
    return StoredTest(
        name=Path(table.path).name,
        specimen="",
        axis=axis,
        mode=test.mode,
        build=str(table.build),
        crosshead=test.crosshead,
        slope=factor * test.slope,
        yield_strength=factor * test.yield_strength if np.isfinite(test.yield_strength) else None,
        peak_stress=factor * test.peak_stress,
        strain=[float(f"{value:.6g}") for value in test.strain[rows]],
        stress=[float(f"{factor * value:.6g}") for value in test.stress[rows]],
        warnings=test.warnings,
    )
