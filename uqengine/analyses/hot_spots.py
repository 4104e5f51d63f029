"""Hot spots: where the stress, averaged over a stated length, is greatest beside the applied one."""

import itertools
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import xarray as xr

from uqengine.analyses.load_path import body_of
from uqengine.errors import InputError, ResultWarning
from uqengine.mechanics.diagnostics import image_warnings, solve_warnings
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.problem.supports import support_for
from uqengine.mechanics.solver.prestress import as_matrices, checked_load, elastic_state, with_reflections
from uqengine.mechanics.solver.results import Curve
from uqengine.mechanics.solver.scheme import DEFAULT_TOLERANCE, Solver
from uqengine.resources import require_memory
from uqengine.voxels.boundary import is_wrapped_unasked, seam_warnings
from uqengine.voxels.grid import Grid, is_grey, voxel_edges
from uqkernels.arrays import Array

SHARES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
"""Of the solid, at which the distribution is given."""
_FEWEST_GREY, _FEWEST_BINARY = 4, 8
"""Voxels in the length. With fewer, the steps of the surface decide the worst value."""
_BYTES_PER_VOXEL, _CHUNK = 130, 100_000


@dataclass(frozen=True, kw_only=True)
class HotSpots:
    device: str
    boundary: str
    worst: float
    place: Array
    """Of the worst voxel's centre, in fractions of the box's longest edge."""
    exceeded: Array
    """The value that each of `SHARES` of the solid exceeds."""
    concentration: Array | None = None
    """Of each voxel, if it was asked for; NaN outside the solid."""
    iterations: int = 0
    failure: str = ""
    warnings: tuple[str, ...] = ()

    def dataset(self, grid: Grid, longest: float) -> xr.Dataset:
        """`longest` is the box's longest edge, in the unit that places are to have."""
        field = np.full(grid.shape, np.nan, np.float32) if self.concentration is None else self.concentration
        ratio = "largest principal stress over the applied stress"
        variables = {
            "worst": ((), self.worst, {"long_name": f"worst {ratio}", "units": "1"}),
            "place": ("axis", self.place * longest, {"long_name": "place of the worst", "units": "unit of length"}),
            "exceeded": ("share", self.exceeded, {"long_name": "what this share of the solid exceeds", "units": "1"}),
            "concentration": (grid.dims, field, {"long_name": ratio, "units": "1"}),
            "converged": not self.failure,
            "iterations": self.iterations,
        }
        labels: dict[str, Any] = {"axis": list(grid.dims), "share": list(SHARES)}
        labels |= {dim: centres * longest for dim, centres in zip(grid.dims, grid.centres(), strict=True)}
        return xr.Dataset(variables, labels, {"device": self.device, "boundary": self.boundary})


def _ball(shape: list[int], spacing: Array, radius: float) -> Array:
    """About the first voxel of a periodic box. Its rim is grey, so that it grows smoothly with the radius."""
    reach = np.ceil(radius / spacing).astype(int)
    steps = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    distance = np.sqrt(sum((step * h) ** 2 for step, h in zip(steps, spacing, strict=True)))
    width = np.sqrt(sum((step * h * h) ** 2 for step, h in zip(steps, spacing, strict=True)))
    width = np.divide(width, distance, out=np.full(distance.shape, radius), where=distance > 0)
    ball = np.zeros(shape, np.float32)
    wrapped = tuple(step % n for step, n in zip(steps, shape, strict=True))
    np.add.at(ball, wrapped, (0.5 + (radius - distance) / width).clip(0, 1))
    return ball


def _out_to_the_surface(field: Array, solid: Array, cut: Collection[int]) -> Array:
    """The peak lies on the surface, and not half a voxel inside. So a voxel there also counts the value on it."""
    peaks = np.where(solid >= 0.5, field, np.nan)
    for axis, by in itertools.product(range(solid.ndim), (1, -1)):
        outside = np.roll(solid, by, axis)
        crosses = (solid >= 0.5) & (outside < 0.5)
        if axis in cut:
            np.moveaxis(crosses, axis, 0)[min(by, 0)] = False
        way = (solid[crosses] - 0.5) / (solid[crosses] - outside[crosses])
        on_surface = (1 - way) * field[crosses] + way * np.roll(field, by, axis)[crosses]
        peaks[crosses] = np.fmax(peaks[crosses], on_surface)
    return peaks


def _concentration(body: Body, state: Curve, length: float) -> Array:
    """The stress tensor is averaged first: its errors on the voxels' steps cancel, and those of its size would not."""
    assert state.local_stress is not None
    grid, spacing = body.grid, np.array(body.grid.spacing)
    solid = np.zeros(grid.shape, np.float32)
    window = state.specimen.window if state.specimen else (...,)
    solid[window] = body.solid[window]
    cut = range(grid.ndim) if state.specimen else body.boundary.mirrored
    shape = [
        scipy.fft.next_fast_len(n + math.ceil(length / 2 / spacing[axis]), real=True) if axis in cut else n
        for axis, n in enumerate(grid.shape)
    ]
    ball = scipy.fft.rfftn(_ball(shape, spacing, length / 2))

    def summed(field: Array) -> Array:
        sums = scipy.fft.irfftn(scipy.fft.rfftn(field, shape) * ball, shape)
        return np.asarray(sums[tuple(map(slice, grid.shape))])

    amounts = summed(solid)
    centres = (solid >= 0.5) | (scipy.ndimage.maximum_filter(solid >= 0.5, 3, mode="wrap") & (amounts > 0.25))
    means = np.array([summed(part * (solid > 0))[centres] for part in state.local_stress]) / amounts[centres]
    largest = np.empty(means.shape[1], np.float32)
    for start in range(0, len(largest), _CHUNK):
        largest[start : start + _CHUNK] = np.linalg.eigvalsh(as_matrices(means[:, start : start + _CHUNK]))[:, -1]
    field = np.full(grid.shape, np.nan, np.float32)
    field[centres] = largest / abs(state.stress[0])
    return _out_to_the_surface(field, solid, cut)


def _warnings(body: Body, state: Curve, length: float, voxel: Array) -> list[str]:
    found, grid, fewest = [], body.grid, _FEWEST_GREY if is_grey(body.image) else _FEWEST_BINARY
    if (voxels := length / max(grid.spacing)) < fewest - 1e-6:
        found.append(
            f"the hot spots' length is only {voxels:.2g} voxels, so the worst value can be over 5 % too low; "
            f"it needs {_FEWEST_BINARY} voxels, or {_FEWEST_GREY} with partial_volume"
        )
    if specimen := state.specimen:
        layer = voxel[specimen.axis] - specimen.window[specimen.axis].start
        if min(layer, specimen.layers - 1 - layer) * grid.spacing[specimen.axis] < length / 2:
            found.append(
                "the worst hot spot touches a platen, whose bond raises the stress there; "
                "for the material's own, read the concentration further from the ends"
            )
    return found


def solve_hot_spots(
    body: Body, load: Load, length: float, solver: Solver, device: str, fields: bool = False
) -> HotSpots:
    """`length` is a fraction of the box's longest edge."""
    grid = body.grid
    if not 0 < length <= 1:
        raise InputError(f"length should be above 0 and within the image, not {length:.3g} times its longest edge")
    # Under an oblique load the mirror images are stressed differently, and any of them may hold the worst.
    solved = support_for(body, load).grid.shape
    doubled = tuple(axis for axis in body.boundary.mirrored if solved[axis] > grid.shape[axis])
    whole = with_reflections(body, doubled)
    require_memory(_BYTES_PER_VOXEL * whole.grid.size, f"hot spots in {whole.grid.shape} voxels")
    state = elastic_state(whole, load, solver, device)
    result = HotSpots(
        device=state.device,
        boundary=body.boundary.words,
        worst=math.nan,
        place=np.full(grid.ndim, np.nan),
        exceeded=np.full(len(SHARES), np.nan),
        iterations=state.iterations,
        warnings=tuple(solve_warnings(state)),
    )
    if not state.has_load_path:
        return result
    if state.failure:
        return replace(result, failure=state.failure.replace("step 1", "the stresses for the hot spots"))

    field = _concentration(whole, state, length * whole.grid.spacing[0] / grid.spacing[0])
    if not (values := field[np.isfinite(field)]).size:
        return replace(result, failure="no voxel is half solid, so there is no place for a hot spot; use finer voxels")
    for axis in doubled:
        image, reflection = np.split(field, 2, axis)
        field = np.maximum(image, np.flip(reflection, axis))
    voxel = np.array(np.unravel_index(np.nanargmax(field), field.shape))
    return replace(
        result,
        worst=float(values.max()),
        place=(voxel + 0.5) * grid.spacing,
        exceeded=np.quantile(values, 1 - np.array(SHARES)),
        concentration=field if fields else None,
        warnings=(*result.warnings, *_warnings(body, state, length, voxel)),
    )


def hot_spots(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    length: float,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Where fatigue cracks may start: the largest principal stress over the size of the applied stress.

    The elastic stress is first averaged over the solid within a ball, or in 2D a disc, around each solid voxel.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        materials: The material of each label. Only their elastic constants count.
        load: A `Uniaxial`, `Strain` or `History`. Its direction and sign count, and its size does not.
        length: The ball's diameter, in the unit of the voxel's edges. It should span eight voxels, or four grey ones.
        boundary: As in `deform`.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them, or else they are 1.
        tolerance: The relative error of the mean stress to stay under; at most 3e-4 is used.
        device: "cpu", "cuda", or "auto" for a GPU if one works.
        settings: The other fields of `Solver`.

    Returns:
        The `worst` ratio and its `place` along each `axis`, from the image's corner and in the unit of `length`; the
        ratio that is `exceeded` in each `share` of the solid; the `concentration` of each voxel; `converged` and
        `iterations`. What did not converge, or has no load path, is NaN, with a warning.

    Example:
        >>> plate = (np.hypot(*(np.indices((200, 200)) - 99.5)) > 16).astype(int)
        >>> materials = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}
        >>> round(float(uq.hot_spots(plate, materials, uq.Uniaxial(), length=8).worst), 1)
        2.3
    """
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    load, body = checked_load(load), body_of(phase, materials, spacing, boundary)
    if isinstance(length, bool) or not isinstance(length, Real):
        raise InputError(f"length should be a number in the unit of the voxel's edges, not {length!r:.60}")
    longest = max(n * edge for n, edge in zip(body.grid.shape, voxel_edges(phase, spacing), strict=True))
    result = solve_hot_spots(body, load, float(length) / longest, solver, device, fields=True)
    seams = seam_warnings(body.image, body.moduli) if is_wrapped_unasked(phase, boundary) else []
    for message in filter(None, [result.failure, *seams, *result.warnings, *image_warnings(body)]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result.dataset(body.grid, longest).assign_attrs(length=float(length))
