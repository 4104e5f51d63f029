"""How a scan is to be read: the same options in Python, in a study file and on the command line."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from uqengine.definition import Definition, one_or_several
from uqengine.errors import InputError
from uqengine.grid import AXES

Span = tuple[int | None, int | None]


def _span(given: Any) -> Any:
    if isinstance(given, str) and given.count(":") == 1:
        return tuple(end.strip() or None for end in given.split(":"))
    if isinstance(given, slice) and given.step in (None, 1):
        return given.start, given.stop
    if given is None or np.shape(given) == (2,):
        return (None, None) if given is None else given
    raise InputError(
        "should give a start and an end for each axis, such as [[0, 96], [0, 96], [0, 96]] or '0:96,0:96,0:96'"
    )


class ScanOptions(Definition):
    """docs/scans.md explains each option."""

    threshold: float | None = None
    solid: Literal["bright", "dark"] | tuple[float, ...] = "bright"
    keep_labels: bool = False
    crop: tuple[Span, ...] | None = None
    bin: Annotated[tuple[PositiveInt, ...], one_or_several(int)] = (1,)
    axes: str | None = None
    spacing: Annotated[tuple[PositiveFloat, ...] | None, one_or_several(float)] = None
    unit: str | None = None
    remove_islands: bool = False
    dataset: str | None = Field(None, coerce_numbers_to_str=True)
    shape: tuple[PositiveInt, ...] | None = Field(None, min_length=2, max_length=3)
    dtype: str | None = None
    header: int = Field(0, ge=0)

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
        if self.threshold is not None and not isinstance(self.solid, str):
            raise InputError("with a threshold, solid is 'bright' or 'dark'")
        return self
