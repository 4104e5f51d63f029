"""What a fit of printed struts matches: their cross-sections, family by family, and how these vary along them.

The usual descriptors take a strut that sags or leans for a rough one, and roughness of that size is far too weak.
Here a strut counts for what adds to its compliance: the changes of its area, and the bends of its centre line.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from uqengine.calibration.cells import ScannedStruts
from uqengine.calibration.loss import Term
from uqengine.errors import InputError
from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqengine.microstructure.resampling.regions import nearest_struts
from uqengine.microstructure.structures.base import cells_of
from uqengine.microstructure.structures.lattices import Lattice, members
from uqkernels.arrays import Array

_SLICES, _SHAFT = 7, (0.26, 0.74)
"""Along a strut: how many cross-sections, and where the first and the last lie."""
_LAGS = (0, 2, 4)
_LEAST_VARIANCE = 0.005
_WEIGHT_OF_SCATTER, _WEIGHT_OF_VOLUME = 0.3, 3.0
_WEIGHT_OF_BENDS = 0.4
"""Beside the areas' scatter. A real strut also bows as a whole, which costs it far less than noise that bends it."""
_LINE = np.vander(np.arange(_SLICES), 2)
_BENDS = np.eye(_SLICES) - _LINE @ np.linalg.pinv(_LINE)
"""Takes the straight line out of a row of slices."""


def _slicing(lattice: Lattice, shape: tuple[int, ...], cells: Array) -> scipy.sparse.csr_array:
    """From the voxels to [moment, strut, slice]: the volume, and its moments about the centre line, in cells."""
    found, struts = nearest_struts(lattice, shape, cells), cells.prod() * len(members(lattice).ends)
    place = (found.along - _SHAFT[0]) / (_SHAFT[1] - _SHAFT[0]) * (_SLICES - 1)
    slices = np.floor(place) + np.array([[0], [1]])  # Each voxel is shared between the two beside it.
    kept = (slices >= 0) & (slices < _SLICES)
    entries = (found.strut * _SLICES + slices.astype(int))[kept], np.nonzero(kept)[1]
    moments = [
        ((1 - np.abs(place - slices)) * arm * np.prod(cells / shape))[kept].astype(np.float32)
        for arm in (1, *found.aside.T)
    ]
    parts = [scipy.sparse.csr_array((weights, entries), (struts * _SLICES, len(place))) for weights in moments]
    return scipy.sparse.vstack(parts, format="csr")


def _scatter(excess: Array, bends: Array) -> Array:
    products = [np.mean(excess[:, : _SLICES - lag] * excess[:, lag:]) for lag in _LAGS]
    return np.array([*products, (bends**2).sum(axis=0).mean()])


@dataclass(frozen=True, eq=False)
class Sections(Descriptor):
    """Each family's mean excess r, the volume fraction over the scans', the means of r·r at some lags, and of b².

    r is the area over its family's in the scans, less 1. b is the centre's distance from a straight line, over the
    radius of gyration. To second order, a strut's compliance grows by r² + b².
    """

    slicing: scipy.sparse.csr_array
    family: Array
    """[family, strut]: true for its own."""
    units: Array
    """[moment, strut, 1]."""
    fraction: float

    @classmethod
    def term(cls, lattice: Lattice, scanned: ScannedStruts, shape: tuple[int, ...]) -> Term:
        """For samples of this shape."""
        drawn, cell, sound = members(lattice), scanned.cells[0].shape, scanned.sound
        family = drawn.family == np.unique(drawn.family)[:, None]
        if not (counts := family @ sound.sum(axis=0)).all():
            names = ", ".join(np.array(drawn.family_names)[counts == 0])
            raise InputError(f"the scans have no whole strut along {names}; check the kind of cell")
        slicing = _slicing(lattice, cell, np.ones(len(cell), int))
        moments = np.stack([(slicing @ own.ravel()).reshape(-1, len(drawn.ends), _SLICES) for own in scanned.cells], 1)
        volumes = (family @ (moments[0].mean(axis=2) * sound).sum(axis=0) / counts)[drawn.family]

        thicknesses = np.linalg.norm(drawn.ends[:, 1] - drawn.ends[:, 0], axis=1) * np.ptp(_SHAFT) / (_SLICES - 1)
        areas = volumes / thicknesses
        gyration = np.sqrt(areas / (4 * np.pi)) if len(cell) == 3 else areas / 12**0.5
        units = np.array([volumes, *[volumes * gyration] * len(cell)])[..., None]
        measured = (moments / units[:, None])[:, sound]
        aim = np.concatenate([np.zeros(len(family)), [1], _scatter(measured[0] - 1, measured[1:] @ _BENDS)])

        cells = cells_of(lattice, len(shape))
        slicing = slicing if cells.prod() == 1 and shape == cell else _slicing(lattice, shape, cells)
        fraction = float(np.mean([own.mean() for own in scanned.cells]))
        sections = cls(slicing, np.tile(family, cells.prod()), np.tile(units, (1, cells.prod(), 1)), fraction)
        return Term(1, sections, Aim(aim, 1.0))

    def value(self, phase: Phase) -> Array:
        shares = phase.device.to_host(phase.shares)
        moments = (self.slicing @ shares.ravel()).reshape(len(self.units), -1, _SLICES) / self.units
        excess, bends = phase.kept[self] = moments[0] - 1, moments[1:] @ _BENDS
        means = self.family @ excess.mean(axis=1) / self.family.sum(axis=1)
        return np.concatenate([means, [shares.mean(dtype=float) / self.fraction], _scatter(excess, bends)])

    def scales(self, aim: Aim, grid: object) -> Array:
        weight = _WEIGHT_OF_SCATTER / max(aim.value[len(self.family) + 1], _LEAST_VARIANCE)
        of_scatter = [*[weight] * len(_LAGS), weight * _WEIGHT_OF_BENDS]
        return np.concatenate([np.ones(len(self.family)), [_WEIGHT_OF_VOLUME], of_scatter])

    def adjoint(self, phase: Phase, weight: Array) -> None:
        (excess, bends), families = phase.kept.pop(self), len(self.family)
        of_means = weight[:families] / self.family.sum(axis=1) @ self.family / _SLICES
        on_excess = np.zeros_like(excess) + of_means[:, None]
        for lag, part in zip(_LAGS, weight[families + 1 : -1], strict=True):
            first, second = slice(_SLICES - lag), slice(lag, None)
            on_excess[:, first] += part * excess[:, second] / excess[:, first].size
            on_excess[:, second] += part * excess[:, first] / excess[:, first].size
        on_moments = np.concatenate([on_excess[None], 2 * weight[-1] / excess.size * bends]) / self.units
        slopes = on_moments.ravel().astype(phase.shares.dtype) @ self.slicing
        slopes += weight[families] / self.fraction / phase.grid.size
        phase.add(phase.device.to_device(slopes.reshape(phase.shares.shape), phase.shares.dtype))
