"""Hot spots: where the stress, averaged over a stated length, is greatest beside the applied one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uqengine.analyses.base import Analysis, Case, Setup
from uqengine.analyses.declaration import Declaration
from uqengine.analyses.hot_spots.averaging import padded_shape, stress_ratios
from uqengine.analyses.one_image import analysed, case_of, checked_load, mechanical_warnings
from uqengine.errors import InputError
from uqengine.mechanics.diagnostics import solve_warnings
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.problem.supports import solved_voxels, support_for
from uqengine.mechanics.solver.prestress import elastic_state, with_reflections
from uqengine.mechanics.solver.results import PathResponse
from uqengine.mechanics.solver.solving import solver_memory
from uqengine.mechanics.voigt import REVERSED_BY_MIRROR
from uqengine.resources import working_on
from uqengine.variables import BOX, SPACE, Quantity
from uqengine.voxels.grid import is_grey, voxel_edges
from uqengine.voxels.lengths import Length, Millimetres
from uqkernels.arrays import Array
from uqkernels.device import Device

SHARES = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
"""Of the solid, at which the distribution is given."""
_FEWEST_GREY, _FEWEST_BINARY = 4, 8
"""Voxels in the length. With fewer, the steps of the surface decide the worst value."""
_BYTES_PER_VOXEL, _BYTES_PER_PADDED_VOXEL = 120, 24
_RATIO = "largest principal stress over the applied stress"
_WORST = Quantity(
    f"worst {_RATIO}",
    words="worst stress concentration",
    headline=True,
    larger_is_worse=True,
    may_be_nan=True,
    in_part="worst cell",
)


class HotSpots(Analysis):
    name = "hot_spot"
    per_load = True
    outputs: ClassVar = {
        "hot_spot_worst": _WORST,
        "hot_spot_worst_reversed": replace(
            _WORST,
            long_name=f"worst {_RATIO}, with the load reversed",
            words="worst stress concentration, load reversed",
        ),
        "hot_spot_place": Quantity("place of the worst hot spot", BOX, ("axis",), may_be_nan=True, diagnostic=True),
        "hot_spot_exceeded": Quantity(
            f"{_RATIO} that this share of the solid exceeds", "1", ("share",), may_be_nan=True
        ),
        "hot_spot_concentration": Quantity(_RATIO, "1", (SPACE,), is_stored=False),
    }

    length: Length
    """The diameter of the ball: a fraction of the box's longest edge, or a length with its unit."""

    def coordinates(self) -> Mapping[str, Any]:
        return {"share": np.array(SHARES)}

    def _fraction_of_box(self, setup: Setup) -> float:
        length = float(self.length)
        if isinstance(self.length, Millimetres):
            if not setup.box_size:
                raise InputError("hot_spots has a unit, so the box needs one too: give the model its size")
            length /= setup.box_size
        if length > 1:
            raise InputError(f"hot_spots: {length:.3g} of the box is too long; give a fraction of it, or a unit")
        return length

    def memory(self, setup: Setup) -> float:
        assert setup.load
        voxels = solved_voxels(setup.grid, setup.faces.mirrored, setup.load)
        cut = range(setup.grid.ndim) if setup.faces.has_platens else setup.faces.mirrored
        padded = math.prod(padded_shape(setup.grid, cut, self._fraction_of_box(setup))) * voxels / setup.grid.size
        solving = solver_memory(voxels, setup.law, setup.solver, grey=setup.is_grey) + 132.0 * voxels  # And its fields.
        return max(solving, _BYTES_PER_VOXEL * voxels + _BYTES_PER_PADDED_VOXEL * padded)

    def solve(self, case: Case) -> Mapping[str, Any]:
        with working_on(case.device, self.memory(case), f"hot spots in {case.shape} voxels") as device:
            return self._solve_on(device, case)

    def _solve_on(self, device: Device, case: Case) -> Mapping[str, Any]:
        assert case.load
        body, grid, length, xp = case.body, case.grid, self._fraction_of_box(case), device.xp
        # Under an oblique load the mirror images are stressed differently, and any of them may hold the worst.
        solved = support_for(body, case.load).grid.shape
        doubled = tuple(axis for axis in body.boundary.mirrored if solved[axis] > grid.shape[axis])
        whole = with_reflections(body, doubled)
        state = elastic_state(whole, case.load, case.solver, case.device)
        unknown = {
            "hot_spot_worst": math.nan,
            "hot_spot_worst_reversed": math.nan,
            "hot_spot_place": np.full(grid.ndim, np.nan),
            "hot_spot_exceeded": np.full(len(SHARES), np.nan),
            "hot_spot_concentration": np.full(grid.shape, np.nan, np.float32),
            "iterations": state.iterations,
            "warnings": solve_warnings(state),
        }
        if not state.has_load_path:
            return unknown
        if state.failure:
            return unknown | {"failure": state.failure.replace("step 1", "the stresses for the hot spots")}

        field, reverse = stress_ratios(whole, state, length * whole.grid.spacing[0] / grid.spacing[0])
        if not len(values := field[xp.isfinite(field)]):
            return unknown | {
                "failure": "no voxel is at least half solid, so a hot spot cannot be located; use finer voxels"
            }
        # Where a mirror reverses the load, the mirror image is under the reversed one.
        loaded = np.abs(state.stress_tensor[0]).argmax()
        if any(REVERSED_BY_MIRROR[axis, loaded] for axis in whole.boundary.mirrored):
            values = xp.concatenate([values, reverse[xp.isfinite(reverse)]])
            field = reverse = xp.maximum(field, reverse)
        for axis in doubled:
            image = (slice(None),) * axis + (slice(grid.shape[axis]),)
            field = xp.maximum(field[image], xp.flip(field, axis)[image])
        voxel = np.array(np.unravel_index(device.to_host(xp.nanargmax(field)), field.shape))
        return {
            "hot_spot_worst": float(device.to_host(values.max())),
            "hot_spot_worst_reversed": float(device.to_host(xp.nanmax(reverse))),
            "hot_spot_place": (voxel + 0.5) * grid.spacing,
            "hot_spot_exceeded": device.to_host(xp.quantile(values, device.to_device(1 - np.array(SHARES)))),
            "hot_spot_concentration": device.to_host(field),
            "iterations": state.iterations,
            "warnings": [*solve_warnings(state), *_warnings(body, state, length, voxel)],
        }


def _warnings(body: Body, state: PathResponse, length: float, voxel: Array) -> list[str]:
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
                "for the material's own hot spots, read the concentration further from the ends"
            )
    return found


def _configure(study: Any) -> HotSpots | None:
    if study.hot_spots and not study.loads:
        raise InputError("hot_spots need loads")
    return HotSpots(length=study.hot_spots) if study.hot_spots else None


HOT_SPOTS = Declaration(
    "hot_spot_",
    "hot spots",
    HotSpots,
    _configure,
    example={"hot_spots": 0.4},
    bookkeeping=("iterations", "warnings"),
    revision=2,
    is_costly=True,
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
    """Computes the stress concentration factors of an image, which show where fatigue cracks may start.

    The factor is the largest principal stress divided by the magnitude of the applied stress. The elastic stress is
    first averaged over the solid within a sphere (in 2D, a disc) around each solid voxel.

    Args:
        phase: A 2D or 3D image. It holds integer labels, or each voxel's solid fraction (that of label 1) from 0 to 1.
        materials: The material of each label. Only the elastic constants are used.
        load: A `Uniaxial`, `Strain` or `History`. Its direction and sign matter, but its magnitude does not.
        length: The sphere's diameter, in the unit of the voxel size. It should span at least eight voxels, or four if
            the image has partial volumes.
        boundary: The boundary condition, as in `deform`.
        spacing: The voxel size along each axis, in any one unit. By default it comes from the image's coordinates, or
            is 1 if there are none.
        tolerance: The largest relative error of the mean stress. A value above 3e-4 is reduced to that.
        device: "cpu", "cuda", or "auto", which uses a GPU if one works.
        settings: Any other fields of `Solver`.

    Returns:
        A dataset with the `worst` factor and its `place` along each `axis`, measured from the image's corner in the
        unit of `length`; the factor that is `exceeded` in each `share` of the solid's volume; each voxel's factor, as
        `concentration`; `worst_reversed`, the worst factor under the opposite load; `converged`; and `iterations`. If
        the solve does not converge or there is no load path, the results are NaN, and a warning says so.

    Example:
        >>> plate = (np.hypot(*(np.indices((200, 200)) - 99.5)) > 16).astype(int)
        >>> materials = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}
        >>> round(float(uq.hot_spots(plate, materials, uq.Uniaxial(), length=8).worst), 1)
        2.3
    """
    case = case_of(
        phase, materials, boundary, spacing, tolerance, device, settings, load=checked_load(load), fields=True
    )
    if isinstance(length, bool) or not isinstance(length, Real):
        raise InputError(f"length should be a number in the unit of the voxel's edges, not {length!r:.60}")
    longest = max(n * edge for n, edge in zip(case.shape, voxel_edges(phase, spacing), strict=True))
    if not 0 < (fraction := float(length) / longest) <= 1:
        raise InputError(f"length should be above 0 and within the image, not {fraction:.3g} times its longest edge")
    found, _ = analysed(HOT_SPOTS, HotSpots(length=fraction), case, lambda: mechanical_warnings(case, phase, boundary))
    found["place"] = found["place"].copy(data=found["place"].values * longest).assign_attrs(units="unit of length")
    return found.assign_coords({dim: found[dim] * longest for dim in case.grid.dims}).assign_attrs(length=float(length))
