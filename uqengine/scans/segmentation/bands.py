"""Sudden changes of brightness: steps between stitched scans, and rings around the axis of rotation.

Either shifts the grey of nearly every voxel in a layer or on a circle. The structure shifts only those at its edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqengine.scans.segmentation.rings import find_rings
from uqengine.scans.segmentation.steps import blended_jumps, seams_of, sudden_jumps
from uqengine.scans.segmentation.survey import Survey, sampled
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array

STEPS, RINGS = "the scan's brightness jumps", "the scan has ring artefacts"
_RING_VOXELS, _RING_SLICES, _RING_EDGE = 2**21, (12, 48), 512


@dataclass(frozen=True)
class Bands:
    """How far the grey of each phase is off, as a function of the layer or of the radius."""

    axes: tuple[int, ...]
    """The one across the layers, or the two of the rings' plane."""
    centre: Sequence[float]
    shifts: Array
    """[layer or radius, dark and bright]"""
    usual: Array
    """The dark and the bright grey."""
    description: str

    def levelled(self, values: Array, places: Sequence[Array]) -> Array:
        """`places` are the voxels' numbers along each axis."""
        grids, contrast = np.ix_(*places), float(np.ptp(self.usual))
        distance = np.sqrt(sum((grids[axis] - at) ** 2 for axis, at in zip(self.axes, self.centre, strict=True)))
        dark, bright = (self.usual + self.shifts).T.astype(np.float32)[:, np.rint(distance).astype(int)]
        return np.asarray(float(self.usual[0]) + (values - dark) * contrast / (bright - dark).clip(min=0.2 * contrast))


def _steps(axis: int, jumps: Array, greys: Array) -> Bands:
    shifts, seams = np.cumsum(jumps, axis=0), seams_of(jumps)
    shifts -= np.median(shifts, axis=0)
    usual = np.nanmedian(greys - shifts, axis=0)
    size = 100 * max(np.abs(jumps[seam].sum(axis=0)).max() for seam in seams) / np.ptp(usual)
    where = f"{AXES[axis]} = {', '.join(str((seam.start + seam.stop) // 2) for seam in seams)}"
    return Bands(
        (axis,), [0], shifts, usual, f"{STEPS} by {size:.0f} % of the contrast at {where}, as between stitched scans"
    )


def _slices(voxels: Sequence[int], axis: int, edge: int) -> list[Array]:
    """Evenly spaced across this axis, and at most `edge` wide."""
    places = [np.arange(min(n, edge)) + max(n - edge, 0) // 2 for n in voxels]
    count = int(np.clip(_RING_VOXELS * len(places[axis]) / np.prod([*map(len, places)]), *_RING_SLICES))
    places[axis] = np.unique(((np.arange(count) + 0.5) * voxels[axis] / count).astype(int))
    return places


def find_bands(survey: Survey, greys: tuple[float, float], to_level: bool = False) -> Bands | None:
    """The clearest artefact. `greys` are the typical dark and bright values. Levelling also needs the outer rings."""
    voxels, contrast = survey.region.voxels, greys[1] - greys[0]
    axes, edge = range(len(voxels)), max(voxels) if to_level else _RING_EDGE
    by_layer = [[np.arange(voxels[axis]) if other == axis else survey.places[other] for other in axes] for axis in axes]
    by_slice = [_slices(voxels, axis, edge) for axis in axes] if len(voxels) == 3 else []
    samples = sampled(survey.region, [*by_layer, *by_slice])
    layers = [np.moveaxis(samples[axis], axis, 0).reshape(voxels[axis], -1) for axis in axes]
    for axis in axes[::-1]:
        if found := sudden_jumps(layers[axis], contrast):
            return _steps(axis, *found)
    for axis in range(len(by_slice))[::-1]:
        if rings := find_rings(np.moveaxis(samples[len(voxels) + axis], axis, 0), contrast):
            plane = tuple(other for other in axes if other != axis)
            centre = [float(at + by_slice[axis][other][0]) for other, at in zip(plane, rings[0], strict=True)]
            where = ", ".join(f"{AXES[other]} = {at:g}" for other, at in zip(plane, centre, strict=True))
            words = f"{RINGS} of up to {100 * np.abs(rings[1]).max() / contrast:.0f} % of the contrast around {where}"
            return Bands(plane, centre, rings[1], np.array(greys), words)
    for axis in axes[::-1]:
        if found := blended_jumps(layers[axis], contrast):
            return _steps(axis, *found)
    return None
