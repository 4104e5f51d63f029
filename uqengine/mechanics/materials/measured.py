"""A metal whose flow curve comes from a laboratory test."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from uqengine.errors import InputError
from uqengine.experiments.tensile_test import Reading, TensileTest, read_tensile_test
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table
from uqengine.mechanics.materials.tabulated import Tabulated


class Measured(Tabulated):
    """A metal from a tensile test in a CSV file, with a column of strain and one of stress in the unit of `young`.

    Example:
        >>> test = [(0, 0), (0.2, 400), (1, 450), (10, 550), (15, 500)]
        >>> np.savetxt("test.csv", test, delimiter=";", header="strain (%);stress (MPa)")
        >>> round(uq.Measured(path="test.csv", young=200e3, poisson=0.3).as_j2().hardening[-1][1])
        605
    """

    kind: Literal["measured"] = Field("measured", repr=False)
    columns: tuple[int | str, int | str] | None = None
    """Those of the strain and the stress, by title or counted from 1. By default the titles tell, or else the order."""
    percent: bool | None = None
    """Whether the strain is in per cent. By default its title tells, or else the elastic slope."""
    true_stress: bool | None = None
    """Whether stress and strain are true ones. By default they are engineering ones, unless their titles say "true"."""
    yield_stress: float | None = Field(None, gt=0)
    """Scales the curve's stresses to this 0.2 % proof stress. By default they stay as measured."""
    path: TensileTest
    """Of the file, in any encoding, with any separator and decimal mark."""

    @field_validator("path", mode="before", json_schema_input_type=str)
    @classmethod
    def _read(cls, given: Any, fields: ValidationInfo) -> Any:
        if not {"young", *Reading.model_fields} <= fields.data.keys():
            raise InputError("cannot be read until the other keys are right")
        reading = Reading(**{name: fields.data[name] for name in Reading.model_fields})
        known = TensileTest(**given) if isinstance(given, Mapping) else given
        if isinstance(known, TensileTest):
            if known.reading == reading:
                return known
            known = known.path
        if not isinstance(known, str | os.PathLike):
            raise InputError(f"should be the path of a CSV file, not {type(given).__name__}")
        return read_tensile_test(Path(known).expanduser().absolute(), fields.data["young"], reading)

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        self.as_j2()
        return self

    def _table(self) -> Table:
        factor = 1.0
        if self.yield_stress:
            factor = self.yield_stress / float(np.interp(OFFSET_STRAIN, *np.transpose(self.path.table)))
        return tuple((plastic, factor * flow) for plastic, flow in self.path.table)
