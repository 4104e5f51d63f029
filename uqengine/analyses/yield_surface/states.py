"""The stress states that are solved."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from uqengine.analyses.yield_surface.symmetry import CUBIC
from uqengine.mechanics.voigt import COMPONENTS, TWICE_SHEAR
from uqkernels.arrays import Array

STATES = {
    **{f"{'uniaxial' if number < 3 else 'shear'} {name}": np.eye(6)[number] for number, name in enumerate(COMPONENTS)},
    "hydrostatic": np.array([1.0, 1, 1, 0, 0, 0]),
    "equibiaxial": np.array([1.0, 1, 0, 0, 0, 0]),
}
"""By label. A strength is the multiple of the state at which the material yields."""
_SPECIAL = [(1, 1, 0, 0, 0, 0), (1, -1, 0, 0, 0, 0), (1, 1, -1, 0, 0, 0), (0, 0, 0, 1, 1, 1), (0, 0, 0, 0, 1, 1)]
"""Where the surface of a cubic lattice often has a corner."""
_COUNTS = {2: (24, 24, 16), 3: (96, 72, 40)}
"""How many states are solved for a material without symmetry, an orthotropic one, and a cubic or square one."""
_CANDIDATES = 4000


def components(ndim: int) -> list[int]:
    """Those that can be prescribed. In plane strain, the stress zz is only a reaction."""
    return [0, 1, 2, 3, 4, 5] if ndim == 3 else [0, 1, 5]


def headline_states(ndim: int) -> dict[str, Array]:
    labels = list(STATES)
    return {labels[n]: STATES[labels[n]] for n in (*components(ndim), 6 if ndim == 3 else 7)}


def state_count(ndim: int, symmetry_count: int = 1) -> int:
    least_orthotropic, least_cubic = (4, 12) if ndim == 3 else (2, 4)
    return _COUNTS[ndim][(symmetry_count >= least_orthotropic) + (symmetry_count >= least_cubic)]


def matrix_power(matrix: Array, power: float) -> Array:
    """Of a symmetric positive definite matrix."""
    values, axes = np.linalg.eigh(matrix)
    return np.asarray((axes * values**power) @ axes.T)


@cache
def _even_directions(ndim: int) -> Array:
    """Unit vectors, each as far as possible from those before it.

    The first ones also keep away from each other's images under cubic symmetry, so they suffice for a cubic material.
    """
    is_active = np.isin(np.arange(6), components(ndim))
    group = CUBIC[(np.abs(CUBIC[:, ~is_active][:, :, is_active]) == 0).all(axis=(1, 2))]
    # Kronecker's sequence, unlike a random generator, is the same in every version of NumPy.
    candidates = is_active * ndtri(np.arange(1, _CANDIDATES + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1)
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    first = np.array([*headline_states(ndim).values(), *(_SPECIAL if ndim == 3 else _SPECIAL[1:2])], float)
    chosen = list(first / np.linalg.norm(first, axis=1, keepdims=True))
    to_chosen = np.abs(candidates @ np.transpose(chosen)).max(axis=1)
    to_images = np.abs(candidates @ (group @ np.transpose(chosen))).max(axis=(0, 2))
    while len(chosen) < _COUNTS[ndim][0]:
        chosen.append(candidates[np.argmin(to_chosen + (3 if len(chosen) < _COUNTS[ndim][2] else 0) * to_images)])
        to_chosen = np.maximum(to_chosen, np.abs(candidates @ chosen[-1]))
        to_images = np.maximum(to_images, np.abs(candidates @ (group @ chosen[-1]).T).max(axis=1))
    return np.array(chosen)


def spread_states(stiffness: Array, ndim: int) -> Array:
    """The headline states, and then others of equal elastic energy that cover all directions evenly.

    A lattice can be ten times as strong in one direction as in another. States that were even in stress would mostly
    find its weak directions, and miss the corners of its surface.
    """
    active = components(ndim)
    to_mandel, states = np.sqrt(TWICE_SHEAR[active]), np.zeros((state_count(ndim), 6))
    root = matrix_power(to_mandel[:, None] * stiffness[np.ix_(active, active)] * to_mandel, 0.5)
    states[:, active] = _even_directions(ndim)[:, active] @ root / to_mandel
    states[: len(headline_states(ndim))] = list(headline_states(ndim).values())
    states /= np.abs(states).max(axis=1, keepdims=True)
    return np.where(np.abs(states) < 1e-9, 0, states)
