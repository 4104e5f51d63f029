"""Whether the cells that were cut from a scan match each other."""

from collections.abc import Sequence

import numpy as np

from uqengine.voxels.grid import AXES, correlations
from uqengine.voxels.regridding import regridded
from uqkernels.arrays import Array

_VOXELS, _MOST_CELLS = 32, 200
_ALIKE, _MOST_DRIFT = 0.5, 0.02
_MOST_GRADING = 0.12
"""Of the mean solid fraction, between layers of cells. Beam hardening alone makes about half of this."""
_REMEDY = "find the cells with align (align = true in a study file)"


def _drift(found: Array) -> float:
    """Where the peak of a correlation lies, in cells. Of equal peaks, as a symmetric cell has, the nearest counts."""
    peaks = np.argwhere(found >= 0.85 * found.max())
    lags = (peaks / found.shape + 0.5) % 1 - 0.5
    near = np.linalg.norm(lags - lags[np.linalg.norm(lags, axis=1).argmin()], axis=1) < 0.2
    return float(
        np.linalg.norm(np.average(lags[near], axis=0, weights=found[tuple(peaks[near].T)] - 0.84 * found.max()))
    )


def grading_warnings(block: Array, cells: Sequence[int]) -> list[str]:
    """Layers of cells that differ by more than the cells within them explain."""
    fractions = regridded(block, cells)
    for axis, count in enumerate(cells):
        layers = np.moveaxis(fractions, axis, 0).reshape(count, -1)
        if min(layers.shape) < 2:
            continue
        means, standard_error = layers.mean(axis=1), np.sqrt(layers.var(axis=1, ddof=1).mean() / layers.shape[1])
        if np.ptp(means) > max(_MOST_GRADING * means.mean(), 6 * standard_error):
            return [
                f"the lattice is graded along {AXES[axis]}: its layers of cells are {means.min():.3f} to "
                f"{means.max():.3f} solid. A study gives the mean cell, and the part is weaker than that; crop the "
                "scan to like layers, or solve all of it between platens"
            ]
    return []


def mismatch_warnings(cells: Sequence[Array]) -> list[str]:
    """The parts of an irregular solid have no pattern in common, and pass unless some are empty or full."""
    if len(cells) < 2 or min(cells[0].shape) < 8:
        return []
    fractions = np.array([cell.mean(dtype=float) for cell in cells])
    shape = np.minimum(cells[0].shape, _VOXELS).tolist()
    small = [regridded(cell, shape) for cell in cells[:: 1 + len(cells) // _MOST_CELLS]]
    middle = np.argsort([cell.mean() for cell in small])[len(small) * 2 // 3]
    found = [correlations(cell, small[middle]) for number, cell in enumerate(small) if number != middle]
    drifts = [_drift(one) for one in found if one.max() > _ALIKE]
    usual, is_lattice = np.quantile(fractions, 0.7), len(drifts) > len(found) / 4
    unlike = fractions < usual / 10
    if is_lattice:
        unlike = (fractions < 0.6 * usual) | (fractions > 1.5 * usual)
    if unlike.any():
        return [
            (
                f"the cells do not match each other: their solid fraction ranges from {fractions.min():.2f} to "
                f"{fractions.max():.2f}, so some contain air or a plate; {_REMEDY}, or crop the scan"
            )
        ]
    if is_lattice and (drift := np.quantile(drifts, 0.75)) > max(_MOST_DRIFT, 1 / min(shape)):
        return [
            f"the cells do not match each other: their pattern shifts by {100 * drift:.0f} % of a cell, so the lattice "
            f"is tilted or has another pitch, and the cells come out too weak; {_REMEDY}"
        ]
    return []
