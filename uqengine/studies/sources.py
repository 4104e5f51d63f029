"""The scans that a study is calibrated to."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    SerializerFunctionWrapHandler,
    WithJsonSchema,
    field_serializer,
    field_validator,
    model_serializer,
)

from uqengine.alignment.aligning import Aligned, aligned
from uqengine.calibration.cells import Count, blocks_of, is_aligned
from uqengine.calibration.fitting import Fitting
from uqengine.calibration.settings import FitSettings
from uqengine.definition import Changeable
from uqengine.errors import InputError
from uqengine.microstructure.hybrid import is_printed
from uqengine.microstructure.parameters import lengths_with_units
from uqengine.microstructure.printing.defects import SCALES
from uqengine.microstructure.resampling.model import NOTHING_TO_FIT, Resampled
from uqengine.microstructure.resampling.scanned import REQUEST, rejoined
from uqengine.microstructure.structures.base import plain_cell
from uqengine.scans.checks.likeness import mismatch_warnings
from uqengine.scans.io.options import ScanOptions, without
from uqengine.scans.legacy import version_to_align_and_weigh
from uqengine.scans.reading import READING_VERSION, Reading, weighed_together
from uqengine.scans.resampling import cells_in
from uqengine.voxels.boundary import BoundaryName


class _Reading(ScanOptions):
    """How to read a scan, and how to cut it into cells, each of `cell_shape` voxels."""

    align: Changeable[bool] = False
    """Find the model's structure in a raw scan, and take its whole cells, without air or end plates."""
    cells: Changeable[PositiveInt | tuple[PositiveInt, ...] | None] = None
    """Cut the scan into this many cells along each axis, or along x, y and z."""
    pitch: Changeable[PositiveFloat | tuple[PositiveFloat, ...] | None] = None
    """Cut the scan into cells of this size, in the scan's unit."""
    cell_shape: Changeable[PositiveInt | tuple[PositiveInt, ...] | None] = None
    """Resample each cell to this many voxels."""


def _stated(options: _Reading) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _Reading.model_fields if name in options.model_fields_set}


class ScanSource(_Reading):
    """A file or an array, with reading options of its own."""

    path: Annotated[Any, WithJsonSchema({"type": "string"})]
    """The file or folder, relative to the study file; in Python it may be an array."""

    @model_serializer(mode="wrap")
    def _only_stated(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in handler(self).items() if name in self.model_fields_set}

    @field_serializer("path")
    def _path_text(self, path: Any) -> str:
        return os.fspath(path) if isinstance(path, str | os.PathLike) else f"an array of shape {np.shape(path)}"

    @property
    def name(self) -> str:
        return os.path.basename(self._path_text(self.path).rstrip("/"))  # noqa: PTH119


def _aligned(source: ScanSource, structure: Any, version: int) -> Aligned:
    if source.cells or source.pitch:
        raise InputError("align finds the cells and their pitch itself; leave those out")
    try:
        return aligned(source.path, structure, without(source), version=version_to_align_and_weigh(version))
    except InputError as error:
        raise InputError(error if source.name in str(error) else f"{source.name}: {error}") from None


def _cut(scan: xr.DataArray, source: ScanSource, structure: Any) -> list[xr.DataArray]:
    scan = scan.assign_attrs(source=source.name)
    if is_aligned(scan):
        return blocks_of(scan, structure, source.cell_shape)
    if source.cells is None and source.pitch is None and source.cell_shape is None:
        return [scan]
    cells = cells_in(scan, source.cells or (None if source.pitch else 1), source.pitch, source.cell_shape)
    facts = scan.attrs | {"warnings": [*scan.attrs.get("warnings", ()), *mismatch_warnings([c.values for c in cells])]}
    return [cell.assign_attrs(facts | cell.attrs | {"solid_fraction": float(cell.mean())}) for cell in cells]


def read_cells(
    source: ScanSource, boundary: BoundaryName = "auto", structure: Any = None, version: int = READING_VERSION
) -> list[xr.DataArray]:
    """The scan, or the cells that it is cut into."""
    if source.align:
        return _cut(_aligned(source, structure, version).read(), source, structure)
    reading = Reading(source.path, source, source.pitch, boundary, version)
    return _cut(reading.with_histogram()[0], source, structure)


def _as_source(given: Any) -> Any:
    return given if isinstance(given, ScanSource | Mapping) else {"path": given}


class Calibration(FitSettings, _Reading):
    """A study's calibration. A scan is a path, an array, or a table of `path` and reading options.

    Reading options given here, beside `scans`, hold for every scan that does not state its own.
    With a `variation`, each scan is fitted alone, and the samples' parameters vary as these fits suggest.
    A `solid_fraction` given here is that of all those scans together, which keeps their differences.

    Example:
        >>> calibration = uq.Calibration(scans=["a.tif", {"path": "b.npy", "axes": "zyx"}], solid_fraction=0.05)
        >>> len(calibration.scans)
        2
    """

    variation: Literal["none", "normal", "predictive"] = "none"
    """With "normal" or "predictive", fit each scan alone, and let the samples' parameters vary as those fits do."""
    scans: tuple[Annotated[ScanSource, BeforeValidator(_as_source, json_schema_input_type=str | ScanSource)], ...] = (
        Field(min_length=1)
    )
    """The scans to fit. A store knows them by their content, so they may move."""

    @field_validator("scans", mode="before")
    @classmethod
    def _listed(cls, scans: Any) -> Any:
        return scans if isinstance(scans, list | tuple) else [scans]


def _cells_of_each(
    calibration: Calibration, boundary: BoundaryName, partial_volume: bool, version: int, structure: Any
) -> Iterator[tuple[ScanSource, list[xr.DataArray]]]:
    """Each scan with all its options, and its cells."""
    shared = {"partial_volume": partial_volume} | _stated(calibration)
    sources = [source.replace(**shared | _stated(source)) for source in calibration.scans]
    found = {n: _aligned(source, structure, version) for n, source in enumerate(sources) if source.align}
    if calibration.solid_fraction:
        numbers = [n for n, source in enumerate(calibration.scans) if "solid_fraction" not in _stated(source)]
        weighing = version_to_align_and_weigh(version)
        readings = [
            found[n].reading if n in found else Reading(sources[n].path, sources[n], sources[n].pitch, version=weighing)
            for n in numbers
        ]
        for n, fraction in zip(numbers, weighed_together(readings, calibration.solid_fraction), strict=True):
            sources[n] = sources[n].replace(solid_fraction=fraction)
            if n in found:
                found[n] = found[n].weighed(fraction)
    for n, source in enumerate(sources):
        if n in found:
            yield source, _cut(found[n].read(), source, structure)
        else:
            yield source, read_cells(source, boundary, structure, version)


def read_scans(
    calibration: Calibration,
    boundary: BoundaryName = "auto",
    partial_volume: bool = False,
    version: int = READING_VERSION,
    model: Any = None,
) -> list[xr.DataArray]:
    each = _cells_of_each(calibration, boundary, partial_volume, version, getattr(model, "structure", None))
    return [cell for _, cells in each for cell in cells]


def read_for_resampling(
    tables: list[dict[str, Any]],
    shared: dict[str, Any],
    structure: Any,
    partial_volume: bool,
    version: int = READING_VERSION,
) -> list[xr.DataArray]:
    """The scans of a `Resampled` model in a study file, each with its cells in one block, and with its table."""
    # Aligned cells keep their shares even for binary samples: rounding them twice would notch the struts.
    is_grey = partial_volume or any(table.get("align") for table in (shared, *tables))
    given = Calibration(scans=tables, **shared)
    each = _cells_of_each(given, "auto", is_grey, version, None if structure is None else plain_cell(structure))
    request = {"tables": tables, "shared": shared, "partial_volume": partial_volume, "version": version}
    request["lengths"] = {} if structure is None else lengths_with_units(structure)
    scans = []
    for table, (source, cells) in zip(tables, each, strict=True):
        weighed = {"solid_fraction": float(source.solid_fraction)} if source.solid_fraction else {}
        scans.append(rejoined(cells)[0].assign_attrs({REQUEST: request}, reading=shared | table | weighed))
    return scans


def fittings_of(
    calibration: Calibration, study: Any, scans: Sequence[xr.DataArray], each: bool = False
) -> list[Fitting]:
    """One joint fit, or one for each scan. These get seeds of their own, so that their errors are independent."""
    variation = calibration.variation
    if isinstance(study.model, Resampled):
        raise InputError(f"calibration: {NOTHING_TO_FIT}")
    for name, measured in (("moduli", calibration.moduli), ("strengths", calibration.strengths)):
        if measured and variation != "none":
            raise InputError(f"{name} cannot go with a variation, since they would pull every scan's fit to one value")
    if variation != "none" and is_printed(study.model) and not set(calibration.free or SCALES).isdisjoint(SCALES):
        raise InputError(
            "variation: one cell does not determine the printing defects, so their fits would scatter far too much. "
            "Leave the variation out, and the joint fit measures cell_variation; or name only the size in free"
        )
    least = {"none": 1, "normal": 2, "predictive": 3}[variation]
    if len(scans) < least:
        raise InputError(f"the variation {variation!r} needs {least} scans or cells, and there are {len(scans)}")
    boundary = "auto" if study.boundary == "platens" else study.boundary

    if boundary == "auto" and all(map(is_aligned, scans)):
        boundary = "periodic"

    def fitting(number: int, group: Sequence[xr.DataArray], counted: Count | None = None) -> Fitting:
        seed = (study.seed + number) % 2**63
        return Fitting(study.model, group, calibration, seed, None, study.materials, study.solver, boundary, counted)

    if each:
        return [fitting(number, [scan]) for number, scan in enumerate(scans)]
    joint = fitting(0, scans)  # It also checks that the scans are alike.
    return [joint] if variation == "none" else [fitting(n, [scan], joint.counted) for n, scan in enumerate(scans)]
