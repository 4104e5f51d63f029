"""The Bloch wave vector at which a periodic body buckles first.

`wave` is that vector in turns of the mode's phase from one copy of the box to the next. With 0 every copy buckles
alike, with ½ they alternate, and near 0 the material shears as a whole.
"""

import itertools
from collections.abc import Callable

import numpy as np

from uqengine.analyses.buckling.modes import Mode
from uqengine.mechanics.solver.prestress import as_matrices
from uqkernels.arrays import Array

LONG_WAVE = 1 / 64
"""Stands for the limit. The critical stress differs from that by the square of this."""
_LEAST_PRESSURE = 0.01
_GAIN = 1.02
"""A step that finds less than this ends the search."""


def long_wave(stiffness: Array, stress: Array, ndim: int) -> tuple[Array, float] | None:
    """The direction n in which the homogenised material first fails to resist a plane wave, and at what load.

    That is where its acoustic tensor n·C·n meets the pressure −n·σ·n. None if there is no pressure in any direction.
    """
    normals = np.array([n for n in itertools.product(range(-4, 5), repeat=ndim) if n > (0,) * ndim], float)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    plane = slice(ndim)
    tensor = as_matrices(as_matrices(stiffness))[plane, plane, plane, plane]
    pressures = -np.einsum("ni,ij,nj->n", normals, as_matrices(stress)[plane, plane], normals)
    pressed = pressures > _LEAST_PRESSURE * np.abs(stress).max()
    if not pressed.any():
        return None
    normals = normals[pressed]
    factors = np.linalg.eigvalsh(np.einsum("nj,ijkl,nl->nik", normals, tensor, normals))[:, 0] / pressures[pressed]
    return normals[factors.argmin()], float(factors.min())


def _name(wave: Array) -> tuple[float, ...]:
    """The same for a wave, its opposite, and those a whole turn away."""
    return max(tuple((0.5 - (0.5 - sign * wave) % 1).round(9) + 0.0) for sign in (1, -1))


def critical_wave_vector(solve: Callable[[Array, float], Mode], box: Array, normal: Array | None, floor: float) -> Mode:
    """Tries the waves of 0 and ½, and those along `normal`. Then it moves from the worst while that gets worse.

    `solve` takes a wave and the inverse load factor to beat. The first mode that does not converge is returned.
    """
    tried: set[tuple[float, ...]] = set()
    best: Mode | None = None

    def attempt(waves: list[Array], gain: float = 1.0) -> bool:
        nonlocal best
        before = max(best.inverse_factor, floor) if best else floor
        for name in map(_name, waves):
            if name in tried or (best and not best.converged):
                continue
            tried.add(name)
            mode = solve(np.array(name), max(best.inverse_factor, floor) if best else floor)
            if not best or not mode.converged or mode.inverse_factor > best.inverse_factor:
                best = mode
        return best is not None and best.inverse_factor > gain * before

    waves = [np.array(corner) for corner in itertools.product((0.0, 0.5), repeat=len(box))]
    if normal is not None:
        along = normal * box / np.abs(normal * box).max()
        waves += [LONG_WAVE * along, along / 4]
    attempt(waves)
    assert best is not None
    step, axes = 0.25, np.eye(len(box))
    while best.inverse_factor > floor and step > 0.1:
        centre = np.round(best.wave / step) * step
        if not attempt([centre + sign * step * axis for axis in axes for sign in (1, -1)], _GAIN):
            # Between a corner and the waves around it, a finer step seldom finds more.
            if not np.any(2 * centre % 1):
                break
            step /= 2
    return best
