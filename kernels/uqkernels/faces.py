"""How a mesh ends along each axis, and the waves that fit between those ends.

A displacement component is a sum of waves α·cos θn + β·sin θn along each axis, with one (α, β) along its own
axis and one along the others. With the pairs below, the Green operator acts on each frequency alone, and is real.
"""

from enum import Enum

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.library import library_of

_COSINE, _SINE = (1.0, 0.0), (0.0, 1.0)


class Ends(Enum):
    """The values are the waves of the normal displacement, and those of the tangential ones."""

    PERIODIC = ((1.0, -1.0), (1.0, 1.0))
    SLIDING = (_SINE, _COSINE)
    """A mirror plane under a load that the mirror leaves alone."""
    GUIDED = (_COSINE, _SINE)
    """A mirror plane under a shear that the mirror reverses."""
    BONDED = (_SINE, _SINE)
    FREE = (_COSINE, _COSINE)


Faces = tuple[Ends, Ends, Ends]
PERIODIC: Faces = (Ends.PERIODIC,) * 3


def node_shape(voxels: tuple[int, ...], faces: Faces) -> Shape:
    nx, ny, nz = (n if ends is Ends.PERIODIC else n + 1 for n, ends in zip(voxels, faces, strict=True))
    return nx, ny, nz


def with_gaps(filling: DeviceArray, materials: Array, faces: Faces) -> tuple[DeviceArray, Array]:
    """Adds a layer without stiffness beyond each pair of faces, so that the periodic stencil leaves them apart."""
    if faces == PERIODIC:
        return filling, materials
    xp, shape = library_of(filling).xp, filling.shape[-3:]
    gaps = [(0, nodes - n) for n, nodes in zip(shape, node_shape(shape, faces), strict=True)]
    if filling.dtype.kind == "f":
        return xp.pad(filling, [(0, 0), *gaps]), materials
    return xp.pad(filling, gaps, constant_values=materials.shape[1]), np.pad(materials, [(0, 0), (0, 1), (0, 0)])


def wave_mixes(ends: Ends, axis: int) -> Array:
    """(α, β) for each component."""
    normal, tangential = ends.value
    return np.array([normal if component == axis else tangential for component in range(3)])


def cross_coupling(faces: Faces) -> float:
    """Bonded and free faces mix the frequencies of different components, so the operator leaves those terms out."""
    return 0.0 if {Ends.BONDED, Ends.FREE} & set(faces) else 1.0


def wave_symbols(voxels: Shape, spacing: Spacing, faces: Faces, length: int) -> Array:
    """2 sin(θ/2)/h, cos(θ/2) and the inverse transform's weight, (3, 3, length), padded with zeros.

    The one-point gradient's symbol is k_x = 2 sin(θx/2) cos(θy/2) cos(θz/2)/hx, and so on. The cosine is
    exactly zero at Nyquist, so that modes without strain are dropped rather than amplified.
    """
    symbols = np.zeros((3, 3, length))
    for axis, (n, h, ends) in enumerate(zip(voxels, spacing, faces, strict=True)):
        if ends is Ends.PERIODIC:
            half_turns, weights = np.arange(n) / n, np.full(n, 1 / n)
        else:
            half_turns, weights = np.arange(n + 1) / (2 * n), np.array([1, *[2] * (n - 1), 1]) / n
        sign = -1 if ends is Ends.SLIDING else 1  # Only there is the tangential wave's slope minus the normal one.
        rows = sign * 2 * np.sin(np.pi * half_turns) / h, np.sin(np.pi * (0.5 - half_turns)), weights
        symbols[axis, :, : len(weights)] = rows
    return symbols
