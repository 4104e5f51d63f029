"""The symmetry triangle stands for all directions only in a cubic material."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from uqengine.mechanics.directions import symmetry_triangle
from uqengine.studies.findings import Findings
from uqengine.variables import Task
from uqengine.voxels.grid import Grid


def lacks_cubic_symmetry(study: Mapping[str, Any]) -> bool:
    """True where a stored study shows it. Of free struts, images and a user's shapes it shows nothing."""
    model, box = study["model"], Grid.of(study["shape"], study.get("spacing")).box
    if model["kind"] == "resampled":  # A real material has a build direction, or a grain.
        return True
    for part in model.get("fields") or (model["structure"], model["noise"]):
        if len(set(part.get("families") or ())) > 1 or (study.get("calibration") and part.get("families")):
            return True
        aligned = part["kind"] == "matern" or part.get("orientation") is not None
        if aligned and len(set(part.get("lengthscales") or ())) > 1:
            return True
        if "cells" in part and not np.allclose(cell := box / (part["cells"] or 1), cell[0], rtol=0.01):
            return True
    return False


def has_triangle(results: xr.Dataset) -> bool:
    return Task.LOAD.status in results and {load.label for load in symmetry_triangle()} <= set(results["load"].values)


def triangle_too_small(findings: Findings) -> Iterator[str]:
    if has_triangle(findings.results) and lacks_cubic_symmetry(findings.study):
        yield (
            "The symmetry triangle covers all directions only for a cubic material, and this one is not: "
            "other directions may be far stiffer or softer. `stiffness = true` gives the modulus along each."
        )
