"""A study as its store records it. Its scans, functions and classes may be long gone, so those parts are outlines."""

from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from uqengine.definition import Definition
from uqengine.mechanics.materials.assignment import Assignment, Materials
from uqengine.studies.study import Draft, Shape

RANDOM_STRUCTURES = ("particles", "cracks")


class _Outline(Definition):
    model_config: ClassVar[ConfigDict] = ConfigDict(extra="ignore")


class PartRecord(_Outline):
    """A structure or a noise."""

    kind: Any = None
    cells: Any = None
    thickness: Any = None
    families: Any = None
    orientation: Any = None
    lengthscales: Any = None

    @property
    def cell_counts(self) -> Any:
        """Along each axis, or one for all. None if it is not made of cells."""
        return (self.cells or 1) if "cells" in self.model_fields_set else None


class ScanRecord(_Outline):
    solid_fraction: float | None = None


class _WithScans(ScanRecord):
    scans: tuple[ScanRecord, ...] = ()

    @property
    def is_weighed(self) -> bool:
        return any(table.solid_fraction for table in (self, *self.scans))


class ModelRecord(_WithScans):
    kind: str
    structure: PartRecord | None = None
    noise: PartRecord | None = None
    downskin: float | None = None
    fields: tuple[PartRecord, ...] = ()
    grading: Any = None

    @property
    def is_resampled(self) -> bool:
        return self.kind == "resampled"


class CalibrationRecord(_WithScans):
    variation: str = "none"
    moduli: Any = None
    strengths: Any = None


class DesignRecord(_Outline):
    free: tuple[str, ...]
    objective: Any = None
    """Weights, or the mark of a function."""
    require: dict[str, float] = Field(default_factory=dict)


class AnalysisRecord(_Outline):
    name: str


class StudyRecord(Draft):
    model: ModelRecord  # type: ignore[assignment]
    materials: Materials
    shape: Shape
    calibration: CalibrationRecord | None = None  # type: ignore[assignment]
    drawing: PartRecord | None = None  # type: ignore[assignment]
    design: DesignRecord | None = None  # type: ignore[assignment]
    quantities: dict[str, str] = Field(default_factory=dict)
    analyses: tuple[AnalysisRecord, ...] = ()
    boxes: float = 1
    """How many of the model's boxes one sample holds. It is more than one in the stack of a graded scan."""

    @property
    def structure(self) -> PartRecord:
        return self.model.structure or PartRecord()

    @property
    def cells(self) -> int:
        """In one sample; 0 if its structure has none."""
        return round(float(np.prod(self.structure.cell_counts or 0)) * self.boxes)

    @property
    def voxels_per_cell(self) -> float:
        """Along an edge; of the box, if its structure has no cells."""
        return float(np.max(np.divide(self.shape, self.structure.cell_counts or 1)))

    @property
    def is_elastic(self) -> bool:
        return Assignment(materials=self.materials).is_elastic

    @property
    def functions(self) -> list[str]:
        """The user's own code, which a study file cannot hold."""
        has_objective = self.design is not None and isinstance(self.design.objective, str)
        return [
            *self.quantities,
            *(analysis.name for analysis in self.analyses),
            *(["objective"] if has_objective else []),
        ]
