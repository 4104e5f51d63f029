"""The compression test of one image."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from typing import Any
from warnings import warn

import numpy as np
import xarray as xr

from uqengine.analyses.crush.analysis import CRUSH, DEFAULT_IMPERFECTION, DEFAULT_STRAIN, STEP, Crush
from uqengine.analyses.one_image import as_dataset, case_of
from uqengine.errors import ResultWarning
from uqengine.mechanics.diagnostics import image_warnings
from uqengine.mechanics.explicit.crushing import Crushed, Progress
from uqengine.mechanics.explicit.dynamics import DEFAULT_FRICTION
from uqengine.mechanics.materials.assignment import Material
from uqengine.voxels.boundary import Boundary, origin_of
from uqengine.voxels.grid import voxel_edges


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """It shows only on a terminal or in a notebook, and leaves no trace."""
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield lambda _share, _run: None
        return
    with rich.progress.Progress(console=console, transient=True) as bars:
        bar = bars.add_task("crushing", total=1)
        yield lambda share, run: bars.update(bar, completed=share, description="crushing" + " more slowly" * (run > 0))


def _evidence(crushed: Crushed, edges: Sequence[float]) -> dict[str, float]:
    """The specimen's size, and the greatest value of each check."""
    trial, specimen = crushed.trial, crushed.specimen
    return {
        "area": specimen.section * prod(edges) / edges[specimen.axis],
        "length": specimen.layers * edges[specimen.axis],
        "kinetic_energy": float(np.nanmax(trial.inertia)),
        "hourglass_energy": float(np.nanmax(trial.hourglass)),
        "energy_error": float(np.nanmax(trial.imbalance)),
        "penetration": max(trial.overlaps.values()),
        "runs": crushed.runs,
    }


def crush(
    phase: Any,
    materials: Mapping[int, Material],
    *,
    strain: float = DEFAULT_STRAIN,
    axis: str = "z",
    friction: float | str = DEFAULT_FRICTION,
    sides: str = "free",
    speed: float = 1.0,
    imperfection: float = DEFAULT_IMPERFECTION,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
    fields: bool = False,
) -> xr.Dataset:
    """Simulates a compression test between rigid platens, with finite strain, self-contact and fracture.

    Stress and strain are engineering values for the whole box, and are positive in compression. In a scan, the air
    around the specimen is left out. A terminal shows the progress, and Ctrl-C cancels the test.

    Args:
        phase: An image of integer labels, or of each voxel's volume fraction of label 1. A 2D image is solved in plane
            strain.
        materials: The material of each label. A metal breaks only if it has a `fracture_strain`.
        strain: The strain at which the test ends.
        axis: The axis of compression: "x", "y" or "z".
        friction: The Coulomb friction coefficient at the platens and in self-contact, or "bonded" for fixed ends.
        sides: "free", or "periodic" for one cell of a wide layer.
        speed: A factor on the automatically chosen platen speed.
        imperfection: The amplitude of the initial bow that lets a perfect geometry buckle, as a fraction of the
            specimen's height.
        spacing: The voxel's edge lengths, in any one unit. By default they come from the image's coordinates.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        fields: Whether to also return the `displacement` and `plastic_strain` at four strains, which `write_mesh`
            saves.

    Returns:
        A dataset with the curve (`strain` and `stress` along `step`), `peak_stress`, `converged` and `iterations`. It
        also has the values of ISO 13314: `plateau_stress`, `plateau_end`, `energy_absorption` and `energy_efficiency`.
        For elastic solids it has `elastic_failure_stress`, by Pistoia's criterion. Stresses and the energy per volume
        have the unit of `young`. A value that the curve does not reach is NaN, and its attribute `reason` says why. If
        a numerical check fails, the stress is NaN from that strain on, and there is a warning. The attributes give the
        specimen's `area` and `length`, and the results of the checks.

    Example:
        >>> steel = uq.J2(young=200e3, poisson=0.3, yield_stress=400)
        >>> test = uq.crush(np.ones((4, 4, 4), int), {1: steel}, strain=0.5, friction=0)
        >>> round(float(test.stress[-1]), -1)  # The section has doubled.
        800.0
    """
    settings: dict[str, Any] = {"axis": axis, "friction": friction, "sides": sides}
    analysis = Crush(strain=strain, speed=speed, imperfection=imperfection, **settings)
    case = case_of(phase, materials, "platens", spacing, device=device, fields=fields)
    case = replace(case, faces=Boundary("platens", may_have_air=origin_of(phase) == "scan"))
    with _progress_bar() as progress:
        values = analysis.solve_with(case, progress)
    for message in filter(None, [values["failure"], *values["warnings"], *image_warnings(case.body)]):
        warn(message, ResultWarning, stacklevel=2)
    dataset = as_dataset(CRUSH, analysis, case, values).rename({STEP: "step"})
    for name, reason in values["crushed"].reasons.items():
        dataset[name].attrs["reason"] = reason
    return dataset.assign_attrs(_evidence(values["crushed"], voxel_edges(phase, spacing)))
