"""The properties of a voxel that holds two phases: one rule of mixtures, the power mean."""

from functools import lru_cache
from typing import Any

import numpy as np

from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.scaling import scaled
from uqengine.mechanics.materials.solids import J2, Elastic
from uqkernels.arrays import DeviceArray
from uqkernels.library import library_of

SERIES = -1.0
"""The exponent for phases in series (Reuss). In parallel (Voigt), as in the solver's partial volumes, it is 1."""
_MERGED = 0.5
"""For merged or smoothed voxels, which interfaces cut in all directions. With it, a coarse octet is about as stiff as a
fine one."""


def mixed(first: float, second: float, share: Any, exponent: float) -> DeviceArray:
    """The power mean of a property, where `share` is the volume fraction of the `second` phase."""
    if exponent < 0 and not (first and second):  # In series, any part of an insulator blocks the voxel.
        where = library_of(share).xp.where
        return where(share == 0, first, where(share == 1, second, 0.0))
    return ((1 - share) * first**exponent + share * second**exponent) ** (1 / exponent)


def _mixture(first: Material, second: Material, share: float) -> Material:
    """The flow curve is that of the plastic phase (of two, the more abundant), scaled like the modulus."""
    young = float(mixed(first.young, second.young, share, _MERGED))
    weights = np.array([1 - share, share]) * np.array([first.young, second.young]) ** _MERGED
    poisson = float(weights @ [first.poisson, second.poisson] / weights.sum())
    nearer_first = (first, second) if share < 0.5 else (second, first)
    plastic = [material for material in nearer_first if isinstance(material, J2)]
    if not plastic:
        return Elastic(young=young, poisson=poisson)
    lender = plastic[0]
    return scaled(lender, young, lender.yield_stress * young / lender.young).replace(poisson=poisson)


@lru_cache(maxsize=4)
def grey_materials(first: Material, second: Material, levels: int) -> Assignment:
    """Label k has the volume fraction k/levels of `second`."""
    between = {k: _mixture(first, second, k / levels) for k in range(1, levels)}
    return Assignment(materials={0: first, **between, levels: second})
