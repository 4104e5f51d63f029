"""Making a stiffness as accurate in its soft modes as in its entries, so that its inverse is accurate too.

Each solved strain's work is within the tolerance. A mix of them whose works nearly cancel keeps their errors:
a shear of a nearly incompressible solid, say, or one that only bends a lattice. So that mix is solved itself, and takes
the place of one of them, until no mix cancels.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from uqkernels.arrays import Array

_MOST_GAIN = 2.5
"""On the errors. An elastic solve stops at least about this far within its tolerance."""
_CLEARLY_SOFTEST = 1 / 12
"""Above this share, swapping in the softest mix can go round in circles. One strain is then freed of all the others."""
_MOST_ROUNDS = 20


def _softest_mix(works: Array, strains: Array, cases: Sequence[int], idle: Array) -> Array | None:
    """Its weights, if it magnifies the errors too much. Strains that are known to be idle need no solve."""
    resisted = [case for case in cases if works[case, case] > 0]
    if len(resisted) < 2:
        return None
    scaled = np.eye(6)[:, resisted] / np.sqrt(np.diag(works)[resisted])
    idle_parts = idle.T @ strains.T @ scaled / np.abs(scaled).max()
    _, sizes, axes = scipy.linalg.svd(np.vstack([idle_parts, np.zeros(len(resisted))]))
    mixes = scaled @ axes[np.count_nonzero(sizes > 1e-9) :].T
    shares, modes = np.linalg.eigh(mixes.T @ works @ mixes)
    if not shares.size or shares[0] * _MOST_GAIN > 1:
        return None
    weights = mixes @ modes[:, 0]
    if shares[0] > _CLEARLY_SOFTEST:
        compliance = mixes @ modes / shares @ (mixes @ modes).T
        weights = compliance[np.argmax(np.diag(compliance) * np.diag(works))]
    return np.asarray(weights / np.linalg.norm(weights @ strains))


def with_soft_modes(
    stiffness: Array, cases: Sequence[int], idle: Array, solve: Callable[[Array, Array, int], Array]
) -> Array:
    """The stiffness, improved among the unit strains `cases`. It is NaN if that fails.

    `solve(strains, weights, case)` solves `strains[case]`, which is the mix of the earlier rows with these weights.
    It returns the work of that stress on each row.
    """
    strains, works = np.eye(6), stiffness.copy()
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(works).all():
            break
        if (weights := _softest_mix(works, strains, cases, idle)) is None:
            inverse = np.linalg.inv(strains)
            found = inverse @ works @ inverse.T
            return np.asarray((found + found.T) / 2)
        case = int(np.argmax(weights**2 * np.diag(works)))
        strains[case] = weights @ strains
        works[case] = works[:, case] = solve(strains, weights, case)
    return np.full((6, 6), np.nan)
