"""The elastic stresses inside a body, from which buckling and hot spots start."""

from dataclasses import replace

import numpy as np

from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.materials.solids import Elastic, Void
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import History, Load, Strain, Uniaxial, load_path
from uqengine.mechanics.solver.results import PathResponse
from uqengine.mechanics.solver.scheme import Solver, tolerance_of
from uqengine.mechanics.solver.solving import solve_curve
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.resources import require_memory
from uqengine.voxels.boundary import Boundary
from uqengine.voxels.grid import Grid
from uqkernels.arrays import DeviceArray
from uqkernels.library import library_of

_LOOSEST_TOLERANCE = 3e-4
"""A voxel's stress has an error of first order, where the mean has one of second order."""
_SLIGHT_STRAIN = 1e-7


def _one_step(load: Load, modulus: float) -> Load:
    """A history goes straight to the end of the first leg that moves its curve."""
    if isinstance(load, Uniaxial | Strain):
        return load.replace(steps=1)
    assert isinstance(load, History)
    followed = COMPONENTS[load_path(load, 3).strain_gauge.argmax()]
    leg = np.flatnonzero({**load.strain, **load.stress}[followed])[0]
    # Only ratios matter here, and a large stress would be stopped for straining the solid beyond the theory.
    greatest = max((abs(ends[leg]) for ends in load.stress.values()), default=0)
    scale = _SLIGHT_STRAIN * modulus / greatest if greatest else 1
    strain, stress = ({name: [scale * ends[leg]] for name, ends in own.items()} for own in (load.strain, load.stress))
    return History(strain=strain, stress=stress, steps=1)


def elastic_state(body: Body, load: Load, solver: Solver, device: str) -> PathResponse:
    """One step with its fields, as if nothing yielded."""
    materials = {
        label: material if isinstance(material, Void) else Elastic(young=material.young, poisson=material.poisson)
        for label, material in body.assignment.materials.items()
    }
    tight = solver.replace(tolerance=min(tolerance_of(solver), _LOOSEST_TOLERANCE))
    elastic = replace(body, assignment=Assignment(materials=materials))
    stiffest = max(material.young for material in materials.values())
    return solve_curve(elastic, _one_step(load, stiffest), tight, device, fields=True)


def with_reflections(body: Body, axes: tuple[int, ...]) -> Body:
    """Joined to its mirror images along these axes, which makes it periodic there."""
    if not axes:
        return body
    require_memory(2.0 ** len(axes) * body.image.nbytes, f"reflecting {body.grid.shape} voxels")
    image = np.pad(body.image, [(0, n if axis in axes else 0) for axis, n in enumerate(body.grid.shape)], "symmetric")
    boundary = Boundary.mirroring((axis for axis in body.boundary.mirrored if axis not in axes), image.shape)
    return replace(body, image=image, grid=Grid.of(image.shape, body.grid.spacing), boundary=boundary)


def as_matrices(stress: DeviceArray) -> DeviceArray:
    """From [component, ...] to [..., 3, 3]."""
    return library_of(stress).xp.moveaxis(stress[[[0, 5, 4], [5, 1, 3], [4, 3, 2]],], (0, 1), (-2, -1))
