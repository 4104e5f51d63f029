"""A compression test of a body between rigid platens, repeated more slowly until its checks pass."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from uqengine.errors import InputError
from uqengine.mechanics.explicit.checks import NOTABLE_HOURGLASS, first_fault, last_fast_strain
from uqengine.mechanics.explicit.dynamics import Dynamics
from uqengine.mechanics.explicit.measures import Measures, has_maximum, measures, reasons
from uqengine.mechanics.explicit.mesh import HexMesh
from uqengine.mechanics.explicit.pace import Pace, lowest_frequency
from uqengine.mechanics.explicit.pistoia import failure_force
from uqengine.mechanics.explicit.trial import Trial, run_trial
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.materials.solids import Elastic, Void
from uqengine.mechanics.problem.body import SURELY_AIR, Body
from uqengine.mechanics.problem.specimen import Specimen, whole_box
from uqengine.resources import working_on
from uqengine.voxels.grid import AXES

BYTES_PER_ELEMENT = 2500
"""With the lists of contacts of a densified lattice."""
NO_SUCH_AXIS = 'a 2D image has no z axis to compress along; give the axis "x" or "y"'
_MOST_RUNS = 4
_MOST_UPDATES = {"cpu": 1e13, "cuda": 1e15}
"""Elements times steps: several days' work."""
_SECONDS_PER_UPDATE = 5e-8
_RUBBER = 0.45
_SLIPPERY = 0.1
"""With less friction the ends may slide, and the specimen then sways about half as fast."""

Progress = Callable[[float, int], None]
"""Is told the share of a run that is done, and the run's number from 0. It may raise an exception to cancel."""


@dataclass(frozen=True)
class Compression:
    strain: float
    axis: int
    friction: float | None
    """None if the ends are bonded."""
    is_periodic: bool
    speed: float
    imperfection: float

    def axes(self, ndim: int) -> tuple[int, int, int]:
        """The image's axes that become the mesh's x, y and z. A 2D image gets a third, of one voxel."""
        return (1 - self.axis, 2, self.axis) if ndim == 2 else ((self.axis + 1) % 3, (self.axis + 2) % 3, self.axis)


@dataclass(frozen=True)
class Crushed:
    test: Compression
    specimen: Specimen
    mesh: HexMesh
    trial: Trial
    """The last and slowest run."""
    stress: np.ndarray
    """Over `trial.strain`, and NaN from where it cannot be trusted."""
    elastic_failure_stress: float
    failure: str
    """Empty if it converged."""
    runs: int
    is_emptied: bool
    """Whether a very soft label 0 was taken as empty space."""

    @cached_property
    def measures(self) -> Measures:
        known = np.isfinite(self.stress)
        if known.sum() < 2:
            return Measures(*[math.nan] * len(Measures._fields))
        found = measures(self.trial.strain[known], self.stress[known])
        # The greatest stress of a curve that was cut short while it rose is no peak.
        is_cut_short = self.failure and not has_maximum(self.stress[known])
        return found._replace(peak_stress=math.nan) if is_cut_short else found

    @property
    def reasons(self) -> dict[str, str]:
        """Why each missing value is NaN."""
        if self.failure:
            found = {name: self.failure for name, value in self.measures._asdict().items() if math.isnan(value)}
        else:
            found = reasons(self.measures, self.test.strain)
        if math.isnan(self.elastic_failure_stress):
            found["elastic_failure_stress"] = (
                "Pistoia's criterion applies only to Elastic solids that connect both platens"
            )
        return found

    @property
    def warnings(self) -> list[str]:
        found = list(self.specimen.warnings)
        if self.is_emptied:
            found.append(
                "the very soft label 0 is treated as empty space, so that the pores can close; use Void() for it "
                '(kind = "void" in a study file)'
            )
        if self.mesh.platens_reached.max() < 2:
            found.append(
                f"no solid joins the two platens along {AXES[self.test.axis]}, so the curve starts with a gap; check "
                "the segmentation and the crop"
            )
        if not self.failure and (hourglass := self.trial.hourglass.max()) > NOTABLE_HOURGLASS:
            found.append(
                f"the members are thin: hourglass modes hold up to {100 * hourglass:.0f} % of the energy, so the "
                "curve depends on the grid; use more voxels"
            )
        return found


def memory_needed(solid_voxels: float, voxels: float) -> float:
    return BYTES_PER_ELEMENT * solid_voxels + 16.0 * voxels


def _has_soft_air(body: Body) -> bool:
    """A soft solid that stands for the pores would keep their walls from touching. A rubber is taken as real."""
    if 0 not in body.stand_ins or not isinstance(soft := body.assignment.materials[0], Elastic):
        return False
    return soft.young <= SURELY_AIR * max(solid.young for solid in body.materials) and soft.poisson < _RUBBER


def _mesh_of(body: Body, specimen: Specimen, test: Compression) -> HexMesh:
    axes, edges = test.axes(body.grid.ndim), (*body.grid.spacing, min(body.grid.spacing))
    filling = body.filling(np.atleast_3d(body.image[specimen.window]).transpose(axes))
    is_solid = np.array([label not in body.voids for label in body.meshed_labels])
    mesh = HexMesh.of(filling, is_solid, np.take(edges, axes), test.is_periodic, body.grid.ndim == 2)
    if not len(mesh.phase):
        raise InputError("the image holds no solid to crush; check its labels and their materials")
    return mesh


def _check_effort(elements: int, steps: float, device: str) -> None:
    if elements * steps > _MOST_UPDATES[device]:
        days = elements * steps * _SECONDS_PER_UPDATE / 86400
        raise InputError(
            f"crushing {elements:,} solid voxels needs about {steps:.1g} steps, or {days:.0f} days on one core; "
            "use fewer voxels, a smaller specimen or less strain"
        )


def _report(progress: Progress | None, run: int, share: float) -> None:
    if progress:
        progress(share, run)


def crush_body(body: Body, test: Compression, device_name: str, progress: Progress | None = None) -> Crushed:
    """The stress refers to the whole box, unless the body's boundary says that there may be air around it."""
    if test.axis >= body.grid.ndim:
        raise InputError(NO_SUCH_AXIS)
    is_emptied = _has_soft_air(body)
    if is_emptied:
        body = replace(body, assignment=Assignment(materials={**body.assignment.materials, 0: Void()}))
    solid = body.without(body.voids)
    has_air = body.boundary.may_have_air and not test.is_periodic
    specimen = body.specimen(test.axis) if has_air else whole_box(solid, test.axis)
    count = int(np.count_nonzero(solid))
    with working_on(device_name, memory_needed(count, solid.size), f"crushing {count:,} solid voxels") as device:
        mesh = _mesh_of(body, specimen, test)
        pace_at = partial(Pace, mesh, body.materials, test.strain)
        # No specimen vibrates faster than a solid block, so a hopeless job is refused before any work.
        _check_effort(len(mesh.phase), pace_at(1.5 / mesh.height, test.speed).expected_steps(), device.name)
        dynamics = Dynamics(device, mesh, body.materials, test.friction)
        frequency = lowest_frequency(dynamics, partial(_report, progress, 0, 0.0))
        if test.friction is not None and test.friction < _SLIPPERY:
            frequency /= 2
        _check_effort(len(mesh.phase), pace_at(frequency, test.speed).expected_steps(), device.name)

        # Speeding up again after the slow part adds to the force, and notably so above the chosen speed.
        faster, slow_until = None, math.inf if test.speed > 1 else 0.0
        for run in range(_MOST_RUNS):
            dynamics.start(mesh.imperfection(test.imperfection))
            pace = pace_at(frequency, test.speed)
            pace.slow_down(2**run, slow_until)
            trial = run_trial(dynamics, pace, partial(_report, progress, run))
            fault = first_fault(trial, faster, is_last=run == _MOST_RUNS - 1)
            faster, slow_until = trial, max(slow_until, last_fast_strain(trial))
            if fault is None or not fault.slower_may_help:
                break
        has_failure_load = body.assignment.is_elastic and mesh.platens_reached.max() == 2
        failure_load = failure_force(dynamics, body.materials, frequency) if has_failure_load else math.nan

    per_force = dynamics.law.unit / (specimen.section * mesh.edges[0] * mesh.edges[1])
    stress, failure = per_force * trial.force, ""
    if fault:
        stress[fault.point :] = np.nan
        failure = (
            f"the crush curve did not converge from {100 * trial.strain[fault.point]:.2g} % strain on: {fault.cause}"
        )
    return Crushed(test, specimen, mesh, trial, stress, per_force * failure_load, failure, run + 1, is_emptied)
