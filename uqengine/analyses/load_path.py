"""The response of one voxel image, as users ask for it: its stiffness, and its curve under a load."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.diagnostics import image_warnings, load_warnings, solve_warnings
from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.solver.results import Curve, Stiffness
from uqengine.mechanics.solver.scheme import DEFAULT_TOLERANCE, Solver
from uqengine.mechanics.solver.solving import solve_curve, solve_stiffness
from uqengine.voxels.boundary import checked_boundary, choose_boundary, is_wrapped_unasked, origin_of, seam_warnings
from uqengine.voxels.grid import unpack, voxel_edges


def body_of(phase: Any, materials: Mapping[int, Material], spacing: Any, boundary: Any) -> Body:
    image, grid = unpack(phase, spacing)
    chosen = choose_boundary(checked_boundary(boundary), image, origin_of(phase))
    return Body(image, grid, Assignment(materials=materials), chosen)


def _reported(result: Curve | Stiffness, body: Body, wrapped_unasked: bool, of_load: Sequence[str] = ()) -> xr.Dataset:
    seams = seam_warnings(body.image, body.moduli) if wrapped_unasked else []
    for message in filter(None, [result.failure, *of_load, *seams, *solve_warnings(result), *image_warnings(body)]):
        warnings.warn(message, ResultWarning, stacklevel=3)
    return result.dataset(body.grid)


def specimen_size(curve: Curve, edges: Sequence[float]) -> dict[str, float]:
    """The area and the length to which a curve between platens refers, in the unit of the voxel's `edges`."""
    if not curve.specimen:
        return {}
    along = edges[curve.specimen.axis]
    return {"area": curve.specimen.section * math.prod(edges) / along, "length": curve.specimen.layers * along}


def homogenize(
    phase: Any,
    materials: Mapping[int, Material],
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """The 6×6 elastic stiffness of an image.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        materials: The material of each label.
        boundary: "periodic", "mirror" or "auto", which mirrors a scan along the axes whose faces do not match.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them.
        tolerance: The relative error to stay under; 1e-3 by default.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: The other fields of `Solver`.

    Returns:
        `stiffness` in Voigt order and in the unit of `young`, `converged` and `iterations`. The attributes name the
        `boundary` and the `device` that were used. What did not converge is NaN, with a warning.

    Example:
        >>> block = np.ones((4, 4, 4), int)
        >>> round(float(uq.homogenize(block, {1: uq.Elastic(young=200, poisson=0)}).stiffness[0, 0]))
        200
    """
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    body = body_of(phase, materials, spacing, checked_boundary(boundary, platens=False))
    return _reported(solve_stiffness(body, solver, device), body, is_wrapped_unasked(phase, boundary))


def deform(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    fields: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """The stress–strain curve of an image under a load.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        materials: The material of each label.
        load: A `Uniaxial`, `Strain` or `History`.
        boundary: As in `homogenize`; or "platens", for a specimen bonded to rigid platens, with free sides.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them.
        tolerance: The relative error of the stress to stay under; 1e-3 by default.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        fields: Whether to add the last step's `local_stress` and `plastic_strain`.
        settings: The other fields of `Solver`.

    Returns:
        Over `step`: `strain`, `stress`, `tangent_modulus`, both tensors and `converged`. Also `young_modulus`,
        `yield_strength` and `iterations`. Stresses have the unit of `young`. From a step that fails on, the values
        are NaN, with a warning. The attributes name the `boundary` and the `device`; between platens they also give
        the specimen's `area` and `length`, in the unit of the voxel's edges.

    Example:
        >>> steel = uq.J2(young=200, poisson=0.3, yield_stress=0.4)
        >>> curve = uq.deform(np.ones((4, 4, 4), int), {1: steel}, uq.Uniaxial(strain=0.01, steps=10))
        >>> round(float(curve.young_modulus)), round(float(curve.yield_strength), 3)
        (200, 0.4)
    """
    if not isinstance(load, Load):
        raise InputError(f"load should be Uniaxial, Strain or History, not {type(load).__name__}")
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    body = body_of(phase, materials, spacing, boundary)
    curve = solve_curve(body, load, solver, device, fields)
    dataset = _reported(curve, body, is_wrapped_unasked(phase, boundary), load_warnings(load))
    return dataset.assign_attrs(specimen_size(curve, voxel_edges(phase, spacing)))
