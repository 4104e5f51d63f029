"""Warnings about a scan that is not just two uniform phases: a third phase, cupping, and end plates."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from uqengine.scans.io.options import ScanOptions
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.rule import Rule
from uqengine.scans.segmentation.steps import levels_of
from uqengine.scans.segmentation.survey import Survey, sampled_blocks
from uqengine.scans.segmentation.thresholds import valley
from uqengine.voxels.grid import AXES, member_width
from uqkernels.arrays import Array

CUPPING, END_PLATES = "as in cupping from beam hardening", "an end plate"
_LEAST_PHASE = 0.02
"""Of the specimen."""
_MOST_CUPPING, _SHELLS = 0.15, 5
_LEAST_MEMBERS = 5


def _has_few_members(solid: Array) -> bool:
    """Across it. One of them may then cover most of a face, or make the rim brighter, by chance."""
    return bool(solid.size ** (1 / solid.ndim) < _LEAST_MEMBERS * member_width(solid if solid.mean() < 0.5 else ~solid))


def _hidden_split(found: Histogram, side: Array, contrast: float, least_gap: float) -> float | None:
    """The valley between two phases that lie on one side of the threshold, at least so many contrasts apart."""
    part, total = found.where(side), found.counts.sum()
    # Blurred edges leave a long tail, beside which two close peaks would merge.
    for tail in (0.001, 0.03, 0.1):
        peaks = part.where((part.values > part.quantile(tail)) & (part.values < part.quantile(1 - tail)))
        if peaks.counts.sum() < part.counts.sum() / 2 or (floor := valley(peaks)) is None:
            continue
        above = part.share_above(floor)
        is_common = min(above, 1 - above) * part.counts.sum() > _LEAST_PHASE * total
        if is_common and np.ptp(part.medians(floor)) > least_gap * contrast:
            return floor
    return None


def is_only_a_rim(blocks: Array, low: float, high: float) -> bool:
    """Whether the greys between these lie only at edges, as those of walls along the grid's axes do."""
    size, between = (1, *[5] * (blocks.ndim - 1)), (blocks > low) & (blocks <= high)
    at_edges = scipy.ndimage.maximum_filter(blocks > high, size) & scipy.ndimage.maximum_filter(blocks <= low, size)
    inner = (slice(None), *[slice(2, -2)] * (blocks.ndim - 1))  # Beyond a face may lie either phase.
    at_edges, between = at_edges[inner], between[inner]
    return bool(at_edges[between].sum() >= 0.93 * between.sum())


def _away_from(solid: Array) -> Array:
    """Out of reach of its blur, and of the blocks' faces, beyond which may lie more of it."""
    return ~np.asarray(scipy.ndimage.maximum_filter(solid, (1, *[5] * (solid.ndim - 1)), mode="constant", cval=True))


def _is_only_faint_walls(blocks: Array, level: float, threshold: float) -> bool:
    """Whether all that is between these, away from the bright solid, is under three voxels thick."""
    dim = (blocks > level) & _away_from(blocks > threshold)
    if not dim.any():
        return False
    dim &= blocks > (np.nanquantile(blocks, 0.2) + np.quantile(blocks[dim], 0.9)) / 2
    return bool(scipy.ndimage.minimum_filter(dim, (1, *[3] * (blocks.ndim - 1))).sum() < 0.01 * dim.sum())


def _dim_level(blocks: Array, threshold: float, contrast: float) -> float | None:
    """Midway to a phase below the threshold that is too thin or blurred to make a peak. The solid is bright."""
    size, solid = (1, *[3] * (blocks.ndim - 1)), blocks > threshold
    is_far = _away_from(solid | np.isnan(blocks))
    far = scipy.ndimage.uniform_filter(np.nan_to_num(blocks), size)[is_far]
    if len(far) < 1000:
        return None
    low, void, high = np.quantile(far, [0.08, 0.4, 0.75])
    is_clipped = np.mean(blocks[is_far] == blocks[is_far].min()) > 0.2  # Then only its upper side shows the noise.
    noise = 1.5 * (high - void) if is_clipped else void - low
    dim = far[far > void + max(6 * noise, 0.05 * contrast)]
    if len(dim) < max(0.01 * blocks.size, 0.06 * solid.sum()):
        return None
    return float(void + np.quantile(dim, 0.9)) / 2


def third_phase_warnings(
    survey: Survey, inside: Array, found: Histogram, threshold: float, options: ScanOptions
) -> Iterator[str]:
    sign, contrast = 1 if options.solid == "bright" else -1, float(np.ptp(found.medians(threshold)))
    blocks, solid = sampled_blocks(survey, inside, survey.material), (found.values > threshold) == (sign > 0)
    # Thin and thick members of one solid may make two peaks, but close ones.
    splits = (_hidden_split(found, ~solid, contrast, 0.02), _hidden_split(found, solid, contrast, 0.6))
    others = [at for at in splits if at is not None and not is_only_a_rim(blocks, *sorted((threshold, at)))]
    cause = "the scan's histogram shows three phases"
    if not others and (dim := _dim_level(sign * blocks, sign * threshold, contrast)) is not None:
        others = [sign * dim]
        cause = "the scan has three phases, or members too faint for the threshold"
    if options.partial_volume:  # Its shares keep faint walls.
        others = [at for at in others if not _is_only_faint_walls(sign * blocks, sign * at, sign * threshold)]
    if others:
        shares = (found.share_above(level) for level in (threshold, others[0]))
        used, unused = (share if sign > 0 else 1 - share for share in shares)
        yield (
            f"{cause}: the threshold {threshold:.5g} gives a solid fraction of {used:.3f}, and {others[0]:.5g} would "
            f"give {unused:.3f}; look at the picture from `uqengine inspect`, then give threshold"
        )


def _outward_rise(values: Array, squares: Array, contrast: float) -> tuple[float, bool]:
    """How much brighter the solid is at a squared radius of 1 than at 0, in contrasts, if it rises steadily.

    Also whether its members grow thicker outwards, which brightens them too.
    """
    shells = np.array_split(np.argsort(squares), _SHELLS)
    found = levels_of((values[shell] for shell in shells), contrast)
    if np.isnan(found.share).any():
        return 0.0, False
    middles = np.array([squares[shell].mean() for shell in shells])
    bright = found.greys[:, 1] / np.median(np.diff(found.greys))
    (rise, start), shares = np.polyfit(middles, bright, 1), np.polyfit(middles, found.share, 1)
    is_graded = np.polyval(shares, middles[-1]) > 1.25 * np.polyval(shares, middles[0])
    return 0.0 if np.std(bright - start - rise * middles) > 0.2 * rise else float(rise), bool(is_graded)


def cupping_warnings(survey: Survey, inside: Array, rule: Rule, contrast: float) -> Iterator[str]:
    if _has_few_members(rule.is_solid(survey.values) & survey.material):
        return
    cells = np.nonzero(inside & survey.material)
    values, points = survey.values[cells], np.array([*map(np.take, survey.places, cells)], float)
    offsets = (points - points.mean(axis=1, keepdims=True)) ** 2
    for first, second in itertools.combinations(offsets, 2):
        squares = (first + second) / max(np.quantile(first + second, 0.995), 1)
        rise, is_graded = _outward_rise(values, squares, contrast)
        if is_graded or rise < _MOST_CUPPING:
            continue
        # A lattice that is graded along one axis grows brighter in one direction only.
        sectors = (first >= second, first < second)
        if all(_outward_rise(values[part], squares[part], contrast)[0] > rise / 2 for part in sectors):
            yield (
                f"the scan's brightness drifts by {100 * rise:.0f} % of the contrast from the middle to the rim, "
                f"{CUPPING}, so the members in the middle come out too thin; set level_brightness"
            )
            return


def _plated_ends(solid: Array, inside: Array) -> tuple[int, int] | None:
    """The first and the last layer between the plates across axis 0, if there is a plate."""
    columns = inside.sum(axis=0) > len(inside) / 3
    areas = inside.reshape(len(inside), -1).sum(axis=1)
    layers = np.flatnonzero(areas > 0.5 * areas.max())
    if len(layers) < 12 or not columns.any():
        return None
    shares = (solid & inside).reshape(len(inside), -1).sum(axis=1) / areas.clip(1)
    middle = shares[layers[len(layers) // 4 : -len(layers) // 4]]
    if middle.min() == 0 or middle.mean() > 0.65:
        return None
    ends, plates, least = [], 0, 0.95 if _has_few_members(solid) else 0.5
    for order in (slice(None), slice(None, None, -1)):
        # Column by column, since a plate may be tilted. Its outermost cells may be blurred into the air.
        depths = np.cumsum(inside[order], axis=0)
        cover = max(
            (solid[order] & inside[order] & (depths == depth)).any(axis=0)[columns].mean() for depth in (1, 2, 3)
        )
        numbers = layers[order]
        if cover > least and (cover > max(0.8, 1.25 * middle.max()) or cover > 2 * middle.max()):
            numbers, plates = numbers[np.argmax(shares[numbers] <= 0.75 * middle.max() + 0.25) + 1 :], plates + 1
        ends.append(int(numbers[0]))
    # In a plane image a face is a single line, which may well be all solid. So it takes a plate at each end.
    return (ends[0], ends[1]) if plates >= (2 if solid.ndim == 2 else 1) else None


def end_plate_warnings(survey: Survey, inside: Array, rule: Rule) -> Iterator[str]:
    """Solid faces across several axes are the walls of a closed cell or a tube, and no plates."""
    solid = rule.is_solid(survey.values) & survey.material
    found = {
        axis: ends
        for axis in range(solid.ndim)
        if (ends := _plated_ends(np.moveaxis(solid, axis, 0), np.moveaxis(inside, axis, 0)))
    }
    if len(found) == 1:
        axis, (first, last) = found.popitem()
        box = [(int(survey.places[axis][first]), int(survey.places[axis][last]) + 1)] * solid.ndim
        start, stop = (survey.region.in_file(box) or box)[axis]
        yield (
            f"the scan has {END_PLATES} across {AXES[axis]}, which is included in the solid fraction and the moduli; "
            f"crop {AXES[axis]} to about {start}:{stop} or, for a lattice, find the cells with align"
        )
