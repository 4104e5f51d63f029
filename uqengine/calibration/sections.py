"""What a fit of printed struts matches: their cross-sections, family by family, and how these vary along them.

The usual descriptors take a strut that sags or leans for a rough one, and roughness of that size is far too weak.
Here a strut counts for what adds to its compliance: the changes of its area, and the bends of its centre line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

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


def _slicing(lattice: Lattice, shape: tuple[int, ...], struts: int) -> scipy.sparse.csr_array:
    """From the voxels to [moment, strut, slice]: the volume, and then its moments about the drawn centre line."""
    found = nearest_struts(lattice, shape, cells_of(lattice, len(shape)))
    place = (found.along - _SHAFT[0]) / (_SHAFT[1] - _SHAFT[0]) * (_SLICES - 1)
    slices = np.floor(place) + np.array([[0], [1]])  # Each voxel is shared between the two beside it.
    kept = (slices >= 0) & (slices < _SLICES)
    entries = (found.strut * _SLICES + slices.astype(int))[kept], np.nonzero(kept)[1]
    moments = [((1 - np.abs(place - slices)) * arm)[kept].astype(np.float32) for arm in (1, *found.aside.T)]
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
    def term(cls, lattice: Lattice, scans: Sequence[Array], broken: Array) -> Term:
        """The scans lie on the lattice. Their `broken` struts, [scan, strut], are left out."""
        drawn, shape = members(lattice), scans[0].shape
        own = np.resize(drawn.family, broken.shape[1])
        family, slicing = own == np.unique(own)[:, None], _slicing(lattice, shape, len(own))
        if not (counts := family @ (~broken).sum(axis=0)).all():
            names = ", ".join(np.array(drawn.family_names)[counts == 0])
            raise InputError(f"the scans have no whole strut along {names}; check the kind of cell")
        moments = np.stack([(slicing @ scan.ravel()).reshape(-1, len(own), _SLICES) for scan in scans], axis=1)
        volumes = (family @ (moments[0].mean(axis=2) * ~broken).sum(axis=0) / counts)[own]

        lengths = np.resize(np.linalg.norm(drawn.ends[:, 1] - drawn.ends[:, 0], axis=1), len(own))
        areas = volumes * np.prod(cells_of(lattice, len(shape)) / shape) / (lengths * np.ptp(_SHAFT) / (_SLICES - 1))
        gyration = np.sqrt(areas / (4 * np.pi)) if len(shape) == 3 else areas / 12**0.5
        units = np.array([volumes, *[volumes * gyration] * len(shape)])[..., None]
        whole = (moments / units[:, None])[:, ~broken]
        aim = np.concatenate([np.zeros(len(family)), [1], _scatter(whole[0] - 1, whole[1:] @ _BENDS)])
        return Term(1, cls(slicing, family, units, float(np.mean(scans))), Aim(aim, 1.0))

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
