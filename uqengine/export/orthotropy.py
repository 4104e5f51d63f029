"""Whether a stiffness is orthotropic in the image's axes, and its orthotropic part."""

import numpy as np
from scipy.special import stdtrit

from uqkernels.arrays import Array

COUPLINGS = np.array([[row != column and max(row, column) > 2 for column in range(6)] for row in range(6)])
"""The entries of a 6×6 stiffness that are zero if the material is orthotropic."""
_NEGLIGIBLE = 0.01
"""A relative coupling term of this size is within the error of the voxels and the solver."""
_LARGEST = 0.15
"""A larger one is kept however uncertain it is, because it changes the response too much."""
_POOLED = 3
"""The twelve variances are unequal, so their pool has the degrees of freedom of fewer terms."""


def relative_couplings(stiffness: Array) -> Array:
    """The twelve terms Cij / √(Cii·Cjj), along the last axis."""
    roots = np.sqrt(np.abs(np.diagonal(stiffness, axis1=-2, axis2=-1))).clip(1e-150)
    return np.asarray((stiffness / roots[..., :, None] / roots[..., None, :])[..., np.triu(COUPLINGS)])


def is_orthotropic(stiffnesses: Array) -> bool:
    """Whether every coupling term is negligible or has zero in its confidence interval, from [sample, 6, 6].

    The twelve intervals hold together with 95 % confidence (Bonferroni). The terms pool their variances, because a
    few samples would otherwise give intervals so wide that they hide a real coupling.
    """
    terms, count = relative_couplings(stiffnesses), len(stiffnesses)
    half_widths = np.zeros(12)
    if count > 1:
        variances = terms.var(axis=0, ddof=1) / count
        half_widths = stdtrit(_POOLED * (count - 1), 1 - 0.025 / 12) * np.sqrt(np.maximum(variances, variances.mean()))
    return bool((np.abs(terms.mean(axis=0)) <= np.clip(half_widths, _NEGLIGIBLE, _LARGEST)).all())


def orthotropic_part(stiffness: Array) -> Array:
    """The couplings are removed from the compliance, so the moduli along the axes stay exactly as they are."""
    compliance = np.where(COUPLINGS, 0, np.linalg.inv(stiffness))
    return np.where(COUPLINGS, 0, np.linalg.inv(compliance))
