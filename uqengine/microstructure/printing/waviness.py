"""A smooth random displacement, by which struts and walls bow."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uqengine.microstructure.draw import Draw, Gradient, Stream, intensity_of
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.printing.geometry import anchors_of, unsized
from uqengine.microstructure.structures.base import Structure, cells_of, timeless
from uqengine.microstructure.structures.lattices import Lattice, members
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray

_MODES, _POINTS_A_STRUT = np.arange(1, 5), 32
_POINTS_A_LENGTH, _MOST_POINTS = 3, 64


class Bows(NamedTuple):
    """Displacements of unit size on a grid, with the components last."""

    vectors: Array
    by_length: Callable[[Array], float]
    """From a weight w, the derivative of Σ w·vectors by the correlation length."""


def _of_struts(lattice: Lattice, length: float, draw: Draw) -> Bows:
    """Each strut is an independent sum of half sine waves between its nodes, which stay in place."""
    cells = cells_of(lattice, draw.grid.ndim)
    axes = np.tile(np.diff(members(lattice).ends, axis=1)[:, 0] * draw.grid.box / cells, (cells.prod(), 1))
    spans = np.linalg.norm(axes, axis=1, keepdims=True)
    normals = replace(draw, stream=Stream.WAVINESS).normals((len(axes), len(_MODES), draw.grid.ndim))
    normals -= (normals @ axes[..., None]) * (axes / spans**2)[:, None]

    # The spectrum of a Gaussian covariance, scaled to unit variance at mid-span, where only odd modes count.
    rates = -((np.pi / spans) ** 2) * (_MODES**2 - 1) / 2 * length
    amplitudes = np.exp(rates * length / 2)
    amplitudes /= np.linalg.norm(amplitudes[:, ::2], axis=1, keepdims=True)
    slopes = amplitudes * (rates - (amplitudes**2 * rates)[:, ::2].sum(axis=1, keepdims=True))
    waves = np.sin(np.pi * np.outer((np.arange(_POINTS_A_STRUT) + 0.5) / _POINTS_A_STRUT, _MODES))
    vectors, changes = ((waves @ (normals * factors[..., None]))[:, None] for factors in (amplitudes, slopes))
    return Bows(vectors, lambda weight: float(np.sum(weight * changes)))


def _of_walls(length: float, draw: Draw) -> Bows:
    """Each component is a Gaussian random field over the box."""
    points = min(8 * math.ceil(_POINTS_A_LENGTH / length / 8), _MOST_POINTS)
    shape = np.ceil(points * draw.grid.box - 1e-9).astype(int).clip(2)
    coarse = replace(draw, grid=Grid.of(shape, draw.grid.box / shape), free=draw.free and ("length",))
    noise, device = Matern(length=length, nu=math.inf), draw.device
    parts = [intensity_of(noise, replace(coarse, stream=Stream.WAVINESS + axis)) for axis in range(len(shape))]

    def by_length(weight: Array) -> float:
        weights = (device.to_device(weight[..., axis], draw.dtype) for axis in range(len(parts)))
        return sum(part.pull_back(own, 0.0)["length"] for part, own in zip(parts, weights, strict=True))

    return Bows(np.stack([part.factor * device.to_host(part.values) for part in parts], axis=-1), by_length)


def bowed(
    field: DeviceArray, structure: Structure, waviness: float, length: float, reach: float, draw: Draw
) -> tuple[DeviceArray, Callable[[DeviceArray], tuple[DeviceArray, Gradient]]]:
    """The displaced field, which is exact where it is within `reach` of zero, and its adjoint.

    The adjoint turns a weight into that of the field before, and gives the derivatives by both parameters.
    """
    device, grid, shape = draw.device, draw.grid, draw.grid.kernel_shape
    bows = _of_struts(structure, length, draw) if isinstance(structure, Lattice) else _of_walls(length, draw)
    control = np.zeros((*bows.vectors.shape[:3], 3))
    control[..., 3 - grid.ndim :] = waviness * bows.vectors / grid.spacing
    lookup = (
        field.reshape(-1),
        anchors_of(unsized(structure), timeless(draw)),
        device.to_device(control.ravel(), draw.dtype),
        device.to_device(control.shape[:3], np.int32),
        float(reach),
    )
    moved = device.empty(shape, draw.dtype)
    device.launch("displace", shape, draw.dtype, moved.reshape(-1), *lookup)

    def pull_back(weight: DeviceArray) -> tuple[DeviceArray, Gradient]:
        on_field, on_control = device.xp.zeros(grid.size, np.float64), device.xp.zeros(control.size, np.float64)
        device.launch("displace_adjoint", shape, draw.dtype, on_field, on_control, weight.reshape(-1), *lookup)
        on_vectors = device.to_host(on_control).reshape(control.shape)[..., 3 - grid.ndim :] / grid.spacing
        gradient = {"waviness": float(np.sum(on_vectors * bows.vectors))}
        if "waviness_length" in (draw.free or ()):
            gradient["waviness_length"] = waviness * bows.by_length(on_vectors)
        weight[...] = on_field.reshape(shape)
        return weight, gradient

    return moved, pull_back
