"""Steps in brightness between layers of voxels, given as [layer, voxel]. Each layer has its own threshold."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from uqkernels.arrays import Array

_LEAST_VOXELS, _LEAST_PAIRS = 100, 30
_LEAST_JUMP = 0.1
"""Of a phase's grey, in contrasts."""
_BLEND = 3
"""The layers on each side of a seam over which two scans may be blended."""


class Levels(NamedTuple):
    """For each group of voxels. NaN where it does not hold both phases."""

    greys: Array
    """[group, dark and bright], taken on the side of each phase that blurred edges do not reach."""
    thresholds: Array
    share: Array
    """Of the bright phase."""


def levels_of(groups: Iterable[Array], contrast: float) -> Levels:
    rows = []
    for group in groups:
        values, row = np.sort(group[np.isfinite(group)]).astype(float), [np.nan] * 4
        if (count := len(values)) >= _LEAST_VOXELS:
            below = np.arange(1, count)
            split = 1 + np.argmax(np.cumsum(values - values.mean())[:-1] ** 2 / (below * (count - below)))  # Otsu's.
            dark, bright = values[int(0.25 * split)], values[split + int(0.75 * (count - split))]
            if bright - dark > 0.4 * contrast:
                row = [dark, bright, values[split - 1], 1 - split / count]
        rows.append(row)
    table = np.reshape(rows, (-1, 4))
    return Levels(table[:, :2], table[:, 2], table[:, 3])


def seams_of(jumps: Array) -> list[slice]:
    return [seam for (seam,) in scipy.ndimage.find_objects(scipy.ndimage.label(jumps.any(axis=1))[0])]


def sudden_jumps(layers: Array, contrast: float) -> tuple[Array, Array] | None:
    """Where most voxels that keep their phase change together, and too abruptly for a blurred structure.

    Returns:
        The jump from the layer before, and the greys, both as [layer, dark and bright]. None if there is no jump.
    """
    found = levels_of(layers, contrast)
    changes, is_shared = np.full((len(layers), 2), np.nan), np.zeros((len(layers), 2), bool)
    for k in 1 + np.flatnonzero(np.isfinite(found.share[:-1] + found.share[1:])):
        is_bright = layers[k - 1 : k + 1] > found.thresholds[k - 1 : k + 1, None]
        for phase in (0, 1):
            pairs = (layers[k] - layers[k - 1])[(is_bright == phase).all(axis=0)]
            if len(pairs := np.sort(pairs[np.isfinite(pairs)])) >= _LEAST_PAIRS:
                low, changes[k, phase], high = pairs[np.array([1, 3, 5]) * len(pairs) // 6]
                is_shared[k, phase] = low > 0 or high < 0
    padded = np.abs(np.pad(changes, [(2, 2), (0, 0)], constant_values=np.nan))
    nearby = np.max([padded[at:][: len(layers)] for at in (0, 1, 3, 4)], axis=0)
    is_seam = (is_shared & (np.abs(changes) > np.maximum(2.5 * nearby, _LEAST_JUMP * contrast))).any(axis=1)
    if not is_seam.any():
        return None
    # Less what the structure changes from layer to layer there.
    jumps = changes - np.nan_to_num(np.roll(changes, 1, axis=0) + np.roll(changes, -1, axis=0)) / 2
    jumps = np.where(np.isnan(jumps), jumps[:, ::-1], jumps)
    return np.where(is_seam[:, None], jumps, 0), found.greys


def blended_jumps(layers: Array, contrast: float) -> tuple[Array, Array] | None:
    """The same for a change over a few layers, between two runs of layers in which the commoner phase is steady."""
    found = levels_of(layers, contrast)
    if np.isnan(found.share).all():
        return None
    common, jumps = found.greys[:, int(np.nanmedian(found.share) > 0.5)], np.zeros_like(found.greys)
    run = int(np.clip(len(layers) // 6, 8, 40))
    for at in range(run + _BLEND, len(layers) - run - _BLEND + 1):
        before, after = slice(at - _BLEND - run, at - _BLEND), slice(at + _BLEND, at + _BLEND + run)
        scatter = np.maximum(np.ptp(common[before]), np.ptp(common[after]))
        if abs(common[after].mean() - common[before].mean()) > np.maximum(4 * scatter, _LEAST_JUMP * contrast):
            jumps[at] = np.median(found.greys[after], axis=0) - np.median(found.greys[before], axis=0)
    for seam in seams_of(jumps):
        whole, near = jumps[seam].mean(axis=0), slice(seam.start - _BLEND, seam.stop + _BLEND)
        changes = np.nan_to_num(np.diff(common, prepend=common[0])[near])
        jumps[near] = np.outer(changes / (changes.sum() or 1), whole)
    return (jumps, found.greys) if jumps.any() else None
