"""Grey voxels: materials part of the way from label 0 to label 1."""

from functools import lru_cache

import numpy as np

from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.scaling import scaled
from uqengine.mechanics.materials.solids import J2, Elastic

# A voxel that an interface cuts carries less than its share. With this, a coarse octet is about as stiff as a fine one.
_EXPONENT = 2.0


def _mixture(first: Material, second: Material, share: float) -> Material:
    """A power mean of the moduli. The plastic phase, or else the nearer one, lends its curve, scaled to match."""
    weights = np.array([1 - share, share]) * np.array([first.young, second.young]) ** (1 / _EXPONENT)
    young = float(weights.sum() ** _EXPONENT)
    poisson = float(weights @ [first.poisson, second.poisson] / weights.sum())
    nearer_first = (first, second) if share < 0.5 else (second, first)
    plastic = [material for material in nearer_first if isinstance(material, J2)]
    if not plastic:
        return Elastic(young=young, poisson=poisson)
    lender = plastic[0]
    return scaled(lender, young, lender.yield_stress * young / lender.young).replace(poisson=poisson)


@lru_cache(maxsize=4)
def grey_materials(first: Material, second: Material, levels: int) -> Assignment:
    """Label k holds the share k/levels of `second`."""
    between = {k: _mixture(first, second, k / levels) for k in range(1, levels)}
    return Assignment(materials={0: first, **between, levels: second})
