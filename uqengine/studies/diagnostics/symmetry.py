"""The symmetry triangle stands for all directions only in a cubic material."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from uqengine.mechanics.directions import symmetry_triangle
from uqengine.studies.findings import Findings
from uqengine.studies.record import StudyRecord
from uqengine.voxels.grid import Grid


def lacks_cubic_symmetry(study: StudyRecord) -> bool:
    """Whether the stored study shows that. For free struts, images and a user's shapes it cannot tell."""
    model, box = study.model, Grid.of(study.shape, study.spacing).box
    if model.is_resampled or model.grading or study.boxes != 1:  # A real material has a build direction, or a grain.
        return True
    if model.downskin is not None:
        return True
    for part in filter(None, model.fields or (model.structure, model.noise)):
        if len(set(part.families or ())) > 1 or (study.calibration and part.families):
            return True
        aligned = part.kind == "matern" or part.orientation is not None
        if aligned and len(set(part.lengthscales or ())) > 1:
            return True
        if part.cell_counts and not np.allclose(cell := box / part.cell_counts, cell[0], rtol=0.01):
            return True
    return False


def has_triangle(results: xr.Dataset) -> bool:
    return "direction" in results.coords and {load.label for load in symmetry_triangle()} <= set(results["load"].values)


def triangle_too_small(findings: Findings) -> Iterator[str]:
    if has_triangle(findings.results) and lacks_cubic_symmetry(findings.study):
        yield (
            "The symmetry triangle covers all directions only for a cubic material, and this one is not cubic, so "
            "other directions may be far stiffer or softer. Set `stiffness = true` to get the modulus in every "
            "direction."
        )
