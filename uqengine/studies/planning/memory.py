"""The memory that a group's solves need, as their analyses declare it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis, Setup
from uqengine.analyses.registry import declaration_of
from uqengine.mechanics.materials.solids import Void
from uqengine.microstructure.sampling import draw_labels
from uqengine.store.schema import Layout
from uqengine.studies.study import Study
from uqengine.voxels.grid import Grid

_AFFORDABLE_FACTOR, _AFFORDABLE_BYTES = 2.0, 1e9
_BYTES_OF_GUESSES = 32.0
"""A voxel, for the six displacement fields of a coarser grid."""


@dataclass(frozen=True)
class Sizing:
    study: Study
    box_size: float | None
    solid_fraction: float

    def _of_analysis(self, analysis: Analysis, layout: Layout) -> float:
        study = self.study
        shared: dict[str, Any] = {
            "materials": {label: study.materials[label] for label in study.model.labels},
            "solver": study.solver,
            "box_size": self.box_size,
            "solid_fraction": self.solid_fraction,
        }
        return max(
            float(analysis.memory(Setup(grid=layout.grid, is_grey=layout.grey, faces=faces, load=load, **shared)))
            for faces in set(layout.boundaries)
            for load in (layout.loads if analysis.per_load else [None])
        )

    def of(self, layout: Layout) -> float:
        """Bytes for the largest solve."""
        guesses = _BYTES_OF_GUESSES * layout.grid.size if self.study.resolution == "extrapolate" else 0
        return guesses + max(self._of_analysis(analysis, layout) for analysis in layout.analyses)

    def affordable(self, layout: Layout, samples: Layout) -> Layout:
        """Without the costly analyses that would need far more memory here than any solve of the samples."""
        most = max(_AFFORDABLE_FACTOR * self.of(samples), _AFFORDABLE_BYTES)
        return layout.keeping(lambda own: not declaration_of(own).is_costly or self._of_analysis(own, layout) <= most)


def typical_solid_fraction(study: Study, grid: Grid, scans: Sequence[xr.DataArray]) -> float:
    """Of the scans or, without any, of a small sample."""
    voids = [label for label, material in study.materials.items() if isinstance(material, Void)]
    if not voids:
        return 1.0
    if scans:
        return float(np.mean([scan.values.mean() if 0 in voids else 1 - scan.values.mean() for scan in scans]))
    small = grid.with_shape(np.minimum(grid.shape, 23))  # A prime, so that it falls into step with no cells.
    return study.volume_fraction or float(1 - np.isin(draw_labels(study.model, small, 0, "cpu"), voids).mean())
