"""From a raw scan to the whole cells of its lattice."""

import itertools
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import xarray as xr

from uqengine.alignment.extent import Extent, plate_reach
from uqengine.alignment.pose import Pose, Solid, refined, voxels_at
from uqengine.alignment.search import guesses
from uqengine.errors import InputError, ResultWarning
from uqengine.files import PICTURES, check_output
from uqengine.microstructure.patterns import Pattern, pattern_of
from uqengine.resources import require_memory
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.scans.checks.likeness import grading_warnings
from uqengine.scans.io.options import ScanOptions, without
from uqengine.scans.reading import Reading
from uqengine.scans.segmentation.blur import sharpened
from uqengine.voxels.boundary import SCAN_MARK
from uqengine.voxels.grid import AXES, correlations, is_grey, labelled_image, unpack, voxel_size
from uqengine.voxels.regridding import fullest
from uqkernels.arrays import Array

_LEAST_MATCH, _SURE_MATCH, _LEAST_CONTRAST = 0.8, 0.88, 0.4
_LEAST_PITCH = 6
"""In voxels."""
_WAVINESS = 0.02
"""In cells, over the whole lattice."""
_POINTS, _FIRST_POINTS, _MOST_ROUNDS = 400_000, 60_000, 6
_OF_THE_FILE = ("crop", "axes", "spacing", "unit", "dataset", "shape", "dtype", "header")


class Lattice(NamedTuple):
    pose: Pose
    """Its origin is the first whole cell's corner."""
    cells: Array
    match: float
    """The correlation of the mean cell with the pattern."""
    marred: dict[tuple[int, int], float]
    """For faces, by axis and end: how deep they are to be replaced, in cells."""


def _match(extent: Extent, pattern: Pattern, blocks: Array) -> float:
    if extent.contrast < _LEAST_CONTRAST:
        return min(max(extent.contrast, 0), _LEAST_MATCH)
    points, values = extent.points(_POINTS, blocks, 0)
    places = extent.pose.in_cells(points)
    expected = pattern.solid(float(values.mean())).take(voxels_at(places, pattern.voxels))
    bins = voxels_at(places, 12)
    theirs, ours = (np.bincount(bins, field) / np.bincount(bins).clip(1) for field in (values, expected))
    return float(correlations(theirs, ours)[0])


def _evened(pose: Pose, cells: Array, pattern: Pattern) -> Pose:
    """With the drawing's proportions, if bowed struts can explain the difference. Few cells then give a surer pitch."""
    edges = np.ones(len(cells)) if pattern.edges is None else pattern.edges
    pitch = edges * np.average(pose.pitch / edges, weights=cells**2)
    if np.abs((pose.pitch / pitch - 1) * cells).max() > _WAVINESS:
        return pose
    return Pose(pose.turn, pitch, pose.in_scan(cells / 2) - pose.turn @ (pitch * cells / 2))


def _followed(solid: Solid, pattern: Pattern, pose: Pose) -> Lattice:
    """From a guess. Each round reaches further, since the pattern then fits further out."""
    extent, reached = Extent(solid, pattern, pose, 0.2), 0
    for count in [_FIRST_POINTS, *[_POINTS] * _MOST_ROUNDS]:
        if not extent.blocks.any():
            break
        points, values = extent.points(count, extent.blocks, 0.1)
        if len(points) < 100 or not 0 < values.mean() < 1:
            break
        pose = refined(extent.pose, pattern, points, values)
        extent, before = Extent(solid, pattern, pose, float(values.mean())), reached
        reached = extent.blocks.sum()
        if extent.contrast < _LEAST_CONTRAST or reached <= 1.02 * before:
            break
    box = extent.whole_cells()
    cells, blocks = np.diff(box).ravel().clip(0) // 2, np.zeros_like(extent.blocks)
    blocks[tuple(itertools.starmap(slice, box))] = True
    if not cells.all():
        return Lattice(extent.pose, cells, _match(extent, pattern, extent.blocks) if extent.blocks.any() else 0, {})
    pose = _evened(extent.pose.from_corner(box[:, 0] / 2), cells, pattern)
    faces = itertools.product(range(len(cells)), (0, 1))
    marred = {face: reach for face in faces if (reach := plate_reach(solid, pattern, pose, cells, *face))}
    return Lattice(pose, cells, _match(extent, pattern, blocks), marred | dict.fromkeys(extent.marred_faces(box), 0.5))


def find_lattice(solid: Solid, pattern: Pattern, name: str) -> Lattice:
    best = None
    for guess in guesses(solid, pattern):
        if (guess.pitch / solid.spacing.max()).min() < _LEAST_PITCH:
            continue
        found = _followed(solid, pattern, guess)
        best = max(best or found, found, key=lambda one: one.match + 0.1 * one.cells.all())
        if best.match >= _SURE_MATCH and best.cells.all():
            break
    if best is None or best.match < _LEAST_MATCH:
        raise InputError(
            f"no {name} lattice was found in the scan: the best match is {best.match if best else 0:.2f}, where "
            f"{_LEAST_MATCH} is needed; check the kind of cell and which voxels are solid, and that a cell spans "
            f"{_LEAST_PITCH} voxels or more"
        )
    if not best.cells.all():
        pitch = " × ".join(f"{edge:.4g}" for edge in best.pose.pitch)
        raise InputError(f"the scan holds no whole {name} cell, whose pitch is {pitch}; scan more, or crop less")
    return best


def _resampled(scan: xr.DataArray, lattice: Lattice, bins: Array, dtype: Any) -> xr.DataArray:
    """Linear interpolation, with the scan's resolution and a whole number of bins in each cell."""
    pose, spacing = lattice.pose, np.array(voxel_size(scan))
    voxels = np.rint(pose.pitch / spacing.min() / bins).clip(1).astype(int) * bins
    shape, edges = tuple((lattice.cells * voxels).tolist()), pose.pitch / voxels
    require_memory(scan.nbytes + 6.0 * np.prod(shape), f"aligning {scan.shape} voxels", "crop the scan")
    matrix, offset = pose.turn * edges / spacing[:, None], pose.in_scan(0.5 / voxels) / spacing - 0.5
    values = scipy.ndimage.affine_transform(scan.values, matrix, offset, shape, dtype, order=1, mode="nearest")
    for (axis, end), reach in lattice.marred.items():
        layers = np.flip(np.moveaxis(values, axis, 0), 0) if end else np.moveaxis(values, axis, 0)
        count = round(reach * voxels[axis])
        layers[:count] = layers[voxels[axis] : voxels[axis] + count] if lattice.cells[axis] > 1 else layers[count]
    return labelled_image(values, edges).assign_attrs(unit=scan.attrs.get("unit", ""))


@dataclass(frozen=True)
class Aligned:
    """The whole cells of a scan, which are yet to be segmented."""

    reading: Reading
    facts: dict[str, Any]
    is_final: bool
    """They hold the scan's own shares of solid, with nothing left to decide."""

    def weighed(self, fraction: float) -> "Aligned":
        options = self.reading.options.replace(solid_fraction=fraction)
        return replace(self, reading=replace(self.reading, options=options))

    def read(self) -> xr.DataArray:
        scan = self._segmented()
        graded = grading_warnings(scan.values, self.facts["cells"])
        return scan.assign_attrs(warnings=[*scan.attrs.get("warnings", ()), *graded]) if graded else scan

    def _segmented(self) -> xr.DataArray:
        if not self.is_final:
            scan = self.reading.with_histogram()[0]
            return scan.assign_attrs(self.facts, notes="; ".join(filter(None, [self.facts["notes"], scan.notes])))
        scan = self.reading.source
        return scan.assign_attrs(SCAN_MARK | self.facts, solid_fraction=float(scan.mean()))  # type: ignore[no-any-return]


def _holds_shares(scan: xr.DataArray, options: ScanOptions) -> bool:
    is_told = options.threshold is not None or options.solid != "bright" or options.denoise or options.level_brightness
    return not is_told and is_grey(scan.values) and scan.values.min() == 0 and scan.values.max() == 1


def aligned(source: Any, structure: Any, options: ScanOptions, picture: Any = None) -> Aligned:
    if picture:
        check_output(picture, PICTURES)
    if options.keep_labels:
        raise InputError("align needs a solid and a void, so not keep_labels")
    raw, rest = Reading(source, options).unsegmented(), without(options, *_OF_THE_FILE)
    pattern, shares = pattern_of(structure, raw.ndim), _holds_shares(raw, options)
    plainly = without(rest, "bin", "solid_fraction", "partial_volume", "remove_islands", "level_brightness")
    segmented, found = (raw, None) if shares else Reading(raw, plainly).with_histogram()
    solid = Solid(unpack(segmented)[0], np.array(voxel_size(raw)))
    lattice = find_lattice(solid, pattern, type(structure).__name__)
    if picture:
        from uqengine.alignment.picture import save_cuts

        save_cuts(solid, lattice.pose, lattice.cells, raw.attrs["unit"], picture)

    given = getattr(source, "attrs", {})
    facts = {name: raw.attrs[name] for name in ("file_shape", "axes", "notes")}
    facts |= {"cells": lattice.cells.tolist(), "pitch": lattice.pose.pitch.tolist(), "rotation": lattice.pose.angles}
    facts |= {"corner": lattice.pose.origin.tolist(), "match": lattice.match}
    if lattice.marred:
        faces = " and ".join(f"{'upper' if end else 'lower'} {AXES[axis]}" for axis, end in lattice.marred)
        mended = f"a plate or a cut reaches into the {faces} face, whose outer voxels were copied from further in"
        facts["notes"] = "; ".join(filter(None, [facts["notes"], mended]))
    bins = np.resize(options.bin, raw.ndim)
    if found is not None and not found.is_labelled:
        del segmented, solid
        cells = _resampled(raw, lattice, bins, raw.dtype if raw.dtype.itemsize == 2 else np.float32)
        return Aligned(Reading(cells, rest, boundary="periodic"), facts, is_final=False)

    cells = _resampled(segmented, lattice, bins, np.float32)
    # Interpolating smears the surface by a sixth of a voxel squared, which would stiffen the shares.
    keeps_shares = shares or (options.partial_volume and not options.solid_fraction)
    cells = cells.copy(data=sharpened(cells.values, 6**-0.5) if keeps_shares else fullest(cells.values, 1.0))
    rest = without(rest, "threshold", "solid").replace(partial_volume=shares or options.partial_volume)
    is_final = not (options.solid_fraction or options.remove_islands or max(options.bin) > 1)
    facts |= {"solid": given.get("solid", segmented.attrs.get("solid", "its own shares"))} if is_final else {}
    if FRACTION_ERROR in (known := segmented.attrs | given) and not options.solid_fraction:
        # That was of the whole scan, air and all.
        facts[FRACTION_ERROR] = known[FRACTION_ERROR] * float(cells.mean() / segmented.mean())
    return Aligned(Reading(cells, rest, boundary="periodic"), facts, is_final)


def align(scan: Any, structure: Any, *, picture: Any = None, **options: Any) -> xr.DataArray:
    """Finds the lattice in a raw scan, and cuts out its whole cells, without air or end plates.

    Args:
        scan: A segmented image, or whatever `read_scan` reads. Grey values are resampled once, and then segmented.
        structure: The kind of cell, such as an `Octet`, a `TPMS` or a `Surface`. Its thickness need not be right.
        picture: The path of a .png file, to show where the cells were cut.
        options: Those of `read_scan`. A weighed `solid_fraction` is that of the cells.

    Returns:
        The largest box of whole cells, on the lattice's axes. Its attributes give, for each axis, the `cells` and their
        `pitch` in the scan's unit; the `rotation`, in degrees about the scan's x, then y, then z; the first cell's
        `corner` in the scan; and the `match`, from 0 to 1. Of equivalent poses it takes the smallest rotation.
        A poor match is refused.

    Example:
        >>> grid = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.2)
        >>> lines = np.arange(85) % 20 < 5
        >>> found = uq.align(np.pad(lines | lines[:, None], 9), grid)
        >>> found.attrs["cells"], np.round(found.attrs["pitch"]).tolist()
        ([4, 4], [20.0, 20.0])
    """
    cells = aligned(scan, structure, ScanOptions(**options), picture).read()
    for message in cells.attrs.get("warnings", ()):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return cells
