"""The stresses at which an image buckles, and a safe surface through them.

The inverse of the buckling load factor is the largest eigenvalue of a problem that is linear in the stress, so it is a
convex function of the stress. No stress inside the convex hull of some buckling stresses can therefore buckle.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.spatial

from uqengine.analyses.base import Case
from uqengine.analyses.buckling.solving import solve_buckling
from uqengine.analyses.yield_surface.solving import yield_energy
from uqengine.analyses.yield_surface.states import components, headline_states, matrix_power
from uqengine.analyses.yield_surface.symmetry import CUBIC, symmetries
from uqengine.mechanics.problem.loads import History
from uqengine.mechanics.voigt import COMPONENTS, dyad
from uqkernels.arrays import Array

_SAFE_STRAIN = 0.05
"""Of the solid, as a root mean square. Where nothing buckles, the hull ends at this strain."""
_FAR_BEYOND_YIELD = 1.2
"""As a multiple of the stress at which the solid's mean energy is that of yield, which few lattices reach."""


def buckling_states(ndim: int) -> tuple[Array, int]:
    """The states, and how many of them are always solved. The rest are compressions between those."""
    basic = np.array(list(headline_states(ndim).values()))
    diagonals = [n for n in itertools.product((1, 0, -1), repeat=ndim) if n > (0,) * ndim and np.count_nonzero(n) > 1]
    further = [-dyad((*direction, 0)[:3]) for direction in diagonals]
    further += [np.eye(6)[axis] - basic[-1] for axis in range(3) if ndim == 3]
    return np.array([*-basic, *basic, *further]), 2 * len(basic)


def hull_function(points: Array) -> Callable[[Array], Array]:
    """A function of stresses [n, component] that is proportional to them, and 1 on the convex hull of the points."""
    scaling = matrix_power(points.T @ points, -0.5)
    facets = scipy.spatial.ConvexHull(points @ scaling, qhull_options="QJ").equations
    planes = np.unique((facets[:, :-1] / -facets[:, -1:]).round(6), axis=0) @ scaling
    return lambda stress: np.asarray((stress @ planes.T).max(axis=1))


class Cap(NamedTuple):
    points: Array
    """[state, component]: stresses up to which the image does not buckle."""
    iterations: int
    failure: str
    warnings: list[str]


def solve_cap(case: Case, stiffness: Array, of_loads: Array) -> Cap:
    """The states `of_loads` come last, and are always solved."""
    body, active = case.body, components(case.grid.ndim)
    fixed, basic = buckling_states(case.grid.ndim)
    states, group = np.vstack([fixed, of_loads]), CUBIC[symmetries(body)]
    compliance = np.linalg.inv(stiffness[np.ix_(active, active)])
    energies = np.einsum("ni,ij,nj->n", states[:, active], compliance, states[:, active])
    safe = _SAFE_STRAIN * np.sqrt(body.moduli(body.image).mean() / energies)
    irrelevant = _FAR_BEYOND_YIELD * np.sqrt(yield_energy(body) / energies)

    points, iterations, warnings, solved = np.full(states.shape, np.nan), 0, list[str](), list[tuple[Array, float]]()
    for number, state in enumerate(states):
        factor = next((known for images, known in solved if np.abs(images - state).max(axis=1).min() < 1e-9), None)
        if factor is None and basic <= number < len(fixed):
            bound = 1 / hull_function(points[:number, active])(state[None, active]).item()
            factor = bound if bound >= irrelevant[number] else None
        if factor is None:
            load = History(stress={name: [value] for name, value in zip(COMPONENTS, state, strict=True) if value})
            found = solve_buckling(body, load, case.solver, case.device)
            case.on_step()
            iterations += found.iterations
            if found.failure or not found.critical_stress:
                return Cap(np.zeros(states.shape), iterations, found.failure, list(found.warnings))
            factor = found.critical_stress / abs(state[np.flatnonzero(state)[0]])  # It is that of the first component.
            factor = factor if math.isfinite(factor) else safe[number]
            warnings += found.warnings if factor < irrelevant[number] else ()
            solved.append((group @ state, factor))
        points[number] = factor * state
    return Cap(points, iterations, "", warnings[:1])
