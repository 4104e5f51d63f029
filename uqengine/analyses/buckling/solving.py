"""The stress at which an elastic image, in the shape that it has, first buckles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from uqengine.analyses.buckling.bloch import critical_wave_vector, long_wave
from uqengine.analyses.buckling.elements import Elements
from uqengine.analyses.buckling.meshing import buckling_memory, finite_elements
from uqengine.analyses.buckling.modes import Mode, Modes
from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH, solve_warnings
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.solver.prestress import elastic_state, with_reflections
from uqengine.mechanics.solver.scheme import Solver, tolerance_of
from uqengine.mechanics.solver.solving import solve_stiffness
from uqengine.mechanics.solver.tolerance import never_relaxed
from uqengine.resources import working_on
from uqengine.voxels.grid import is_grey, member_width
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import on_host

_LARGEST_STRAIN = 0.1
"""Of the solid, as a root mean square. Beyond it, a theory of small strains has nothing to say."""
_MOST_LOST, _FEWEST_VOXELS = 0.03, 4.0
_SCREENING = 0.02
_REMEDY = "raise max_iterations, or start anew with a looser tolerance"


@dataclass(frozen=True, kw_only=True)
class CriticalState:
    wave: Array
    """The Bloch wave vector, in turns per box. NaN without a mode."""
    critical_stress: float = math.nan
    """Its size, as the load's curve measures it. Infinite if nothing buckles."""
    mode: Array | None = None
    """[axis, x, y, z], if it was asked for and there is one."""
    iterations: int = 0
    failure: str = ""
    warnings: tuple[str, ...] = ()


def _least_inverse_factor(elements: Elements) -> float:
    """That of a mode which needs the largest strain."""
    squares = (elements.stress**2).sum(axis=(1, 2)) / elements.modulus
    return math.sqrt(on_host(squares.sum() / elements.modulus.sum())) / _LARGEST_STRAIN


def _first_mode(elements: Elements, box: Array, normal: Array | None, solver: Solver) -> Mode:
    """With the iterations of all waves."""
    modes, floor, iterations = Modes(elements, solver.max_iterations), _least_inverse_factor(elements), 0

    def screened(wave: Array, rival: float) -> Mode:
        nonlocal iterations
        mode = modes.lowest(wave, _SCREENING, rival)
        iterations += mode.iterations
        return mode

    is_periodic = elements.platen_axis is None
    mode = (
        critical_wave_vector(screened, box, normal, floor) if is_periodic else screened(np.zeros(elements.ndim), floor)
    )
    if mode.converged:
        mode = modes.lowest(mode.wave, min(3 * tolerance_of(solver), _SCREENING), floor, mode.shape)
        iterations += mode.iterations
    return replace(
        mode, iterations=iterations, inverse_factor=mode.inverse_factor if mode.inverse_factor > floor else 0.0
    )


def _field(elements: Elements, at_slots: DeviceArray) -> Array:
    """The displacement of the voxels' centres, at the phase where it is largest, and at most 1."""
    centres = on_host(at_slots.reshape(len(elements.stress), -1, elements.ndim).mean(axis=1))
    centres = (centres * np.exp(-0.5j * np.angle((centres**2).sum()))).real
    field = np.zeros((elements.ndim, *elements.kept.shape), np.float32)
    field[:, on_host(elements.kept)] = centres.T / np.linalg.norm(centres, axis=1).max()
    return field


def _mode_warnings(body: Body, elements: Elements, at_slots: DeviceArray) -> list[str]:
    found = []
    energies = (at_slots.conj() * elements.forces(at_slots)).real.reshape(len(elements.stress), -1).sum(axis=1)
    voxels = float(on_host(energies.sum() ** 2 / (energies**2).sum()))
    if voxels < _FEWEST_VOXELS * 2 ** (elements.ndim - 1):
        found.append(
            f"the buckling mode bends only about {voxels:.0f} voxels, so it belongs to a sliver or a corner, and the "
            "whole structure may carry more load; use finer voxels, or inspect the mode that `buckle` returns"
        )
    if is_grey(body.image) and (width := member_width(body.resident.solid)) < LEAST_MEMBER_WIDTH:
        found.append(
            f"the members are thin, like struts of {width:.1f} voxels or walls of {width / 2:.1f}, and grey voxels "
            "make them too stiff in bending, so the critical stress is too high; use finer voxels"
        )
    return found


def solve_buckling(body: Body, load: Load, solver: Solver, device: str, fields: bool = False) -> CriticalState:
    whole = replace(with_reflections(body, body.boundary.mirrored), device=device)
    size = buckling_memory(whole.grid.size, int(np.count_nonzero(whole.without(whole.voids))), body.grid.ndim)
    with working_on(device, size, f"buckling of {whole.grid.shape} voxels"):
        return _critical_state(body, whole, load, solver, fields)


def _critical_state(body: Body, whole: Body, load: Load, solver: Solver, fields: bool) -> CriticalState:
    """`whole` is the body together with its mirror images."""
    state, ndim = elastic_state(whole, load, solver, whole.device), body.grid.ndim
    result = CriticalState(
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
        elastic = solve_stiffness(whole, never_relaxed(solver), whole.device)
        result = replace(result, iterations=result.iterations + elastic.iterations)
        if elastic.failure:
            return replace(result, failure=elastic.failure)
        if found := long_wave(elastic.stiffness, state.stress_tensor[0], ndim):
            normal, factor = found
            if whole.idle_strains.size and factor * applied < 1e-9 * np.abs(elastic.stiffness).max():
                unbraced = (
                    "nothing braces the solid sideways, so its periodic copies buckle under any load; "
                    "put a column or a wall between platens"
                )
                return replace(result, critical_stress=0.0, warnings=(*result.warnings, unbraced))

    elements, lost = finite_elements(whole, state)
    if not len(elements.stress) or not elements.node_count:  # Loose fibres in tension, or one layer between platens.
        return replace(result, critical_stress=math.inf)
    if lost > _MOST_LOST:
        left_out = (
            f"{100 * lost:.2g} % of the load passes through nearly empty voxels, very soft solids or loose pieces, "
            "which buckling leaves out, so the critical stress may be too high; use finer voxels"
        )
        result = replace(result, warnings=(*result.warnings, left_out))
    if not on_host(elements.stress.any()):
        return replace(result, failure="no voxel is full enough to buckle; use finer voxels")

    mode = _first_mode(elements, whole.grid.box, normal, solver)
    result = replace(result, iterations=result.iterations + mode.iterations)
    if not mode.converged:
        return replace(result, failure=f"the buckling mode did not converge; {_REMEDY}")
    if not mode.inverse_factor:
        return replace(result, critical_stress=math.inf)

    shape = mode.shape if state.specimen or mode.wave.any() else mode.shape - mode.shape.mean(axis=0)
    at_slots, field = elements.gathering(mode.wave) @ shape, None
    if fields:
        field = np.zeros((ndim, *body.grid.shape), np.float32)
        window = state.specimen.window if state.specimen else tuple(map(slice, body.grid.shape))
        part = field[(slice(None), *window)]
        part[...] = _field(elements, at_slots)[tuple(map(slice, part.shape))]
    return replace(
        result,
        critical_stress=applied / mode.inverse_factor,
        wave=mode.wave * body.grid.shape / whole.grid.shape,
        mode=field,
        warnings=(*result.warnings, *_mode_warnings(body, elements, at_slots)),
    )
