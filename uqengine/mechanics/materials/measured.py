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
    """The test that was read, in tension or compression. A store keeps its checksum and table, so the file may move."""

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
    """A metal defined by a tension or compression test of the solid. The file is read as in `read_test`.

    The stress in the file must have the unit of `young`. For a file of forces, that unit is MPa. The test is assumed to
    be in tension unless `mode` or the file says otherwise. With `crosshead`, the elastic slope of the curve is replaced
    by `young`.

    Example:
        >>> test = [(0, 0), (0.2, 400), (1, 450), (10, 550), (15, 500)]
        >>> np.savetxt("test.csv", test, delimiter=";", header="strain (%);stress (MPa)")
        >>> round(uq.Measured(path="test.csv", young=200e3, poisson=0.3).as_j2().hardening[-1][1])
        605
    """

    kind: Literal["measured"] = Field("measured", repr=False)
    yield_stress: float | None = Field(None, gt=0)
    """If given, the curve's stresses are scaled to this 0.2 % proof stress. By default they stay as measured."""
    path: TensileTest
    """The path of the test's file: a text file, such as CSV, or an .xlsx workbook."""

    @field_validator("path", mode="before", json_schema_input_type=str)
    @classmethod
    def _read(cls, given: Any, fields: ValidationInfo) -> Any:
        if not {"young", *Reading.model_fields} <= fields.data.keys():
            raise InputError("cannot be read until the errors in the other keys are fixed")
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
