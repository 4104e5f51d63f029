"""The scans that a study is calibrated to."""

import os
from collections.abc import Mapping, Sequence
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

from uqengine.calibration.fitting import FitSettings, Fitting
from uqengine.errors import InputError
from uqengine.scans.options import ScanOptions
from uqengine.scans.reading import read_with_histogram
from uqengine.scans.resampling import cut_cells


class _Reading(ScanOptions):
    """How to read a scan, and how to cut it into cells, each of `cell_shape` voxels."""

    cells: PositiveInt | tuple[PositiveInt, ...] | None = None
    pitch: PositiveFloat | tuple[PositiveFloat, ...] | None = None
    cell_shape: PositiveInt | tuple[PositiveInt, ...] | None = None

    def _stated(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _Reading.model_fields if name in self.model_fields_set}


class ScanSource(_Reading):
    """A file or an array, with reading options of its own."""

    path: Annotated[Any, WithJsonSchema({"type": "string"})]

    @model_serializer(mode="wrap")
    def _only_stated(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in handler(self).items() if name in self.model_fields_set}

    @field_serializer("path")
    def _path_text(self, path: Any) -> str:
        return os.fspath(path) if isinstance(path, str | os.PathLike) else f"an array of shape {np.shape(path)}"

    @property
    def name(self) -> str:
        return os.path.basename(self._path_text(self.path).rstrip("/"))  # noqa: PTH119

    def _read(self) -> list[xr.DataArray]:
        scan = read_with_histogram(self.path, self)[0].assign_attrs(source=self.name)
        if self.cells is None and self.pitch is None and self.cell_shape is None:
            return [scan]
        cells = cut_cells(scan, self.cells or (None if self.pitch else 1), pitch=self.pitch, shape=self.cell_shape)
        return [cell.assign_attrs(scan.attrs | cell.attrs | {"solid_fraction": float(cell.mean())}) for cell in cells]


def _as_source(given: Any) -> Any:
    return given if isinstance(given, ScanSource | Mapping) else {"path": given}


class Calibration(FitSettings, _Reading):
    """A study's calibration. A scan is a path, an array, or a table of `path` and reading options.

    Reading options given here, beside `scans`, hold for every scan that does not state its own.
    With a `variation`, each scan is fitted alone, and the samples' parameters vary as these fits suggest.
    """

    variation: Literal["none", "normal", "predictive"] = "none"
    scans: tuple[Annotated[ScanSource, BeforeValidator(_as_source, json_schema_input_type=str | ScanSource)], ...] = (
        Field(min_length=1)
    )

    @field_validator("scans", mode="before")
    @classmethod
    def _listed(cls, scans: Any) -> Any:
        return scans if isinstance(scans, list | tuple) else [scans]

    def _read(self) -> list[xr.DataArray]:
        return [scan for source in self.scans for scan in source.replace(**self._stated() | source._stated())._read()]

    def _fittings(self, study: Any, scans: Sequence[xr.DataArray], each: bool = False) -> list[Fitting]:
        """One joint fit, or one for each scan. These get seeds of their own, so that their errors are independent."""
        if self.moduli and self.variation != "none":
            raise InputError("moduli cannot go with a variation, since they would pull every scan's fit to one value")
        least = {"none": 1, "normal": 2, "predictive": 3}[self.variation]
        if len(scans) < least:
            raise InputError(
                f"the variation {self.variation!r} needs {least} scans or cells, and there are {len(scans)}"
            )

        def fitting(number: int, group: Sequence[xr.DataArray]) -> Fitting:
            return Fitting(study.model, group, self, (study.seed + number) % 2**63, None, study.materials, study.solver)

        if not each and self.variation == "none":
            return [fitting(0, scans)]
        if not each:
            fitting(0, scans)  # Checks that the scans are alike.
        return [fitting(number, [scan]) for number, scan in enumerate(scans)]
