"""How a scan is to be read: the same options in Python, in a study file and on the command line."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, TypeAdapter, ValidationError, field_validator, model_validator

from uqengine.definition import Changeable, Definition, one_or_several
from uqengine.errors import InputError
from uqengine.voxels.grid import AXES

Span = tuple[int | None, int | None]


def _span(given: Any) -> Span:
    ends: Any = (None, None) if given is None else given
    if isinstance(given, str):
        ends = [end.strip() or None for end in given.split(":")]
    if isinstance(given, slice) and given.step in (None, 1):
        ends = given.start, given.stop
    with suppress(ValidationError):
        if np.shape(ends) == (2,):
            return TypeAdapter(Span).validate_python(tuple(ends))
    raise InputError(
        "should give a start and an end for each axis, such as [[0, 96], [0, 96], [0, 96]] or '0:96,0:96,0:96', "
        "or be 'inside'"
    )


class ScanOptions(Definition):
    """The options for reading a scan, which docs/guides/scans.md explains.

    A store identifies its scans by their content, so any option may change when a study is resumed.
    """

    threshold: Changeable[float | None] = None
    """The grey value that separates solid from void. The default is Otsu's threshold within the specimen, or the valley
    of the histogram."""
    solid: Changeable[Literal["bright", "dark"] | tuple[float, ...]] = "bright"
    """Which voxels are solid: "bright", "dark", or those with these values."""
    solid_fraction: Changeable[float | None] = None
    """The solid fraction (relative density) from weighing, between 0 and 1. The threshold, or the surface of a
    segmented scan, is shifted to match it."""
    solid_fraction_error: Changeable[float] = Field(0.02, ge=0, lt=1)
    """The relative uncertainty of the weighed solid fraction, at 95 % confidence: 0.02 is ± 2 % of its value."""
    surface_error: Changeable[float | None] = Field(None, ge=0, le=5)
    """The uncertainty of the surface position in the file's voxels, at 95 % confidence. It is used if there is no
    weighing. By default it is estimated from the grey values, or is a quarter of a voxel for a segmented scan."""
    partial_volume: Changeable[bool] = False
    """Whether each voxel gets a solid fraction from the grey values and the binning, rather than just 0 or 1."""
    keep_labels: Changeable[bool] = False
    """Whether to keep the file's own integer labels, as for an image of several materials."""
    denoise: Changeable[float | None] = Field(None, ge=0, le=20)
    """The standard deviation, in voxels, of a Gaussian filter that smooths the grey values. 1 suits most scans."""
    level_brightness: Changeable[bool] = False
    """Whether to remove slow changes of brightness across the scan, such as cupping."""
    crop: Changeable[Literal["inside"] | tuple[Span, ...] | None] = None
    """The region to read: a start and an end for each axis, in the file's voxels, counted from 0 and excluding the end.
    "inside" takes the largest box within a specimen that has air or a mask around it."""
    bin: Changeable[Annotated[tuple[PositiveInt, ...], one_or_several(int)]] = (1,)
    """The binning factor: the number of voxels to merge along all axes, or along x, y and z."""
    axes: Changeable[str | None] = None
    """The order of the array's axes from first to last, such as "zyx". The default is the format's usual order."""
    spacing: Changeable[Annotated[tuple[PositiveFloat, ...] | None, one_or_several(float)]] = None
    """The voxel size before binning, in `unit`. It overrides the one in the file."""
    unit: Changeable[str | None] = None
    """The unit of the voxel size, such as "mm"."""
    remove_islands: Changeable[bool] = False
    """Whether to delete pieces of solid that are not connected to the rest."""
    dataset: Changeable[str | None] = Field(None, coerce_numbers_to_str=True)
    """The array or series to read, if the file has several."""
    shape: Changeable[tuple[PositiveInt, ...] | None] = Field(None, min_length=2, max_length=3)
    """For a raw file, the number of voxels along x, y and z."""
    dtype: Changeable[str | None] = None
    """For a raw file, the data type, such as "uint16", or ">u2" for big-endian."""
    header: Changeable[int] = Field(0, ge=0)
    """For a raw file, the number of bytes to skip at its start."""

    @field_validator("solid_fraction")
    @classmethod
    def _share(cls, given: float | None) -> float | None:
        if given is not None and not 0 < given < 1:
            raise InputError(
                f"should lie between 0 and 1, not {given:g}; it is the density of the part divided by that of its solid"
            )
        return given

    @field_validator("shape", mode="before", json_schema_input_type=int | list[int])
    @classmethod
    def _cube(cls, given: Any) -> Any:
        return given if given is None or np.size(given) > 1 else tuple(np.ravel(given).tolist()) * 3

    @field_validator("solid", mode="before", json_schema_input_type=str | float | list[float])
    @classmethod
    def _side_or_values(cls, given: Any) -> Any:
        if given is None or (isinstance(given, str) and given.lower() in ("bright", "dark")):
            return (given or "bright").lower()
        try:
            return tuple(np.array(given.split(",") if isinstance(given, str) else given, float).ravel().tolist())
        except (TypeError, ValueError):
            raise InputError(f"should be 'bright', 'dark', or the solid's values, not {given!r}") from None

    @field_validator("crop", mode="before", json_schema_input_type=str | list[list[int]] | dict[str, list[int]])
    @classmethod
    def _spans(cls, given: Any) -> Any:
        if isinstance(given, str) and given.strip().lower() == "inside":
            return "inside"
        if isinstance(given, Mapping):
            if not given.keys() <= set(AXES):
                raise InputError(f"takes the axes x, y and z, not {', '.join(map(str, given))}")
            given = [given.get(axis) for axis in AXES]
        parts = given.split(",") if isinstance(given, str) else given
        return None if parts is None else [_span(part) for part in (parts if np.iterable(parts) else [parts])]

    @field_validator("axes", mode="before")
    @classmethod
    def _permutation(cls, given: Any) -> Any:
        letters = (
            None
            if given is None
            else "".join(map(str, given if np.iterable(given) else [given])).lower().replace(",", "")
        )
        if letters is not None and sorted(letters) not in (["x", "y"], ["x", "y", "z"]):
            raise InputError(
                f"should order x, y and z from the array's first axis to its last, such as 'zyx', not {given!r}"
            )
        return letters

    @field_validator("dtype", mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        return np.dtype(given).str if isinstance(given, type | np.dtype) else given

    @model_validator(mode="after")
    def _compatible(self) -> Self:
        if self.keep_labels and (self.threshold is not None or self.solid != "bright" or self.remove_islands):
            raise InputError(
                "keep_labels does not segment the scan, so it cannot be used with threshold, solid or remove_islands"
            )
        if self.keep_labels and (self.solid_fraction or self.partial_volume):
            raise InputError(
                "solid_fraction and partial_volume need a solid and a void, so they cannot be used with keep_labels"
            )
        if self.keep_labels and (self.denoise or self.level_brightness):
            raise InputError(
                "denoise and level_brightness would change the labels, so they cannot be used with keep_labels"
            )
        if self.threshold is not None and self.solid_fraction:
            raise InputError("solid_fraction sets the threshold; give only one of them")
        if self.threshold is not None and not isinstance(self.solid, str):
            raise InputError("with a threshold, solid must be 'bright' or 'dark'")
        return self


def without(options: ScanOptions, *names: str) -> ScanOptions:
    """Only the options of reading, with these at their defaults."""
    stated = (options.model_fields_set & ScanOptions.model_fields.keys()) - set(names)
    return ScanOptions(**{name: getattr(options, name) for name in stated})
