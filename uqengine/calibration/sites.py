"""Descriptors that measure a structure at many sites, and compare the means and variances of those measurements.

A measurement, such as the area of one cross-section, is a weighted sum of the solid shares. So it holds for partial
volumes as for labels, and the blur of a scanner changes it little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from uqengine.calibration.loss import Term
from uqengine.microstructure.descriptors.base import Aim, Descriptor, Phase
from uqkernels.arrays import Array, DeviceArray

_ROWS_A_PLANE = 256


class Statistic(NamedTuple):
    """The weighted mean of zᵀ·form·z over the sites, where z is 1 followed by a site's features."""

    form: Array
    sites: Array
    """The weight of each site."""
    importance: float
    """The loss counts the misfit times this, over `unit`."""
    unit: float = 1.0


def products(first: Array, second: Array | None = None) -> Array:
    """The form whose value is the mean product of like rows, each of which combines features."""
    first = np.atleast_2d(first)
    form = first.T @ (first if second is None else np.atleast_2d(second)) / len(first)
    return np.asarray((form + form.T) / 2)


def with_ones(features: Array) -> Array:
    return np.concatenate([np.ones((*features.shape[:-1], 1)), features], axis=-1)


def at_each_site(form: Array, features: Array) -> Array:
    z = with_ones(features)
    return np.asarray(((z @ form) * z).sum(axis=-1))


@dataclass(eq=False)
class Probes:
    """A sparse matrix from the voxels to sums over them, which is applied on the device."""

    matrix: scipy.sparse.csr_array
    _resident: dict[Any, tuple[DeviceArray, ...]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Probes, (self.matrix,)

    def _product(self, phase: Phase, vector: DeviceArray, transposed: bool) -> DeviceArray:
        device, dtype = phase.device, phase.shares.dtype
        planes = -(-self.matrix.shape[0] // _ROWS_A_PLANE)
        shape = phase.grid.kernel_shape if transposed else (planes, 1, _ROWS_A_PLANE)
        if (key := (device, dtype, transposed)) not in self._resident:
            matrix = self.matrix.T.tocsr() if transposed else self.matrix
            starts = np.pad(matrix.indptr, (0, np.prod(shape) - matrix.shape[0]), "edge")
            parts = (starts, np.int64), (matrix.indices, np.int32), (matrix.data, dtype)
            self._resident[key] = tuple(device.to_device(*part) for part in parts)
        product = device.empty((int(np.prod(shape)),), dtype)
        device.launch("sparse_product", shape, dtype, product, *self._resident[key], vector)
        return product

    def measure(self, phase: Phase) -> Array:
        sums = self._product(phase, phase.shares.reshape(-1), transposed=False)
        return phase.device.to_host(sums)[: self.matrix.shape[0]].astype(float)

    def pull_back(self, phase: Phase, weight: Array) -> None:
        slopes = self._product(phase, phase.device.to_device(weight, phase.shares.dtype), transposed=True)
        phase.add(slopes.reshape(phase.shares.shape))


@dataclass(frozen=True, eq=False)
class SiteStatistics(Descriptor):
    probes: Probes
    readout: Any
    """A linear operator from the probes' sums to the features, site by site."""
    forms: Array
    weights: Array
    """[statistic, site]. Each row sums to 1."""
    importances: Array
    units: Array

    @classmethod
    def term(cls, probes: Any, readout: Any, statistics: Sequence[Statistic], aims: Sequence[float]) -> Term:
        forms, sites, importances, units = map(np.array, zip(*statistics, strict=True))
        weights = sites / sites.sum(axis=1, keepdims=True)
        return Term(1, cls(Probes(probes), readout, forms, weights, importances, units), Aim(np.array(aims), 1.0))

    def value(self, phase: Phase) -> Array:
        z = with_ones((self.readout @ self.probes.measure(phase)).reshape(self.weights.shape[1], -1))
        halves = phase.kept[self] = z @ self.forms
        return np.asarray(np.einsum("js,jsf,sf->j", self.weights, halves, z))

    def scales(self, aim: Aim, grid: object) -> Array:
        return np.asarray(self.importances / self.units)

    def adjoint(self, phase: Phase, weight: Array) -> None:
        on_features = 2 * np.einsum("js,jsf->sf", weight[:, None] * self.weights, phase.kept.pop(self))[:, 1:]
        self.probes.pull_back(phase, self.readout.T @ on_features.ravel())


class CellScatter(NamedTuple):
    """How much the scanned cells differ in their mean thickness, as a variance of its relative excess."""

    form: Array
    """Its mean over a sample's sites is that variance."""
    variance: float
    within: float
    """What the differences between members add to the variance of one cell's mean."""
    cells: int
    thickness: float
    """The change of thickness that would be a relative excess of 1."""


class Measurements(NamedTuple):
    """What a fit is to match, and what else the scans show."""

    term: Term
    scatter: CellScatter
    lower_side: float
    """The correlation between extra material and a shift downwards. It is positive if the lower side is rougher."""
    diameters: Sequence[float] = ()
    """Of each family of struts."""

    @property
    def of_cells(self) -> Term:
        """Describes a sample by the variance of `scatter` alone."""
        own = self.term.descriptor
        assert isinstance(own, SiteStatistics)
        weights = np.full((1, own.weights.shape[1]), 1 / own.weights.shape[1])
        alone = SiteStatistics(own.probes, own.readout, self.scatter.form[None], weights, np.ones(1), np.ones(1))
        return Term(1, alone, Aim(np.array([self.scatter.variance]), 1.0))
