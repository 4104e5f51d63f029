"""Orientations. Angles are in degrees: one in 2D; in 3D about the fixed x, then y, then z axis."""

from collections.abc import Sequence

import numpy as np

from uqengine.errors import InputError
from uqkernels.arrays import Array


def _about(axis: int, degrees: float) -> tuple[Array, Array]:
    """A rotation and its derivative by the angle."""
    generator = np.cross(np.eye(3), np.eye(3)[axis])
    angle = np.radians(degrees)
    rotation = np.eye(3) + np.sin(angle) * generator + (1 - np.cos(angle)) * generator @ generator
    return rotation, np.radians(1) * generator @ rotation


def rotation_matrix(angles: Sequence[float] | None, ndim: int) -> tuple[Array, list[Array]]:
    """The matrix whose columns are the turned axes, and its derivative by each angle."""
    if angles is None:
        return np.eye(ndim), []
    if len(angles) != (1 if ndim == 2 else 3):
        raise InputError(f"a rotation in {ndim}D takes {'one angle' if ndim == 2 else 'three angles'}")
    if ndim == 2:
        rotation, slope = _about(2, angles[0])
        return rotation[:2, :2], [slope[:2, :2]]
    (x, dx), (y, dy), (z, dz) = (_about(axis, angle) for axis, angle in enumerate(angles))
    return z @ y @ x, [z @ y @ dx, z @ dy @ x, dz @ y @ x]


def uniform_rotations(uniforms: Array, ndim: int) -> Array:
    """Evenly distributed rotations, one for each row of three uniform numbers."""
    first, second, third = uniforms.T
    if ndim == 2:
        cosine, sine = np.cos(2 * np.pi * first), np.sin(2 * np.pi * first)
        return np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), 2, 0)
    # A uniform point on the sphere of unit quaternions.
    pair = np.sqrt([1 - first, first]) * np.exp(2j * np.pi * np.array([second, third]))
    generator = np.cross(np.eye(3), np.stack([pair[0].imag, pair[0].real, pair[1].imag], axis=1)[:, None])
    return np.asarray(np.eye(3) + 2 * pair[1].real[:, None, None] * generator + 2 * generator @ generator)


def principal_lengths(lengthscales: Sequence[float] | None, ndim: int) -> Array:
    if lengthscales is not None and len(lengthscales) != ndim:
        raise InputError(f"a {ndim}D sample needs {ndim} lengthscales, not {len(lengthscales)}")
    return np.ones(ndim) if lengthscales is None else np.array(lengthscales)


def in_space(vectors: Array, axes: int = 1) -> Array:
    """Pads the last `axes` axes with zeros in front, from a 2D grid's two to the kernels' three."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - axes) + [(3 - vectors.shape[-1], 0)] * axes)
