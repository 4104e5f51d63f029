"""A metal whose flow curve comes from a laboratory test."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from uqengine.definition import Definition
from uqengine.errors import InputError, ResultWarning
from uqengine.experiments.options import TestOptions
from uqengine.experiments.reading import naming
from uqengine.experiments.record import read_record
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.flow_curve import hardening_table
from uqengine.mechanics.materials.hardening import Table
from uqengine.mechanics.materials.tabulated import Tabulated


# A store's fingerprint of a user's function may hold a material's repr, and so the names of these two classes.
class Reading(TestOptions):
    """The options with which the file was read."""

    def __repr_args__(self) -> Any:
        always = ("columns", "percent", "true_stress")
        return [(name, value) for name, value in super().__repr_args__() if value is not None or name in always]


class TensileTest(Definition):
    """What was read, in either mode. A store knows it by its checksum and holds its table, so its file may move."""

    path: str
    checksum: str
    reading: Reading
    table: Table


def _read_table(path: Path, young: float, reading: Reading) -> TensileTest:
    with naming(path):
        table, caveats = hardening_table(read_record(path, reading), reading, young)
    for caveat in caveats:
        warnings.warn(f"{path}: {caveat}", ResultWarning, stacklevel=2)
    # Rounded, so that the last bits of another machine's logarithm leave the checksum alone.
    table = tuple((float(f"{plastic:.8g}"), float(f"{flow:.8g}")) for plastic, flow in table)
    checksum = hashlib.sha256(repr(table).encode()).hexdigest()
    return TensileTest(path=str(path), checksum=checksum, reading=reading, table=table)


class Measured(TestOptions, Tabulated):
    """A metal from a tensile or compression test of the solid, which is read as by `read_test`.

    The file's stress must have the unit of `young`, which is MPa for a file of forces. The test is taken as tensile
    unless `mode` or the file says otherwise. With `crosshead`, the curve's elastic slope is replaced by `young`.

    Example:
        >>> test = [(0, 0), (0.2, 400), (1, 450), (10, 550), (15, 500)]
        >>> np.savetxt("test.csv", test, delimiter=";", header="strain (%);stress (MPa)")
        >>> round(uq.Measured(path="test.csv", young=200e3, poisson=0.3).as_j2().hardening[-1][1])
        605
    """

    kind: Literal["measured"] = Field("measured", repr=False)
    yield_stress: float | None = Field(None, gt=0)
    """Scales the curve's stresses to this 0.2 % proof stress. By default they stay as measured."""
    path: TensileTest
    """Of a text file, such as CSV, or of an .xlsx workbook."""

    @field_validator("path", mode="before", json_schema_input_type=str)
    @classmethod
    def _read(cls, given: Any, fields: ValidationInfo) -> Any:
        if not {"young", *Reading.model_fields} <= fields.data.keys():
            raise InputError("cannot be read until the other keys are right")
        reading = Reading(**{name: fields.data[name] for name in Reading.model_fields})
        known = TensileTest(**given) if isinstance(given, Mapping) else given
        if isinstance(known, TensileTest):
            if dict(known.reading) == dict(reading):
                return known
            known = known.path
        if not isinstance(known, str | os.PathLike):
            raise InputError(f"should be the path of a file, not {type(given).__name__}")
        return _read_table(Path(known).expanduser().absolute(), fields.data["young"], reading)

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        self.as_j2()
        return self

    def _table(self) -> Table:
        factor = 1.0
        if self.yield_stress:
            factor = self.yield_stress / float(np.interp(OFFSET_STRAIN, *np.transpose(self.path.table)))
        return tuple((plastic, factor * flow) for plastic, flow in self.path.table)
