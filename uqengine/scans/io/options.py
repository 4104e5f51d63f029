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
    """See docs/guides/scans.md. A store identifies its scans by content, so any option may change on resuming."""

    threshold: Changeable[float | None] = None
    """The grey value that parts the phases. By default it is Otsu's within the specimen, or the histogram's valley."""
    solid: Changeable[Literal["bright", "dark"] | tuple[float, ...]] = "bright"
    """Which voxels are solid: "bright", "dark", or those with these values."""
    solid_fraction: Changeable[float | None] = None
    """The weighed share of solid, from 0 to 1. The threshold, or a segmented scan's surface, moves to meet it."""
    solid_fraction_error: Changeable[float] = Field(0.02, ge=0, lt=1)
    """How far off the weighed share may be, 19 times in 20, as a share of itself: 0.02 is 2 %."""
    surface_error: Changeable[float | None] = Field(None, ge=0, le=5)
    """Without a weighing: how far off the surface may lie, 19 times in 20, in the file's voxels. By default the grey
    values say, and a scan that is already segmented gets a quarter of a voxel."""
    partial_volume: Changeable[bool] = False
    """Give each voxel its share of solid, from grey values and from binning, in place of 0 or 1."""
    keep_labels: Changeable[bool] = False
    """Keep the file's own whole numbers, for several materials."""
    denoise: Changeable[float | None] = Field(None, ge=0, le=20)
    """Smooth the grey values with a Gaussian whose deviation is this many voxels. About 1 suits most scans."""
    level_brightness: Changeable[bool] = False
    """Take out a slow drift of the grey values across the scan, such as cupping."""
    crop: Changeable[Literal["inside"] | tuple[Span, ...] | None] = None
    """A start and an end for each axis, in the file's voxels, counted from 0 and without the end. Or "inside", for
    the largest box within a specimen that has air or a mask around it."""
    bin: Changeable[Annotated[tuple[PositiveInt, ...], one_or_several(int)]] = (1,)
    """The voxels to merge along each axis, or along x, y and z."""
    axes: Changeable[str | None] = None
    """The array's axes from first to last, such as "zyx". By default they are the format's usual ones."""
    spacing: Changeable[Annotated[tuple[PositiveFloat, ...] | None, one_or_several(float)]] = None
    """The voxel's size before binning, in `unit`, in place of the file's."""
    unit: Changeable[str | None] = None
    """The unit of the voxel's size, such as "mm"."""
    remove_islands: Changeable[bool] = False
    """Delete the solid that floats."""
    dataset: Changeable[str | None] = Field(None, coerce_numbers_to_str=True)
    """Which of a file's several arrays or series to read."""
    shape: Changeable[tuple[PositiveInt, ...] | None] = Field(None, min_length=2, max_length=3)
    """Of a raw file: its voxels along x, y and z."""
    dtype: Changeable[str | None] = None
    """Of a raw file: the type of its numbers, such as "uint16", or ">u2" for big-endian."""
    header: Changeable[int] = Field(0, ge=0)
    """Of a raw file: the bytes to skip at its start."""

    @field_validator("solid_fraction")
    @classmethod
    def _share(cls, given: float | None) -> float | None:
        if given is not None and not 0 < given < 1:
            raise InputError(f"should lie between 0 and 1, not {given:g}; it is the part's density over its solid's")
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
            raise InputError("keep_labels leaves no room for threshold, solid or remove_islands")
        if self.keep_labels and (self.solid_fraction or self.partial_volume):
            raise InputError("solid_fraction and partial_volume need a solid and a void, so not keep_labels")
        if self.keep_labels and (self.denoise or self.level_brightness):
            raise InputError("denoise and level_brightness would change the labels, so they cannot go with keep_labels")
        if self.threshold is not None and self.solid_fraction:
            raise InputError("solid_fraction sets the threshold; give one of them")
        if self.threshold is not None and not isinstance(self.solid, str):
            raise InputError("with a threshold, solid is 'bright' or 'dark'")
        return self


def without(options: ScanOptions, *names: str) -> ScanOptions:
    """Only the options of reading, with these at their defaults."""
    stated = (options.model_fields_set & ScanOptions.model_fields.keys()) - set(names)
    return ScanOptions(**{name: getattr(options, name) for name in stated})
