"""What a user may say about a test file."""

from typing import Any, Literal, TypeAlias

from pydantic import Field, field_validator

from uqengine.definition import Definition
from uqengine.errors import InputError

Mode: TypeAlias = Literal["tension", "compression"]


class TestOptions(Definition):
    """How a test file is to be read. Whatever is left out is taken from the file."""

    __test__ = False  # Pytest would collect it by its name.

    columns: tuple[int | str, int | str] | None = None
    """The columns of strain (or travel) and of stress (or force), by title or counted from 1. By default the titles
    tell, or else the order."""
    percent: bool | None = None
    """Whether the strain is in per cent. By default its title tells, or else its size."""
    true_stress: bool | None = None
    """Whether the file holds true stress and strain. By default it does only if both titles say so."""
    area: float | None = Field(None, gt=0)
    """The original cross-section in mm², which turns a force into a stress in MPa. For a lattice it includes the
    voids. By default it is the one that the file states."""
    length: float | None = Field(None, gt=0)
    """The original gauge length or height in mm, which turns travel into strain. By default it is the one that the
    file states."""
    mode: Mode | None = None
    """Whether the test was in "tension" or "compression". By default the signs and the titles tell."""
    crosshead: bool | None = None
    """Whether the strain comes from the crosshead's travel. It then includes the machine's compliance, so that the
    curve's slope is not a modulus. By default the column's title tells."""
    specimen: int | str | None = None
    """Which of the file's several specimens to read, by name or counted from 1."""

    @field_validator("area", "length", "specimen", mode="before")
    @classmethod
    def _not_boolean(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise InputError(f"should be a number, not {given}")
        return given
