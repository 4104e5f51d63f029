"""The options for reading a test file."""

from typing import Any, Literal, TypeAlias

from pydantic import Field, field_validator

from uqengine.definition import Definition
from uqengine.errors import InputError

Mode: TypeAlias = Literal["tension", "compression"]


class TestOptions(Definition):
    """The options for reading a test file. Any that are left out are inferred from the file."""

    __test__ = False  # Pytest would collect it by its name.

    columns: tuple[int | str, int | str] | None = None
    """The columns of strain (or displacement) and of stress (or force), by their titles or their numbers from 1. By
    default they are inferred from the titles, or else from their order."""
    percent: bool | None = None
    """Whether the strain is in per cent. By default this is inferred from the column title, or else from the values."""
    true_stress: bool | None = None
    """Whether the file holds true stress and strain. By default it does only if both titles say so."""
    area: float | None = Field(None, gt=0)
    """The original cross-sectional area in mm², which converts a force to a stress in MPa. For a lattice it includes
    the voids. The default is the area that the file states."""
    length: float | None = Field(None, gt=0)
    """The original gauge length or height in mm, which converts a displacement to a strain. The default is the length
    that the file states."""
    mode: Mode | None = None
    """Whether the test was in "tension" or "compression". By default this is inferred from the signs and titles."""
    crosshead: bool | None = None
    """Whether the strain was measured at the crosshead. It then includes the machine's compliance, so the slope of the
    curve is not a modulus. By default this is inferred from the column title."""
    specimen: int | str | None = None
    """The specimen to read if the file has several, by its name or its number from 1."""

    @field_validator("area", "length", "specimen", mode="before")
    @classmethod
    def _not_boolean(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise InputError(f"should be a number, not {given}")
        return given
