"""The symmetries of a cube that an image has, as they act on stresses."""

import itertools

import numpy as np
import scipy.fft

from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.prestress import as_matrices, with_reflections
from uqengine.voxels.grid import is_grey
from uqkernels.arrays import Array

_TURNS = [
    (order, signs)
    for order in itertools.permutations(range(3))
    for signs in ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1))
]
"""An order of the axes and their signs. Reversing all three signs leaves a stress unchanged."""
_SAME_SHARE = 0.05
"""Two images are equal if no voxel's solid fraction differs by more."""


def _on_stress(order: tuple[int, ...], signs: tuple[int, ...]) -> Array:
    turn = np.eye(3)[list(order)] * np.array(signs)[:, None]
    return np.asarray((turn @ as_matrices(np.eye(6)) @ turn.T)[:, [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]].T)


CUBIC = np.array([_on_stress(*turn) for turn in _TURNS])
"""[operation, 6, 6]: the 24 ways in which the symmetries of a cube transform a stress. The first is the identity."""


def _is_shifted_copy(image: Array, spectrum: Array, other: Array, tolerance: float) -> bool:
    correlation = scipy.fft.irfftn(spectrum * scipy.fft.rfftn(other).conj(), image.shape)
    shift = np.unravel_index(correlation.argmax(), image.shape)
    return bool(np.abs(np.roll(other, shift, range(image.ndim)) - image).max() <= tolerance)


def symmetries(body: Body) -> Array:
    """For each of `CUBIC`, whether it maps the periodic material onto itself, after some shift by whole voxels."""
    body = with_reflections(body, body.boundary.mirrored)
    image, ndim = body.image.astype(np.float32), body.grid.ndim
    spectrum, tolerance = scipy.fft.rfftn(image), _SAME_SHARE if is_grey(body.image) else 0
    spacing, found = np.array(body.grid.spacing), np.zeros(len(CUBIC), bool)
    for number, (order, signs) in enumerate(_TURNS):
        # In plane strain, a mirror across z does nothing.
        if ndim == 2 and (order[2] != 2 or -1 in signs[1:]):
            continue
        turned = image.transpose(order[:ndim])
        if turned.shape != image.shape or not np.allclose(spacing[list(order[:ndim])], spacing):
            continue
        turned = np.flip(turned, tuple(axis for axis in range(ndim) if signs[axis] < 0))
        found[number] = not number or any(
            _is_shifted_copy(image, spectrum, other, tolerance) for other in (turned, np.flip(turned))
        )
    return found
