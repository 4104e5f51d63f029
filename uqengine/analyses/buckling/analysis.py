"""Linear buckling: the stress at which an elastic image, in the shape that it has, first gives way sideways."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.ndimage
import xarray as xr

from uqengine.analyses.buckling.bloch import long_wave, weakest_wave
from uqengine.analyses.buckling.elements import Elements
from uqengine.analyses.buckling.modes import Mode, Modes
from uqengine.analyses.load_path import body_of
from uqengine.errors import ResultWarning
from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH, image_warnings, solve_warnings
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.solver.prestress import as_matrices, checked_load, elastic_state, with_reflections
from uqengine.mechanics.solver.results import Curve
from uqengine.mechanics.solver.scheme import DEFAULT_TOLERANCE, Solver
from uqengine.mechanics.solver.solving import solve_stiffness
from uqengine.resources import require_memory
from uqengine.variables import STRESS
from uqengine.voxels.boundary import is_wrapped_unasked, seam_warnings
from uqengine.voxels.components import Components
from uqengine.voxels.grid import Grid, is_grey, surface_in_voxels
from uqkernels.arrays import Array

_LARGEST_STRAIN = 0.1
"""Of the solid, as a root mean square. Beyond it, a theory of small strains has nothing to say."""
_EMPTY, _FAINT = 1e-3, 0.1
"""Shares of solid. An empty voxel is no element, and a faint one cannot buckle by itself."""
_MOST_LOST, _FEWEST_VOXELS = 0.03, 4.0
_SCREENING = 0.02
_BYTES_PER_ELEMENT, _BYTES_PER_VOXEL = {2: 2500, 3: 7000}, 150
_BYTES_FOR_A_CHUNK = 6e7
_REMEDY = "raise max_iterations, or start anew with a looser tolerance"


@dataclass(frozen=True, kw_only=True)
class Buckling:
    device: str
    boundary: str
    wave: Array
    """Turns of the mode per box, along each axis. NaN without a mode."""
    critical_stress: float = math.nan
    """Its size, as the load's curve measures it. Infinite if nothing buckles."""
    mode: Array | None = None
    """[axis, x, y, z], if it was asked for and there is one."""
    iterations: int = 0
    failure: str = ""
    warnings: tuple[str, ...] = ()

    def dataset(self, grid: Grid) -> xr.Dataset:
        mode = np.full((grid.ndim, *grid.shape), np.nan, np.float32) if self.mode is None else self.mode
        variables = {
            "critical_stress": ((), self.critical_stress, {"long_name": "stress at buckling", "units": STRESS}),
            "wave": ("axis", self.wave, {"long_name": "waves of the mode per box", "units": "1"}),
            "mode": (("axis", *grid.dims), mode, {"long_name": "displacement of the buckling mode", "units": "1"}),
            "converged": not self.failure,
            "iterations": self.iterations,
        }
        labels = {"axis": list(grid.dims), **dict(zip(grid.dims, grid.centres(), strict=True))}
        return xr.Dataset(variables, labels, {"device": self.device, "boundary": self.boundary})


def buckling_memory(voxels: int, solid_voxels: int, ndim: int) -> float:
    """Bytes of the host that one analysis needs, beside those of its elastic solve."""
    return float(_BYTES_FOR_A_CHUNK + _BYTES_PER_VOXEL * voxels + _BYTES_PER_ELEMENT[ndim] * solid_voxels)


def _held(filled: Array, platen_axis: int | None) -> Array:
    """Without the pieces that are free to turn. They would buckle under the mere rounding of their stress."""
    if platen_axis is not None:
        pieces = scipy.ndimage.label(filled)[0]
        return np.asarray(filled & np.isin(pieces, pieces.take([0, -1], platen_axis)))
    components = Components(filled)
    firm = [
        body for body, shifts in components.periods.items() if np.linalg.matrix_rank(list(shifts)) >= filled.ndim - 1
    ]
    return np.asarray(np.isin(components.component, firm)[components.pieces])


def _on_firm_voxels(stress: Array, shares: Array, firm: Array, periodic: bool) -> Array:
    """Faint voxels hand their stress to the firm ones around them, so that the members keep their force."""
    if not (faint := (shares > 0) & ~firm).any():
        return np.asarray(stress * firm)

    def around(field: Array) -> Array:
        return np.asarray(scipy.ndimage.uniform_filter(field, 3, float, "wrap" if periodic else "constant"))

    weights = shares * firm
    takers = around(weights)
    handed = np.divide(faint, takers, out=np.zeros(takers.shape), where=takers > 1e-6)
    return np.array([part * firm + weights * around(part * handed) for part in stress], stress.dtype)


def _drawn_inwards(shares: Array, periodic: bool) -> Array:
    """A cut voxel's solid lies against its fuller side, and spread over the voxel it would be too stiff in bending.

    Its first moment about the centre is s(1 − s)/2. Moving that much to the neighbours restores it, and keeps the mass.
    """
    padded = np.pad(shares, 1, "wrap" if periodic else "edge")
    inside = (slice(1, -1),) * shares.ndim
    behind, ahead = (np.array([np.roll(padded, by, axis)[inside] for axis in range(shares.ndim)]) for by in (1, -1))
    slopes = ahead - behind
    # Nothing leaves a ridge, or goes to a voxel that is no fuller.
    amounts = shares * (1 - shares) / 2 * slopes / np.linalg.norm(slopes, axis=0).clip(1e-3)
    amounts *= np.maximum(ahead, behind) > shares
    drawn = shares - np.abs(amounts).sum(axis=0)
    for axis, amount in enumerate(amounts):
        drawn += np.roll(amount.clip(0), 1, axis) - np.roll(amount.clip(None, 0), -1, axis)
    return np.asarray(drawn)


def _bricks(body: Body, state: Curve) -> tuple[Elements, float]:
    """And the share of the load that they leave out."""
    assert state.local_stress is not None
    window = state.specimen.window if state.specimen else (slice(None),) * body.grid.ndim
    axis = state.specimen.axis if state.specimen else None
    kept = _held(body.without(body.voids)[window] > _EMPTY, axis)
    require_memory(buckling_memory(kept.size, int(kept.sum()), kept.ndim), f"buckling of {kept.shape} voxels")
    stress, shares = state.local_stress[(slice(None), *window)], body.solid[window].astype(np.float32)
    carried = _on_firm_voxels(stress, shares, kept & (shares >= _FAINT), axis is None)[:, kept]
    whole = stress.reshape(6, -1).sum(axis=1, dtype=float) @ state.path.stress_gauge
    lost = abs(1 - carried.sum(axis=1, dtype=float) @ state.path.stress_gauge / whole)

    voxels, moduli = body.image[window][kept], dict[float, Array]()
    for label, material in zip(body.labels, body.assignment.for_labels(body.labels), strict=True):
        if material.young:
            share = (voxels if label else 1 - voxels) if is_grey(voxels) else voxels == label
            if is_grey(voxels) and (body.voids or body.stand_ins) and label not in body.stand_ins:
                share = _drawn_inwards(shares, axis is None)[kept]
            moduli[material.poisson] = moduli.get(material.poisson, 0) + material.young * share.astype(float)
    edges = np.array(body.grid.spacing) / min(body.grid.spacing)
    return Elements(kept, edges, moduli, as_matrices(carried)[:, : kept.ndim, : kept.ndim].astype(float), axis), lost


def _least_weakness(bricks: Elements) -> float:
    """That of a mode which needs the largest strain."""
    moduli = np.sum(list(bricks.moduli.values()), axis=0)
    return math.sqrt(((bricks.stress**2).sum(axis=(1, 2)) / moduli).sum() / moduli.sum()) / _LARGEST_STRAIN


def _first_mode(bricks: Elements, box: Array, normal: Array | None, solver: Solver) -> Mode:
    """With the iterations of all waves."""
    modes, floor, iterations = Modes(bricks, solver.max_iterations), _least_weakness(bricks), 0

    def screened(wave: Array, rival: float) -> Mode:
        nonlocal iterations
        mode = modes.weakest(wave, _SCREENING, rival)
        iterations += mode.iterations
        return mode

    is_periodic = bricks.platen_axis is None
    mode = weakest_wave(screened, box, normal, floor) if is_periodic else screened(np.zeros(bricks.ndim), floor)
    if mode.converged:
        mode = modes.weakest(mode.wave, min(3 * solver.tolerance, _SCREENING), floor, mode.shape)
        iterations += mode.iterations
    return replace(mode, iterations=iterations, weakness=mode.weakness if mode.weakness > floor else 0.0)


def _field(bricks: Elements, at_slots: Array) -> Array:
    """The displacement of the voxels' centres, at the phase where it is largest, and at most 1."""
    centres = at_slots.reshape(len(bricks.stress), -1, bricks.ndim).mean(axis=1)
    centres = (centres * np.exp(-0.5j * np.angle((centres**2).sum()))).real
    field = np.zeros((bricks.ndim, *bricks.kept.shape), np.float32)
    field[:, bricks.kept] = centres.T / np.linalg.norm(centres, axis=1).max()
    return field


def _mode_warnings(body: Body, bricks: Elements, at_slots: Array) -> list[str]:
    found = []
    energies = (at_slots.conj() * bricks.forces(at_slots)).real.reshape(len(bricks.stress), -1).sum(axis=1)
    if (voxels := energies.sum() ** 2 / (energies**2).sum()) < _FEWEST_VOXELS * 2 ** (bricks.ndim - 1):
        found.append(
            f"the buckling mode bends only about {voxels:.0f} voxels, so it is that of a sliver or a corner, and the "
            "whole may carry more; use finer voxels, or see the mode that `buckle` returns for that image"
        )
    if is_grey(body.image) and (area := surface_in_voxels(body.solid)):
        width = 4 * body.solid.sum(dtype=float) / area
        if width < LEAST_MEMBER_WIDTH:
            found.append(
                f"the members are thin, like struts of {width:.1f} voxels or walls of {width / 2:.1f}, and grey voxels "
                "make them too stiff in bending, so the critical stress is too high; use finer voxels"
            )
    return found


def solve_buckling(body: Body, load: Load, solver: Solver, device: str, fields: bool = False) -> Buckling:
    """The stresses are solved on the device, and the modes on the host."""
    whole, ndim = with_reflections(body, body.boundary.mirrored), body.grid.ndim
    size = buckling_memory(whole.grid.size, int(np.count_nonzero(whole.without(whole.voids))), ndim)
    require_memory(size, f"buckling of {whole.grid.shape} voxels")
    state = elastic_state(whole, load, solver, device)
    result = Buckling(
        device=state.device,
        boundary=body.boundary.words,
        wave=np.full(ndim, np.nan),
        iterations=state.iterations,
        warnings=tuple(solve_warnings(state)),
    )
    if not state.has_load_path:
        return replace(result, critical_stress=0.0)
    if state.failure:
        return replace(result, failure=f"the stresses before buckling did not converge; {_REMEDY}")

    applied, normal = abs(float(state.stress[0])), None
    if not state.specimen:
        elastic = solve_stiffness(whole, solver, device)
        result = replace(result, iterations=result.iterations + elastic.iterations)
        if elastic.failure:
            return replace(result, failure=elastic.failure)
        if found := long_wave(elastic.stiffness, state.stress_tensor[0], ndim):
            normal, factor = found
            if whole.idle_strains.size and factor * applied < 1e-9 * np.abs(elastic.stiffness).max():
                unbraced = (
                    "nothing braces the solid sideways, so its endless copies buckle under any load; "
                    "put a column or a wall between platens"
                )
                return replace(result, critical_stress=0.0, warnings=(*result.warnings, unbraced))

    bricks, lost = _bricks(whole, state)
    if not len(bricks.stress) or bricks.nodes.max() < 0:  # Loose fibres in tension, or one layer between platens.
        return replace(result, critical_stress=math.inf)
    if lost > _MOST_LOST:
        left_out = (
            f"{100 * lost:.2g} % of the load passes through nearly empty voxels, very soft solids or loose pieces, "
            "which buckling leaves out, so the critical stress may be too high; use finer voxels"
        )
        result = replace(result, warnings=(*result.warnings, left_out))
    if not bricks.stress.any():
        return replace(result, failure="no voxel is full enough to buckle; use finer voxels")

    mode = _first_mode(bricks, whole.grid.box, normal, solver)
    result = replace(result, iterations=result.iterations + mode.iterations)
    if not mode.converged:
        return replace(result, failure=f"the buckling mode did not converge; {_REMEDY}")
    if not mode.weakness:
        return replace(result, critical_stress=math.inf)

    shape = mode.shape if state.specimen or mode.wave.any() else mode.shape - mode.shape.mean(axis=0)
    at_slots, field = bricks.gathering(mode.wave) @ shape, None
    if fields:
        field = np.zeros((ndim, *body.grid.shape), np.float32)
        window = state.specimen.window if state.specimen else tuple(map(slice, body.grid.shape))
        part = field[(slice(None), *window)]
        part[...] = _field(bricks, at_slots)[tuple(map(slice, part.shape))]
    return replace(
        result,
        critical_stress=applied / mode.weakness,
        wave=mode.wave * body.grid.shape / whole.grid.shape,
        mode=field,
        warnings=(*result.warnings, *_mode_warnings(body, bricks, at_slots)),
    )


def buckle(
    phase: Any,
    materials: Mapping[int, Material],
    load: Load,
    *,
    boundary: str = "auto",
    spacing: Sequence[float] | None = None,
    tolerance: float | None = None,
    device: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """The stress at which an image buckles, if its solids stay elastic.

    Args:
        phase: A 2D or 3D image of whole-number labels, or of each voxel's share of label 1, from 0 to 1.
        materials: The material of each label. Only their elastic constants count.
        load: A `Uniaxial`, `Strain` or `History`. Its direction and sign count, and its size does not.
        boundary: As in `deform`. Without platens, the mode may be longer than the image.
        spacing: The voxel's edges, in any one unit. By default the image's coordinates give them.
        tolerance: The relative error to aim for, on these voxels; 1e-3 by default.
        device: "cpu", "cuda", or "auto" for a GPU if one works. It solves the stresses; modes are found on the CPU.
        settings: The other fields of `Solver`.

    Returns:
        `critical_stress`, which is positive, in the unit of `young`; the `mode`, as each voxel's displacement along
        each `axis`; its `wave`, in waves per box; `converged` and `iterations`. The stress is infinite if nothing
        buckles before the solid's strain reaches 10 %. What did not converge is NaN, with a warning.

    Example:
        >>> column, push = np.ones((8, 240), int), uq.Uniaxial(direction=(0, 1), strain=-0.01)
        >>> found = uq.buckle(column, {1: uq.Elastic(young=200, poisson=0)}, push, boundary="platens")
        >>> round(float(found.critical_stress), 2)  # Euler gives 0.731.
        0.72
    """
    solver = Solver(tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance, **settings)
    load, body = checked_load(load), body_of(phase, materials, spacing, boundary)
    result = solve_buckling(body, load, solver, device, fields=True)
    seams = seam_warnings(body.image, body.moduli) if is_wrapped_unasked(phase, boundary) else []
    for message in filter(None, [result.failure, *seams, *result.warnings, *image_warnings(body)]):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result.dataset(body.grid)
