"""Preparing a scan for segmentation: finding the specimen, correcting its grey values, and choosing the threshold."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.ndimage

from uqengine.errors import InputError
from uqengine.scans.checks.artefacts import cupping_warnings, end_plate_warnings, is_only_a_rim, third_phase_warnings
from uqengine.scans.checks.quality import byte_order_warnings, threshold_warnings
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.io.region import Region
from uqengine.scans.legacy import Conventions
from uqengine.scans.segmentation.bands import Bands, find_bands
from uqengine.scans.segmentation.drift import Drift, find_drift
from uqengine.scans.segmentation.extent import Mask, Solid, core, find_mask, in_patches, inner_box, without_specks
from uqengine.scans.segmentation.histogram import Histogram, histogram
from uqengine.scans.segmentation.rule import Rule, choose_rule, grey_rule
from uqengine.scans.segmentation.sign import with_right_sign
from uqengine.scans.segmentation.survey import Survey, coherence, sampled_blocks
from uqengine.scans.segmentation.thin_walls import ThinWalls, find_thin_walls
from uqengine.scans.segmentation.thresholds import otsu, phases_of, reliable_threshold, valley
from uqkernels.arrays import Array

UNFILLED = "the specimen does not fill the box"
_MOST_MASKS, _MOST_BANDS = 2, 3
_COMMON = 0.15
"""Of the specimen. Otsu's threshold goes astray only beside a rarer phase, or in a very uneven one."""


@dataclass(frozen=True)
class Examined:
    region: Region
    """Its voxels are NaN where they are not material."""
    found: Histogram
    """Of the specimen."""
    rule: Rule | None
    """None if the labels are kept."""
    warnings: list[str] = field(default_factory=list)
    inner_crop: list[tuple[int, int]] | None = None
    """In the file's voxels, if the specimen does not fill the box."""
    specimen: tuple[Survey, Array] | None = None
    """The survey and its cells inside, if the scan has two even phases and the threshold is ours to choose."""
    thin_walls: ThinWalls | None = None


def _blanked(values: Array, outside: Array) -> Array:
    return np.where(outside, np.nan, values.astype(np.result_type(values, np.float32)))


def _within(survey: Survey, cells: Array) -> Region:
    return survey.region.treated(lambda values, first: _blanked(values, ~survey.spread(cells, first, values.shape)))


def _unmasked(survey: Survey, mask: Mask) -> Region:
    def blank(values: Array, first: int) -> Array:
        same = values == mask.value
        if mask.where is not None:
            same = in_patches(same) & survey.spread(mask.where, first, values.shape)
        return _blanked(values, same)

    return survey.region.treated(blank, reach=1)


def _is_padding(values: Array, ranges: tuple[tuple[float, float], ...]) -> Array:
    return np.asarray(np.any([(values >= low) & (values <= high) for low, high in ranges], axis=0))


def _without_masks(survey: Survey) -> tuple[Survey, list[str]]:
    """With the names of what was blanked."""
    names, padding = [], survey.region.padding
    if survey.found.counts.sum() < math.prod(survey.region.voxels):
        survey, names = Survey(survey.region.treated(lambda values, _: _blanked(values, np.isinf(values)))), ["NaN"]
    if padding and _is_padding(survey.values, padding).sum() > 0 and len(survey.found.values) > 2:
        survey = Survey(survey.region.treated(lambda values, _: _blanked(values, _is_padding(values, padding))))
        names.append("the file's padding")
    for _ in range(_MOST_MASKS):
        if survey.is_tiny or survey.found.is_labelled or not (mask := find_mask(survey)):
            break
        survey = Survey(_unmasked(survey, mask))
        names.append(f"a mask of the value {mask.value:g}")
    return survey, names


def _without_outliers(survey: Survey, options: ScanOptions) -> Survey:
    sample, found = Histogram.of(survey.values[survey.material]), survey.found
    phases = phases_of(sample, options.solid == "bright", coherence(survey.pairs(), 0.03) > 0.7)
    if phases is None or (phases.low <= found.values[0] and found.values[-1] <= phases.high):
        return survey
    survey.region.notes.append(f"outliers, outside {phases.low:.4g} to {phases.high:.4g}, count with the nearer phase")
    mend = phases.clipped if options.partial_volume else phases.without_outliers
    return Survey(survey.region.treated(lambda values, _: mend(values)))


def _denoised(width: float, values: Array, _: int) -> Array:
    """What is not material stays so, and does not leak into its neighbours."""
    smooth = partial(scipy.ndimage.gaussian_filter, sigma=width, output=np.float32)
    if (material := np.isfinite(values)).all():
        return np.asarray(smooth(values.astype(np.float32)))
    weights = smooth(material.astype(np.float32))
    return _blanked(smooth(np.where(material, values, 0).astype(np.float32)) / weights.clip(min=1e-6), ~material)


def _levelled(drift: Drift | Bands, along: int, values: Array, first: int) -> Array:
    places = [np.arange(n) + (first if axis == along else 0) for axis, n in enumerate(values.shape)]
    return drift.levelled(values, places)


def _without_bands(survey: Survey) -> Survey:
    for _ in range(0 if survey.is_tiny or survey.found.is_labelled else _MOST_BANDS):
        if not (bands := find_bands(survey, survey.found.medians(otsu(survey.found)), to_level=True)):
            break
        survey.region.notes.append(f"{bands.description}, which was levelled")
        survey = Survey(survey.region.treated(partial(_levelled, bands, survey.region.along)))
    return survey


def with_true_greys(region: Region, options: ScanOptions) -> tuple[Region, list[str]]:
    """For a scan that is about to be resampled, which would smear a wrong sign and tilt the rings and steps."""
    survey, warnings = with_right_sign(Survey(region))
    return (_without_bands(survey) if options.level_brightness else survey).region, warnings


def _preprocessed(survey: Survey, options: ScanOptions, conventions: Conventions) -> Survey:
    if survey.found.is_labelled and (options.denoise or options.level_brightness):
        raise InputError("denoise and level_brightness need grey values, and this scan is segmented already")
    if options.threshold is None and isinstance(options.solid, str) and not survey.found.is_labelled:
        survey = survey if survey.is_tiny else _without_outliers(survey, options)
    if options.level_brightness and not conventions.trusts_grey_values:
        survey = _without_bands(survey)
    if width := options.denoise:
        survey = Survey(survey.region.treated(partial(_denoised, width), reach=math.ceil(4 * width)))
    if options.level_brightness and (drift := find_drift(survey, survey.material)):
        survey.region.notes.append(f"a drift of {100 * drift.swing:.0f} % of the contrast was levelled")
        survey = Survey(survey.region.treated(partial(_levelled, drift, survey.region.along)))
    return survey


def _solid_in_air(survey: Survey, rule: Rule) -> tuple[Solid, bool] | None:
    """The solid and whether it is porous, if there is air around it."""
    filling = rule.is_solid(survey.values)
    if survey.is_tiny or (filling.any() and Solid.of(filling, survey.places).fills_the_box):
        return None
    if survey.is_coarse:  # The thumbnail may have missed thin members.
        filling = survey.filling(rule.is_solid)
    if not filling.any():
        return None
    region, solid = survey.region, Solid.of(filling, survey.places)
    if not solid.is_in_air(np.multiply(region.spacing, region.shape) / filling.shape):
        return None
    deep = core(solid.hull, 2)
    if survey.is_coarse:  # A cell on the rim may be partly air.
        solid = replace(solid, hull=core(solid.hull))
    return solid, bool(deep.any() and filling[deep].mean() < 0.999)


def _within_air(survey: Survey, rule: Rule, options: ScanOptions) -> tuple[Array, Histogram] | None:
    """The specimen's cells, and the histogram that is to decide the threshold."""
    if (in_air := _solid_in_air(survey, rule)) is None:
        return None
    solid, is_porous = in_air
    deep = core(solid.hull) & survey.material
    if rule.is_grey and options.threshold is None and deep.any():
        region = _within(survey, deep)
        found = histogram(lambda: (slab for _, slab in region.slabs()))
        # Filled pores are brighter than air, so the first threshold may have missed them all.
        threshold = reliable_threshold(found) if is_porous or valley(found) is not None else None
        if threshold is not None and not found.is_labelled:
            bright = found.share_above(threshold)
            is_plausible = (bright if options.solid == "bright" else 1 - bright) > (0.01 if is_porous else 0.1)
            outer = np.ptp(survey.found.medians(rule.threshold or 0))
            if is_plausible and np.ptp(found.medians(threshold)) > 0.1 * outer:
                return solid.hull, found
    # One dense grain is more likely an inclusion. Were it in air, it would have no load path, which warns.
    return (solid.hull, survey.found) if is_porous or solid.spans_the_box else None


def _unfilled(causes: list[str], inside: Array, crop: list[tuple[int, int]] | None) -> str:
    spans = ",".join(f"{start}:{stop}" for start, stop in crop or ())
    remedy = f'crop="inside" takes the largest box within it, {spans}' if crop else "crop it"
    return (
        f"{UNFILLED}: {100 * (1 - inside.mean()):.0f} % is {' or '.join(causes)}, which is treated as void, and so "
        f"lowers the solid fraction and, except between platens, the moduli; {remedy}"
    )


def plainly(region: Region, options: ScanOptions) -> Examined:
    """Treats every voxel as material, and uses Otsu's threshold without checking it."""
    found = histogram(lambda: (slab for _, slab in region.slabs()))
    if found.counts.sum() < math.prod(region.voxels):
        raise InputError("it holds NaN or infinite values, which are not labels; crop them away or replace them")
    return Examined(region, found, None if options.keep_labels else choose_rule(found, options, always_otsu=True))


def labelled_extent(region: Region) -> list[tuple[int, int]] | None:
    """The crop inside an image of several materials, whose surroundings have the label of its corners."""
    survey = Survey(region)
    corners = survey.values[np.ix_(*[[0, -1]] * survey.values.ndim)]
    around = np.sort(corners, axis=None)[corners.size // 2]
    in_air = _solid_in_air(survey, Rule(lambda slab: np.isfinite(slab) & (slab != around), None, ""))
    return region.in_file(inner_box(in_air[0].hull, survey.places)) if in_air else None


def _clear_of_false_valleys(rule: Rule, survey: Survey, inside: Array, found: Histogram, options: ScanOptions) -> Rule:
    """Blurred edges can fill the histogram between the phases, and its deepest dip then lies beside one of them."""
    if survey.is_tiny or options.threshold is not None or not rule.is_grey or rule.threshold is None:
        return rule
    if rule.threshold == (plain := otsu(found)) or not _COMMON < found.share_above(rule.threshold) < 1 - _COMMON:
        return rule
    is_false = is_only_a_rim(sampled_blocks(survey, inside, survey.material), *sorted((plain, rule.threshold)))
    return choose_rule(found, options, always_otsu=True) if is_false else rule


def _artefact_warnings(
    survey: Survey, inside: Array, found: Histogram, threshold: float, options: ScanOptions
) -> list[str]:
    """Warnings about artefacts that give one phase more than one grey value."""
    if found.share_above(threshold) in (0, 1):
        return []
    # Not the user's threshold, which may lie anywhere.
    greys = found.medians(threshold if options.threshold is None else otsu(found))
    remedy = "correct it in the reconstruction, or crop it away" if options.level_brightness else "set level_brightness"
    specimen = survey if inside.all() else Survey(_within(survey, inside))
    if bands := find_bands(specimen, greys):
        return [f"{bands.description}, so no single threshold fits everywhere; {remedy}"]
    if options.threshold is not None:
        return []
    return list(third_phase_warnings(survey, inside, found, threshold, options))


def _with_artefacts_checked(
    examined: Examined, survey: Survey, inside: Array, threshold: float, options: ScanOptions
) -> Examined:
    found, rule = examined.found, examined.rule
    assert rule
    artefacts = _artefact_warnings(survey, inside, found, threshold, options)
    caveats = [*artefacts, *threshold_warnings(survey, inside, found, threshold, options)]
    if not (caveats or options.level_brightness or found.share_above(threshold) in (0, 1)):
        caveats += cupping_warnings(survey, inside, rule, float(np.ptp(found.medians(threshold))))
    examined.warnings.extend(caveats)
    is_decided = options.threshold is not None or options.solid_fraction
    return examined if artefacts or is_decided else replace(examined, specimen=(survey, inside))


def with_thin_walls(examined: Examined, options: ScanOptions, plate_grey: float | None) -> Examined:
    """Corrects the threshold, if blur keeps the walls from reaching the solid's grey."""
    if not examined.specimen or not examined.rule or (threshold := examined.rule.threshold) is None:
        return examined
    is_bright = options.solid == "bright"
    if not (
        walls := find_thin_walls(*examined.specimen, examined.found, threshold, 1 if is_bright else -1, plate_grey)
    ):
        return examined
    examined.warnings.extend(walls.warnings)
    if not walls.is_even:
        return examined
    where = "in the end plates" if walls.is_from_plates else "at their thickest places"
    examined.region.notes.append(
        f"blur dims the thin walls, so the solid's true grey value, {walls.solid_grey:.5g}, was measured {where}"
    )
    return replace(examined, rule=grey_rule(walls.threshold, is_bright, " (corrected for blur)"), thin_walls=walls)


def examine(region: Region, options: ScanOptions, conventions: Conventions, outline_only: bool = False) -> Examined:
    """With `outline_only`, the greys are not judged, which is faster."""
    survey = Survey(region)
    warnings = list(byte_order_warnings(survey)) if options.shape and not survey.is_tiny else []
    if warnings and survey.dtype.kind == "f":
        raise InputError(warnings[0])
    if not warnings and not conventions.trusts_grey_values:
        survey, warnings = with_right_sign(survey)
    survey, causes = _without_masks(survey)
    if causes and len(survey.found.values) == 1:
        raise InputError(f"the scan has only one phase: every voxel holds {survey.found.values[0]:g} or {causes[0]}")
    survey = _preprocessed(survey, options, conventions)
    found, inside = survey.found, ~without_specks(~survey.material)
    if causes and inside.all():
        missing = math.prod(region.voxels) - found.counts.sum()
        warnings.append(f"{missing:,} voxels hold {causes.pop()}, and count as void; replace them if they are solid")

    rule = choose_rule(found, options)
    air = _within_air(survey, rule, options)
    # The hull of a porous solid always falls a little short of a mask.
    if air and (inside.all() or (core(inside, 3) & ~air[0]).mean() > 0.01):
        inside, found, causes = inside & air[0], air[1], [*causes, "air"]
        rule = choose_rule(found, options)
    if not conventions.trusts_grey_values:
        rule = _clear_of_false_valleys(rule, survey, inside, found, options)
    crop = None if inside.all() else region.in_file(inner_box(inside, survey.places))
    if not inside.all():
        warnings.append(_unfilled(causes, inside, crop))
    examined = Examined(survey.region, found, rule, warnings, crop)
    if survey.is_tiny or outline_only:
        return examined
    warnings += end_plate_warnings(survey, inside, rule)
    if rule.is_grey and rule.threshold is not None:
        return _with_artefacts_checked(examined, survey, inside, rule.threshold, options)
    return examined
