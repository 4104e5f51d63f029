"""From a raw scan to the whole cells of its lattice."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.ndimage
import xarray as xr

from uqengine.alignment.lattice import Lattice, find_lattice
from uqengine.alignment.pose import Solid
from uqengine.alignment.selection import Face
from uqengine.errors import InputError, ResultWarning
from uqengine.files import PICTURES, check_output
from uqengine.microstructure.patterns import pattern_of
from uqengine.resources import require_memory
from uqengine.scans.checks.artefacts import CUPPING
from uqengine.scans.checks.fraction_error import FRACTION_ERROR
from uqengine.scans.checks.likeness import graded_axes, grading_warnings
from uqengine.scans.io.options import ScanOptions, without
from uqengine.scans.reading import READING_VERSION, Reading
from uqengine.scans.segmentation.bands import RINGS, STEPS
from uqengine.scans.segmentation.blur import sharpened
from uqengine.scans.segmentation.sign import WRONG_SIGN
from uqengine.voxels.boundary import SCAN_MARK
from uqengine.voxels.copies import COPIES, fill_with_copies, whole_places
from uqengine.voxels.grid import AXES, is_grey, labelled_image, unpack, voxel_size
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array

_OF_THE_SCANNER = (STEPS, RINGS, CUPPING, WRONG_SIGN)
"""Words in the warnings about the raw scan that hold for its cells too, where they are harder to see."""
_OR_THIN_WALLS = ". Thin walls in a graded lattice can look the same, and levelling then removes part of the grading"
_PLATE_LAYERS = 3
"""So many layers of a plate must have one grey for it to be the solid's own."""
_OF_THE_FILE = ("crop", "axes", "spacing", "unit", "dataset", "shape", "dtype", "header")


def _resampled(scan: xr.DataArray, lattice: Lattice, bins: Array, dtype: Any) -> xr.DataArray:
    """Linear interpolation, with the scan's resolution and a whole number of bins in each cell."""
    pose, spacing = lattice.pose, np.array(voxel_size(scan))
    voxels = np.rint(pose.pitch / spacing.min() / bins).clip(1).astype(int) * bins
    shape, edges = tuple((lattice.cells * voxels).tolist()), pose.pitch / voxels
    require_memory(scan.nbytes + 6.0 * np.prod(shape), f"aligning {scan.shape} voxels", "crop the scan")
    matrix, offset = pose.turn * edges / spacing[:, None], pose.in_scan(0.5 / voxels) / spacing - 0.5
    values = scipy.ndimage.affine_transform(scan.values, matrix, offset, shape, dtype, order=1, mode="nearest")
    fill_with_copies(values, lattice.whole)
    for (axis, end), reach in lattice.marred.items():
        layers = np.flip(np.moveaxis(values, axis, 0), 0) if end else np.moveaxis(values, axis, 0)
        count = round(reach * voxels[axis])
        layers[:count] = layers[voxels[axis] : voxels[axis] + count] if lattice.cells[axis] > 1 else layers[count]
    fill_with_copies(values, lattice.whole)  # The first copies served to mend faces, and these are of mended cells.
    values = np.flip(values).copy() if lattice.is_mirrored else values
    return labelled_image(values, edges).assign_attrs(unit=scan.attrs.get("unit", ""))


def _plate_grey(raw: xr.DataArray, solid: Solid, lattice: Lattice, sign: int) -> float | None:
    """The grey inside the end plates, right beside the whole cells, where cupping is the same as in them."""
    random, pose, greys = np.random.default_rng(0), lattice.pose, []
    scan = Solid(raw.values, solid.spacing)
    for axis, end in itertools.product(range(raw.ndim), (0, 1)):
        places = random.choice(np.argwhere(lattice.whole), 1000) + random.random((1000, raw.ndim))
        layers = []
        for depth in np.arange(0, 1, solid.spacing.min() / pose.pitch[axis]):
            places[:, axis] = lattice.cells[axis] + depth if end else -depth
            if np.mean(solid.at(pose.in_scan(places)) >= 0.5) > 0.95:
                layers.append(sign * float(np.nanmedian(scan.at(pose.in_scan(places)))))
        # Blur dims two layers or more on each side.
        if len(layers) >= _PLATE_LAYERS + 3:
            greys.append(sign * float(np.median(np.sort(layers)[3:])))
    return float(np.mean(greys)) if greys else None


def _named(faces: Iterable[Face]) -> str:
    *first, last = (f"{'upper' if end else 'lower'} {AXES[axis]}" for axis, end in faces)
    return f"{', '.join(first)} and {last} faces" if first else f"{last} face"


def _notes(lattice: Lattice) -> Iterator[str]:
    if lattice.form:
        yield f'the lattice is a {lattice.form}, so a study needs form = "{lattice.form}"'
    if lattice.is_mirrored:
        yield "the lattice is the structure's mirror image, so x, y and z were reversed, which changes no modulus"
    if lattice.marred:
        faces = _named(lattice.marred)
        yield f"a plate or a cut reaches into the {faces}, whose outer voxels were copied from further in"
    if lattice.cut_layers:
        yield f"the cells beyond the {_named(lattice.cut_layers)} are not whole, and were left out"
    if not lattice.whole.all():
        yield (
            f"{lattice.whole.sum()} cells are whole; the other {np.sum(~lattice.whole)} places of their box hold "
            "copies of the nearest, which cut_cells and studies leave out"
        )


def _facts(raw: xr.DataArray, lattice: Lattice) -> dict[str, Any]:
    facts = {name: raw.attrs[name] for name in ("file_shape", "axes")}
    facts["notes"] = "; ".join(filter(None, [raw.attrs["notes"], *_notes(lattice)]))
    facts |= {"cells": lattice.cells.tolist(), "pitch": lattice.pose.pitch.tolist(), "rotation": lattice.pose.angles}
    facts |= {"corner": lattice.pose.origin.tolist(), "match": lattice.match}
    if not lattice.whole.all():
        facts[COPIES] = np.argwhere(~(np.flip(lattice.whole) if lattice.is_mirrored else lattice.whole)).tolist()
    return facts


def _caveats(raw: xr.DataArray, segmented: xr.DataArray, lattice: Lattice, options: ScanOptions) -> list[str]:
    kinds = (WRONG_SIGN,) if options.level_brightness else _OF_THE_SCANNER
    found = [text for text in segmented.attrs.get("warnings", ()) if any(words in text for words in kinds)]
    if lattice.unlike_layers:
        found.append(
            f"a whole layer of cells was left out at the {_named(lattice.unlike_layers)}, since it differs from "
            "the rest, as where the lattice is graded or a plate reaches into it. The cells do not stand for that "
            "layer; to include it, solve the whole scan between platens"
        )
    if lattice.thin_ends:
        found.append(
            f"the graded lattice continues beyond the {_named(lattice.thin_ends)}, where it is thinnest, but no whole "
            "cell was found there. The part is weaker than the cells that were kept; scan it with finer voxels, or "
            "solve the whole scan between platens"
        )
    return list(dict.fromkeys([*raw.attrs["warnings"], *found]))


@dataclass(frozen=True)
class Aligned:
    """The whole cells of a scan, which are yet to be segmented."""

    reading: Reading
    facts: dict[str, Any]
    is_final: bool
    """They hold the scan's own shares of solid, with nothing left to decide."""
    caveats: list[str]
    """The warnings about the raw scan, and about what was left out of it."""
    mended: list[Face]
    """The faces at which the outer half of each cell is a copy from the next layer."""

    def weighed(self, fraction: float) -> "Aligned":
        options = self.reading.options.replace(solid_fraction=fraction)
        return replace(self, reading=replace(self.reading, options=options))

    def read(self) -> xr.DataArray:
        scan, cells = self._segmented(), self.facts["cells"]
        if COPIES in self.facts:
            whole = whole_places(self.facts, cells)
            if weighed := self.reading.options.solid_fraction:  # That is of the whole cells, without the copies.
                scan = self.weighed(weighed**2 / float(regridded(scan.values, cells)[whole].mean()))._segmented()
            scan = scan.assign_attrs(solid_fraction=float(regridded(scan.values, cells)[whole].mean()))
        told = [words for words in _OF_THE_SCANNER if any(words in text for text in self.caveats)]
        own = [text for text in scan.attrs.get("warnings", ()) if not any(words in text for words in told)]
        caveats = [*self.caveats, *own, *grading_warnings(scan.values, cells)]
        if graded := graded_axes(regridded(scan.values, cells)):
            caveats = [text + _OR_THIN_WALLS * (CUPPING in text) for text in caveats]
        if faces := [face for face in self.mended if face[0] in graded]:
            caveats.append(
                f"at the {_named(faces)}, half a cell was copied from the next layer, which differs because the "
                "lattice is graded. A thin end therefore comes out too strong; solve the whole scan between platens"
            )
        return scan.assign_attrs(warnings=caveats) if caveats else scan

    def _segmented(self) -> xr.DataArray:
        if not self.is_final:
            scan = self.reading.with_histogram()[0]
            return scan.assign_attrs(self.facts, notes="; ".join(filter(None, [self.facts["notes"], scan.notes])))
        scan = self.reading.source
        return scan.assign_attrs(SCAN_MARK | self.facts, solid_fraction=float(scan.mean()))  # type: ignore[no-any-return]


def _holds_shares(scan: xr.DataArray, options: ScanOptions) -> bool:
    is_told = options.threshold is not None or options.solid != "bright" or options.denoise or options.level_brightness
    return not is_told and is_grey(scan.values) and scan.values.min() == 0 and scan.values.max() == 1


def aligned(
    source: Any,
    structure: Any,
    options: ScanOptions,
    picture: Any = None,
    version: int = READING_VERSION,
    either_form: bool = False,
) -> Aligned:
    if picture:
        check_output(picture, PICTURES)
    if options.keep_labels:
        raise InputError("align needs a solid and a void, so not keep_labels")
    reading, rest = Reading(source, options, version=version), without(options, *_OF_THE_FILE)
    raw = reading.unsegmented()
    pattern_of(structure, raw.ndim)  # Refuses a structure without cells before the slow steps.
    shares = _holds_shares(raw, options)
    plainly = without(rest, "bin", "solid_fraction", "partial_volume", "remove_islands", "level_brightness")
    rough = Reading(raw, plainly, version=version, corrects_thin_walls=False)
    segmented, found = (raw, None) if shares else rough.with_histogram()
    solid = Solid(unpack(segmented)[0], np.array(voxel_size(raw)))
    lattice = find_lattice(solid, structure, reading.conventions.cuts_one_box, either_form)
    if picture:
        from uqengine.alignment.picture import save_cuts

        save_cuts(solid, lattice.pose, lattice.whole, raw.attrs["unit"], picture)

    given, facts, caveats = (
        getattr(source, "attrs", {}),
        _facts(raw, lattice),
        _caveats(raw, segmented, lattice, options),
    )
    mended = [(axis, end ^ lattice.is_mirrored) for (axis, end), reach in lattice.marred.items() if reach >= 0.5]
    bins = np.resize(options.bin, raw.ndim)
    if found is not None and not found.is_labelled:
        plate_grey = _plate_grey(raw, solid, lattice, -1 if options.solid == "dark" else 1)
        del segmented, solid
        cells = _resampled(raw, lattice, bins, raw.dtype if raw.dtype.itemsize == 2 else np.float32)
        return Aligned(
            Reading(cells, rest, None, "periodic", version, plate_grey=plate_grey), facts, False, caveats, mended
        )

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
    return Aligned(Reading(cells, rest, boundary="periodic", version=version), facts, is_final, caveats, mended)


def align(scan: Any, structure: Any, *, picture: Any = None, **options: Any) -> xr.DataArray:
    """Finds the lattice in a raw scan, and cuts out its whole cells, without air or end plates.

    Args:
        scan: A segmented image, or whatever `read_scan` reads. Grey values are resampled once, and then segmented.
        structure: The kind of cell, such as an `Octet`, a `TPMS` or a `Surface`. Its thickness need not be right.
        picture: The path of a .png file, to show where the cells were cut.
        options: Those of `read_scan`. A weighed `solid_fraction` is that of the cells.

    Returns:
        The box around the whole cells, on the lattice's axes. If they do not fill it, its other places hold copies of
        them, which the attribute `copies` lists. Its attributes also give, for each axis, the `cells` and their
        `pitch` in the scan's unit; the `rotation`, in degrees about the scan's x, then y, then z; the first cell's
        `corner` in the scan; and the `match`, from 0 to 1. If several orientations fit a symmetric cell, the one
        with the smallest rotation is taken. A scan that matches the structure poorly is refused.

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
