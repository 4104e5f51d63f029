"""Grey voxels whose whole stress–strain curve changes continuously from one phase's to the other's.

In `grey_materials`, one phase lends its flow curve, so the strength jumps between two solids and has no derivative.
Here the same power mean is taken of the phases' uniaxial stresses at equal strain. With a void, both rules agree.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy  # Its subpackages load on first use.

from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.mixing import grey_materials, mixed
from uqengine.mechanics.materials.solids import J2, flow_pieces, kinematic_modulus
from uqkernels.arrays import Array

_EXPONENT = 0.5
"""That of `grey_materials`, so that each curve starts with the modulus of its grey level."""
_LAST_PLASTIC_STRAIN = 1.0
_FURTHER_KNOTS = 5


def _corners(material: Material) -> tuple[Array, Array]:
    """The strains and stresses at the corners of a plastic solid's uniaxial curve, from first yield on."""
    pieces = flow_pieces(material)
    last_start, *last_line = pieces[-1]
    plastic, intercepts, slopes = np.array([*pieces, (last_start + _LAST_PLASTIC_STRAIN, *last_line)]).T
    stresses = intercepts + (slopes + kinematic_modulus(material)) * plastic
    return plastic + stresses / material.young, stresses


def uniaxial_stress(material: Material, strains: Array) -> Array:
    """Under a rising load."""
    elastic = material.young * strains
    return np.minimum(elastic, np.interp(strains, *_corners(material))) if flow_pieces(material) else elastic


@dataclass(frozen=True, eq=False)
class MixedCurves:
    assignment: Assignment
    """Label k holds the share k/levels of the second phase."""
    strains: Array
    """The knots of every curve: zero, first yield, and on."""
    stresses: Array
    """[level, knot]."""

    @cached_property
    def _slopes(self) -> Array:
        """∂σ/∂φ at fixed strain, as [level, knot]."""
        return np.asarray(np.gradient(self.stresses, 1 / (len(self.stresses) - 1), axis=0, edge_order=2))

    def plastic_work_slopes(self, levels: Array, mises: Array, plastic_strain: Array) -> Array:
        """The derivative of the plastic work by the share φ, at fixed plastic strain, for points in these states.

        It is that of the area under the curve up to the point's equivalent strain, less that of the elastic energy.
        """
        young, young_slope = (table[levels, 1] / self.strains[1] for table in (self.stresses, self._slopes))
        elastic_strain = mises / np.where(young > 0, young, np.inf)
        strain = np.minimum(elastic_strain + plastic_strain, self.strains[-1])
        knot = np.searchsorted(self.strains[1:-1], strain)
        beyond, low, high = strain - self.strains[knot], self._slopes[levels, knot], self._slopes[levels, knot + 1]
        areas = scipy.integrate.cumulative_trapezoid(self._slopes, self.strains, initial=0)[levels, knot]
        areas += beyond * (low + (high - low) * beyond / np.diff(self.strains)[knot] / 2)
        return np.asarray(areas - young_slope * elastic_strain**2 / 2)


def _with_curve(grey: Material, strains: Array, stresses: Array) -> J2:
    """From the points of a curve, of which the first is that of first yield."""
    plastic = strains - stresses / grey.young
    plastic[0] = 0
    rising = np.flatnonzero(np.diff(np.maximum.accumulate(plastic)) > 0) + 1
    points = np.column_stack([plastic, np.maximum.accumulate(stresses)])[rising]
    return J2(young=grey.young, poisson=grey.poisson, yield_stress=stresses[0], hardening=points)


@lru_cache(maxsize=4)
def mixed_curves(first: Material, second: Material, levels: int) -> MixedCurves:
    """At least one phase must be a `J2`."""
    knots = np.concatenate([_corners(material)[0] for material in (first, second) if flow_pieces(material)])
    if first.young and second.young:  # The mean of two straight pieces is then curved.
        knots = np.append(knots, np.geomspace(knots.min(), _LAST_PLASTIC_STRAIN, _FURTHER_KNOTS + 2)[1:-1])
    knots = np.sort(np.append(0.0, knots))
    strains = knots[np.append(True, np.diff(knots) > 1e-6 * knots[1:])]
    pairs = zip(uniaxial_stress(first, strains), uniaxial_stress(second, strains), strict=True)
    stresses = np.column_stack([mixed(*pair, np.linspace(0, 1, levels + 1), _EXPONENT) for pair in pairs])
    greys = grey_materials(first, second, levels).materials
    between = {k: _with_curve(greys[k], strains[1:], stresses[k, 1:]) for k in range(1, levels)}
    return MixedCurves(Assignment(materials={0: first, **between, levels: second}), strains, stresses)
