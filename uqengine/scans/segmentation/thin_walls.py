"""The solid's true grey in a scan whose walls are too thin to reach it.

Blur dims a thin wall, so a threshold midway between the histogram's classes lies too low and the wall comes out too
thick. Blur keeps the mean grey, however, so the solid fraction follows once the solid's own grey is known. That comes
from a fit of  grey = void + contrast · (Gaussian ∗ solid)  to a few blocks of the scan, read at their thickest places.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.survey import Survey, sampled_blocks
from uqengine.voxels.grid import member_width_from
from uqkernels.arrays import Array

_MARGIN = 4
_LEAST_EXCESS, _SLIGHT_EXCESS, _DOUBTFUL_EXCESS = 1.05, 1.12, 1.25
"""The solid fraction at the first threshold, over the true one."""
_WIDEST_MEMBER = 11.0
"""In voxels, which is a wall of 5.5. Wider members keep the first threshold."""
_NARROWEST_MEMBER = 5.8
"""In voxels, as fitted. Thinner walls fit about as well as dimmer ones of this width, so the fit cannot tell them."""
_DEEP_NODES = 0.75
"""The smoothed solid at its thickest places. Nodes that reach this show the solid's grey, however thin the struts."""
_WIDEST_BLUR = 1.5
"""In voxels. The fit has been checked up to here, and for cubic voxels."""
_LEAST_ERROR, _UNRESOLVED_ERROR = 0.04, 0.2
_THICKEST_SHARE = 0.03
_MOST_NOISE, _MOST_UNEVENNESS = 0.2, 0.15
"""As fractions of the contrast: the standard deviation of the noise, and that of the solid's grey beyond it."""


@dataclass(frozen=True)
class ThinWalls:
    solid_grey: float
    threshold: float
    """It gives the solid fraction that the mean grey implies."""
    excess: float
    is_even: bool
    """Whether the solid has one grey. If not, the other fields mean little."""
    is_from_plates: bool
    is_resolved: bool

    @property
    def relative_error(self) -> float:
        """Of the solid fraction. Without plates, half of the correction remains uncertain."""
        if self.is_from_plates:
            return _LEAST_ERROR
        return max(_LEAST_ERROR if self.is_resolved else _UNRESOLVED_ERROR, (self.excess - 1) / 2)

    @property
    def warnings(self) -> list[str]:
        if not self.is_even:
            return [
                (
                    "the scan's solid has no uniform grey value, as with three phases or very thin walls, so the solid "
                    "fraction may be far off; look at the picture from `uqengine inspect`, then give threshold or the "
                    "weighed solid_fraction"
                )
            ]
        if (self.is_resolved and self.excess < _DOUBTFUL_EXCESS) or self.is_from_plates:
            return []
        return [
            (
                "the walls are hardly thicker than the scanner's blur, so the solid's grey value is uncertain and the "
                "solid fraction may be off by 10 % or more; give the weighed solid_fraction, or scan at a finer "
                "resolution"
            )
        ]


def _blurred(blocks: Array, width: float) -> Array:
    return np.asarray(scipy.ndimage.gaussian_filter(blocks, [0, *[abs(width)] * (blocks.ndim - 1)], truncate=3))


def _slopes(blocks: Array) -> Array:
    return np.asarray(np.linalg.norm(np.gradient(blocks, axis=tuple(range(1, blocks.ndim))), axis=0))


def _member_width(solid: Array) -> float:
    """Of blocks, whose faces are no surface."""
    return member_width_from(solid.sum(dtype=float), float(_slopes(_blurred(solid.astype(np.float32), 0.6)).sum()))


def _fitted(greys: Array, guide: Array, inner: tuple[slice, ...], start: Array) -> tuple[Array, Array, float]:
    """The solid within the best level set of `guide`; that level and the blur's width; and the misfit."""
    from scipy.optimize import minimize

    slopes, target = _slopes(guide) + np.float32(1e-3), greys[inner].ravel()

    def solid(level: float) -> Array:
        return np.asarray(np.clip(0.5 + (guide - np.float32(level)) / slopes, 0, 1))

    def misfit(trial: Array) -> float:
        model = _blurred(solid(trial[0]), trial[1])[inner].ravel()
        model -= model.mean()
        contrast = float(model @ target / (model @ model + 1e-9))
        return float(np.std(target - contrast * model))

    settings = {"xatol": 0.01, "maxfev": 50, "initial_simplex": start + np.array([[0, 0], [0.08, 0], [0, 0.3]])}
    best = minimize(misfit, start, method="Nelder-Mead", options=settings).x
    return solid(best[0]), best, misfit(best)


def _deblurred(greys: Array, width: float) -> Array:
    """A few Landweber sweeps, after which thin and thick members have their surface at more nearly one level."""
    sharp = greys
    for _ in range(6):
        sharp = (sharp + 1.8 * _blurred(greys - _blurred(sharp, width), width)).clip(min=0)
    return _blurred(sharp, 0.5)


def _true_greys(greys: Array, inner: tuple[slice, ...]) -> tuple[float, float, bool, bool] | None:
    """Of void and solid, in blocks whose classes have their medians at 0 and 1; and whether it is even and resolved."""
    _, first, _ = _fitted(greys, _blurred(greys, 0.6), inner, np.array([0.5, 0.8]))
    solid, (_, width), misfit = _fitted(greys, _deblurred(greys, first[1]), inner, first)
    if abs(width) > _WIDEST_BLUR or not 0 < solid.mean() < 1:
        return None
    # Places are chosen by their depth. Their own brightness would favour noise, and the rim of a cupped scan.
    depth, model, values = _blurred(solid, 1.3 * max(width, 1))[inner], _blurred(solid, width)[inner], greys[inner]
    thickest = depth >= np.quantile(depth, 1 - _THICKEST_SHARE * solid.mean())
    emptiest = depth <= np.quantile(depth, 0.1 * (1 - solid.mean()))
    void, filled = float(values[emptiest].mean()), model[thickest] - model[emptiest].mean()
    if filled.min() < 0.3:
        return None
    contrast = float(np.median((values[thickest] - void) / filled))
    void -= contrast * float(model[emptiest].mean())
    if contrast <= 0 or (noise := float(values[emptiest].std()) / contrast) > _MOST_NOISE:
        return None
    unevenness = math.sqrt(max((misfit / contrast) ** 2 - noise**2, 0) / solid.mean())
    is_resolved = _member_width(solid) >= _NARROWEST_MEMBER or float(depth[thickest].mean()) > _DEEP_NODES
    return void, void + contrast, unevenness < _MOST_UNEVENNESS, is_resolved


def find_thin_walls(
    survey: Survey, inside: Array, found: Histogram, threshold: float, sign: int, plate_grey: float | None
) -> ThinWalls | None:
    """None unless the threshold makes thin walls too thick. `sign` is 1 for a bright solid, and -1 for a dark one."""
    void, solid = found.medians(threshold)[::sign]
    plain, level = (survey.values - void) / (solid - void), (threshold - void) / (solid - void)
    fraction = np.mean(plain[inside] > level)
    is_sharp = np.mean(np.abs(plain[inside] - 0.5) < 0.2) < 0.15 * fraction
    edges = np.divide(survey.region.spacing, survey.region.bin)
    if is_sharp or edges.max() > 1.2 * edges.min() or not 0 < fraction < 0.6:
        return None
    greys = ((sampled_blocks(survey, inside, plain > level) - void) / (solid - void)).astype(np.float32)
    is_material = np.isfinite(greys)
    greys = np.where(is_material, greys, np.float32(0))
    if not _member_width(_blurred(greys, 0.6) > level) <= _WIDEST_MEMBER:
        return None
    inner = (slice(None), *(slice(_MARGIN, -_MARGIN) if n > 4 * _MARGIN else slice(None) for n in greys.shape[1:]))
    if (true := _true_greys(greys, inner)) is None:
        return None
    greys = greys[is_material]
    (empty, full, is_even, is_resolved), first_fraction = true, float(np.mean(greys > level))
    if (mass := float(greys.mean()) - empty) <= 0:
        return None
    excess, is_from_plates = first_fraction * (full - empty) / mass, False
    if plate_grey is not None:
        # The fit falls short by more as the walls get thinner. A plate beyond that range is of another material.
        ratio = ((plate_grey - void) / (solid - void) - empty) / (full - empty)
        if is_from_plates := 0.87 < ratio < 1.04 + 4 * (excess - 1) ** 2:
            full, excess = empty + ratio * (full - empty), ratio * excess
    if excess <= _LEAST_EXCESS:
        return None
    level = float(np.quantile(greys, 1 - first_fraction / excess))
    solid_grey, threshold = (void + share * (solid - void) for share in (full, level))
    is_resolved = is_resolved or excess < _SLIGHT_EXCESS
    return ThinWalls(solid_grey, threshold, excess, is_even or is_from_plates, is_from_plates, is_resolved)
