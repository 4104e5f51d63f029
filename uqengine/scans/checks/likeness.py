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
GRADED = "the lattice is graded along"
_REMEDY = "find the cells with align (align = true in a study file)"


def _drift(found: Array) -> float:
    """Where the peak of a correlation lies, in cells. Of equal peaks, as a symmetric cell has, the nearest counts."""
    peaks = np.argwhere(found >= 0.85 * found.max())
    lags = (peaks / found.shape + 0.5) % 1 - 0.5
    near = np.linalg.norm(lags - lags[np.linalg.norm(lags, axis=1).argmin()], axis=1) < 0.2
    return float(
        np.linalg.norm(np.average(lags[near], axis=0, weights=found[tuple(peaks[near].T)] - 0.84 * found.max()))
    )


def layers_of(fractions: Array, axis: int) -> Array:
    """The solid fractions of a block's cells, as [layer, cell in the layer]."""
    return np.moveaxis(fractions, axis, 0).reshape(fractions.shape[axis], -1)


def graded_axes(fractions: Array) -> list[int]:
    """The axes along which layers of cells differ by more than their cells' scatter explains, the most graded first.

    `fractions` has each cell's solid fraction. In a single row of cells, the scatter is that about a straight line.
    """
    ranges = {}
    for axis in range(fractions.ndim):
        layers = layers_of(fractions, axis)
        means, count = layers.mean(axis=1), len(layers)
        if layers.shape[1] > 1:
            variance = layers.var(axis=1, ddof=1).mean() / layers.shape[1]
        elif count > 2:
            variance = np.polyfit(np.arange(count), means, 1, full=True)[1].sum() / (count - 2)
        else:
            continue
        if np.ptp(means) > max(_MOST_GRADING * means.mean(), 6 * np.sqrt(variance)):
            ranges[axis] = np.ptp(means)
    return sorted(ranges, key=ranges.__getitem__, reverse=True)


def grading_warnings(block: Array, cells: Sequence[int]) -> list[str]:
    fractions = regridded(block, cells)
    means = {axis: layers_of(fractions, axis).mean(axis=1) for axis in graded_axes(fractions)}
    return [
        f"{GRADED} {AXES[axis]}: the solid fraction of its layers of cells runs from {own.min():.3f} to "
        f"{own.max():.3f}. The part is therefore weaker than its mean cell; run a study, which solves each layer "
        "and their stack"
        for axis, own in means.items()
    ]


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
                f"{fractions.max():.2f}, so some contain air or a plate, unless the lattice is graded; {_REMEDY}, "
                "or crop the scan"
            )
        ]
    if is_lattice and (drift := np.quantile(drifts, 0.75)) > max(_MOST_DRIFT, 1 / min(shape)):
        return [
            f"the cells do not match each other: their pattern shifts by {100 * drift:.0f} % of a cell, so the lattice "
            f"is tilted or has another pitch, and the cells come out too weak; {_REMEDY}"
        ]
    return []
