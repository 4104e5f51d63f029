"""The conductivity of an image, for heat or for electric current."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import xarray as xr

from uqengine.analyses.conduction.potential import Potential
from uqengine.analyses.load_path import body_of
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.materials.solids import Elastic, Void
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.hexahedra import _Search
from uqengine.mechanics.solver.scheme import DEFAULT_TOLERANCE, Solver, Step
from uqengine.resources import working_on
from uqengine.voxels.boundary import axis_names, checked_boundary, is_wrapped_unasked, seam_warnings
from uqengine.voxels.components import Components
from uqengine.voxels.grid import AXES, is_grey
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.mesh import Mesh

_SAFETY = 4.0
_NO_WORK = 1e-6
_FIELDS = 34
_SINGLE_CONTRAST = 1e3


@dataclass(frozen=True, kw_only=True)
class Conduction:
    device: str
    boundary: str
    conductivity: Array
    iterations: int
    warnings: tuple[str, ...] = ()

    @property
    def failure(self) -> str:
        if np.isfinite(self.conductivity).all():
            return ""
        return "the conductivity did not converge; raise max_iterations, or start anew with a looser tolerance"

    def dataset(self) -> xr.Dataset:
        meaning = {"long_name": "conductivity", "units": "unit of the labels' conductivities"}
        variables = {
            "conductivity": (("i", "j"), self.conductivity, meaning),
            "converged": not self.failure,
            "iterations": self.iterations,
        }
        labels = {"i": list(AXES), "j": list(AXES)}
        return xr.Dataset(variables, labels, {"device": self.device, "boundary": self.boundary})


def conductors(conductivities: Any) -> dict[int, Material]:
    """The materials of a `Body` for `solve_conduction`: each has its conductivity as its modulus."""
    if not isinstance(conductivities, Mapping) or not conductivities:
        raise InputError("conductivities should give a number for each label, such as {1: 7.0, 0: 0.0}")
    materials: dict[int, Material] = {}
    for label, given in conductivities.items():
        value = 0.0 if isinstance(given, Void) else given
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"the conductivity of label {label} should be a number from 0 up, not {given!r:.60}")
        materials[label] = Elastic(young=float(value), poisson=0) if value else Void()
    if not any(material.young for material in materials.values()):
        raise InputError("every conductivity is zero; give the solid's label one")
    return materials


def _bend(slopes: Array) -> Array:
    """The mean square of the angle by which the surface turns among a voxel's neighbours, if that is small."""
    trace = scipy.ndimage.uniform_filter((slopes**2).sum(axis=0), 3).clip(1e-12)
    products = (scipy.ndimage.uniform_filter(a * b, 3) for a in slopes for b in slopes)
    return np.asarray(np.clip(1 - sum((part / trace) ** 2 for part in products), 0, 1) / 2)


def _layering(body: Body, along: Array) -> Array | None:
    """`Potential`'s m. A grey voxel is a laminate: its parts lie in series across the surface that cuts it."""
    if not is_grey(body.image):
        return None
    shares, (first, second) = body.image.astype(np.float32), body.moduli(np.array([0, 1]))
    opposite = shares * first + (1 - shares) * second
    across = np.divide(first * second, opposite, out=along.copy(), where=opposite > 0)
    for axis, n in enumerate(body.grid.shape):  # Two layers of what lies beyond the faces.
        beyond = np.pad(np.arange(n), 2, "symmetric" if axis in body.boundary.mirrored else "wrap")
        shares = shares.take(beyond, axis)
    inside: Any = (..., *[slice(2, -2)] * shares.ndim)
    edges = [h / min(body.grid.spacing) for h in body.grid.spacing]
    normal = np.array([scipy.ndimage.sobel(shares, axis) / h for axis, h in enumerate(edges)])
    # A bent surface leads a little across its mean plane. Without that, a round strut's grey rim would not conduct.
    across, normal = np.maximum(across, along * _bend(normal)[inside]), normal[inside]
    size = np.linalg.norm(normal, axis=0)
    # Where the shares are level there is no surface, and the parts lie side by side.
    is_cut = size > 1e-3
    normal *= np.divide(np.sqrt((along - across).clip(0)), size, out=np.zeros_like(along), where=is_cut)
    return np.pad(normal, [(3 - len(normal), 0)] + [(0, 0)] * len(normal))


def _paths(body: Body) -> Array:
    """The projector onto the directions in which some conductor is endless."""
    if not body.voids:
        return np.eye(body.grid.ndim)
    periods = set[tuple[int, ...]]().union(
        *Components(body.without(body.voids) > 0, body.boundary.mirrored).periods.values()
    )
    if not periods:
        return np.zeros((body.grid.ndim,) * 2)
    basis = scipy.linalg.orth((np.array(list(periods)) * body.grid.box).T)
    return np.asarray((basis @ basis.T).round(12))


def _relax(potential: Potential, mean: Array, solver: Solver, least: float) -> tuple[bool, int]:
    """The mechanical solver's iteration and its elastic stopping rule, with no mean value left free.

    `least` is the poorest conductor over the best. The residual shows an error in it only that faintly.
    """
    contrast = min(1 / least, _SINGLE_CONTRAST)
    step = Step(np.zeros((6, 0)), np.pad(mean, (0, 3)), np.zeros(6), np.zeros(6))
    search = _Search(cast(Mesh, potential), step, np.zeros((6, 6)), 1.0)
    for iteration in range(1, solver.max_iterations + 1):
        trial = search.evaluate(plastic=False)
        if not math.isfinite(trial.residual):
            break
        if trial.residual <= solver.tolerance * max(trial.work, _NO_WORK * least) / max(_SAFETY * iteration, contrast):
            return True, iteration
        search.move(trial)
    return False, iteration


def _tensor(body: Body, paths: Array, solver: Solver, device: Device, dtype: type[np.floating]) -> tuple[Array, int]:
    """In the image's own dimensions. kᵢⱼ = ⟨gᵢ·qⱼ⟩, whose error is the product of those of the two solves."""
    grid, mirrored, front = body.grid, body.boundary.mirrored, 3 - body.grid.ndim
    values = [material.young for material in body.assignment.for_labels(body.labels) if material.young]
    along = body.moduli(body.image)
    layering, unit = _layering(body, along), max(values)
    hx, hy, hz = (h / min(grid.spacing) for h in grid.kernel_spacing)
    tensor, iterations, solved = np.zeros((grid.ndim,) * 2), 0, dict[int, DeviceArray]()
    for axis in np.flatnonzero(np.diag(paths)).tolist():
        # A mirror across the gradient is at one potential. Nothing crosses the others, so void may lie beyond.
        gaps = [
            (0, scipy.fft.next_fast_len(n + 1, real=True) - n if other in mirrored and other != axis else 0)
            for other, n in enumerate(grid.shape)
        ]
        k = np.pad(along / unit, gaps)[(None,) * front]
        m = None if layering is None else np.pad(layering / math.sqrt(unit), [(0, 0), *gaps]).reshape(3, *k.shape)
        potential = Potential(device, k, m, (hx, hy, hz), axis + front if axis in mirrored else None, dtype)
        converged, count = _relax(potential, np.eye(3)[axis + front], solver, min(values) / unit)
        iterations += count
        if not converged:
            return tensor * np.nan, iterations
        fluxes = potential.fluxes(potential.gradients(potential.increment, np.eye(3)[axis + front]))
        # Between mirror images, the flux along any other axis cancels.
        partners = {axis: potential.increment} | ({} if axis in mirrored else solved)
        for other, field in partners.items():
            product = potential.product(potential.gradients(field, np.eye(3)[other + front]), fluxes)
            tensor[axis, other] = tensor[other, axis] = product * unit * k.size / grid.size
        if axis not in mirrored:
            solved = partners
    return paths @ tensor @ paths, iterations


def _warnings(body: Body, paths: Array) -> list[str]:
    found = []
    if np.trace(paths) < body.grid.ndim - 0.5:
        blocked = np.flatnonzero(np.diag(paths) == 0).tolist()
        where = f"along {axis_names(blocked, 'or')}" if blocked else "in some direction"
        found.append(
            f"no conductor crosses the image {where}, so its conductivity there is zero; "
            "check the threshold, and crop any air around the specimen"
        )
    if (width := body.member_width) < LEAST_MEMBER_WIDTH:
        found.append(
            f"the members are thin, like struts of {width:.1f} voxels or walls of {width / 2:.1f}, and a binary image "
            "of them can conduct too little; use finer voxels, or partial_volume"
        )
    return found


def conduction_memory(voxels: int, itemsize: int = 4) -> float:
    """Bytes that one solve needs."""
    return float(voxels) * _FIELDS * itemsize


def solve_conduction(body: Body, solver: Solver, device: str) -> Conduction:
    """The body's materials are those of `conductors`."""
    if body.boundary.has_platens:
        raise InputError("conductivity takes the boundary 'periodic' or 'mirror', not 'platens'")
    if solver.scheme != "hexahedra":
        raise InputError(f"the scheme {solver.scheme!r} cannot solve conduction; use the scheme 'hexahedra'")
    values = [material.young for material in body.assignment.for_labels(body.labels) if material.young] or [1.0]
    beyond_single = solver.tolerance < 1e-4 or max(values) > _SINGLE_CONTRAST * min(values)
    is_double = solver.precision == "float64" or (solver.precision == "auto" and beyond_single)
    dtype, ndim = np.float64 if is_double else np.float32, body.grid.ndim
    size, tensor, iterations = conduction_memory(body.grid.size, np.dtype(dtype).itemsize), np.zeros((3, 3)), 0
    with working_on(device, size, f"conduction through {body.grid.shape} voxels") as chosen:
        if (paths := _paths(body)).any():
            tensor[:ndim, :ndim], iterations = _tensor(body, paths, solver, chosen, dtype)
    if ndim == 2:  # The section of a prism, whose parts lie side by side along z.
        tensor[2, 2] = body.moduli(body.image).mean()
    return Conduction(
        device=chosen.name,
        boundary=body.boundary.words,
        conductivity=tensor if np.isfinite(tensor).all() else np.full((3, 3), np.nan),
        iterations=iterations,
        warnings=tuple(_warnings(body, paths)),
    )


def conduct(
    phase: Any,
    conductivities: Mapping[int, float],
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """The 3×3 thermal or electrical conductivity of an image.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        conductivities: That of each label, in any one unit. Zero is an insulator.
        boundary: "periodic", "mirror" or "auto", which mirrors a scan along the axes whose faces do not match.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them.
        tolerance: The relative error to stay under; 1e-3 by default.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: The other fields of `Solver`.

    Returns:
        `conductivity` over x, y and z, in the unit of `conductivities`; `converged` and `iterations`. A 2D image is
        the section of a prism along z. The attributes name the `boundary` and the `device` that were used. What did
        not converge is NaN, with a warning.

    Example:
        >>> layers = np.indices((4, 4, 4))[0] // 2
        >>> np.diag(uq.conduct(layers, {0: 1.0, 1: 3.0}).conductivity).round(2).tolist()
        [1.5, 2.0, 2.0]
    """
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    body = body_of(phase, conductors(conductivities), spacing, checked_boundary(boundary, platens=False))
    result = solve_conduction(body, solver, device)
    seams = seam_warnings(body.image, body.moduli) if is_wrapped_unasked(phase, boundary) else []
    seams = [message.replace("makes it too soft", "lowers its conductivity") for message in seams]
    for message in filter(None, [result.failure, *seams, *result.warnings]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result.dataset()
