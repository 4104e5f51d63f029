"""What a new study file takes from a drawing or a scan: the model, the sizes and the grid."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.alignment.aligning import aligned
from uqengine.alignment.pose import Solid
from uqengine.alignment.recognition import likely_cells
from uqengine.errors import InputError
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.plausibility import model_warnings
from uqengine.microstructure.resampling.model import Resampled, check_grid
from uqengine.microstructure.sampling import draw_shares, match_fraction
from uqengine.microstructure.structures.base import Structure, cell_size
from uqengine.microstructure.structures.surface import Surface
from uqengine.microstructure.structures.tpms import TPMS
from uqengine.scans.checks.likeness import GRADED
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.reading import Reading
from uqengine.scans.segmentation.examination import UNFILLED
from uqengine.voxels.copies import whole_places
from uqengine.voxels.grid import AXES, Grid, correlations, member_width, unpack, voxel_size
from uqengine.voxels.lengths import millimetres_in
from uqkernels.arrays import Array

_VOXELS_PER_MEMBER, _CELL_VOXELS = 8, (48, 128)
"""Across a strut or two walls; and the fewest and the most along a cell."""
_FOAM_VOXELS_PER_MEMBER, _FOAM_VOXELS = 6, {2: 256, 3: 96}
_TRIAL_VOXELS, _MOST_REPEATS, _SAME = 120, 6, 0.95
_MOST_LAYERS, _SIMILAR, _LEAST_GRADING = 12, 0.5, 0.03
"""A graded drawing's layers: the most that are looked for, their least correlation, and the least range of density."""


class Entry(NamedTuple):
    """One line of the file."""

    key: str
    value: Any
    comment: str = ""
    is_active: bool = True
    """If not, it is a suggestion, and is written as a comment."""


@dataclass
class Outline:
    summary: str
    """What the file was found to hold."""
    edges: Array
    """Of a sample's box, in any unit."""
    voxels: int
    """Along the longest of them."""
    member_voxels: float
    """Across a member, on that grid."""
    model: list[Entry]
    is_random: bool = True
    knows_its_drawing: bool = True
    caveats: list[str] = field(default_factory=list)

    @property
    def shape(self) -> list[int]:
        return [max(round(self.voxels * edge / self.edges.max()), 1) for edge in self.edges]


def path_from(folder: Path, path: str | os.PathLike[str]) -> str:
    """As a study file in this folder must name it."""
    whole = Path(path).expanduser().absolute()
    whole = whole.parent.resolve() / whole.name
    try:
        relative = Path(os.path.relpath(whole, folder.resolve()))
    except ValueError:  # Windows has no path from one drive to another.
        relative = whole
    return (whole if str(relative).startswith("~") else relative).as_posix()


def _by(values: Any) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def _cell_voxels(width: float) -> tuple[int, float]:
    """Along a cell and across a member, whose `width` is a fraction of the cell's longest edge."""
    voxels = int(np.clip(8 * np.ceil(_VOXELS_PER_MEMBER / width / 8), *_CELL_VOXELS))
    return voxels, voxels * width


def _table_of(structure: Structure, folder: Path) -> dict[str, Any]:
    table = {"kind": structure.model_dump()["kind"]} | structure.model_dump(exclude_defaults=True)
    return table | ({"mesh": path_from(folder, structure.mesh.path)} if isinstance(structure, Surface) else {})


def _voxelised(surface: Surface) -> tuple[Array, Array]:
    """The edges of its cell in millimetres, and an image of it with equally many voxels along each."""
    edges = np.asarray(cell_size(surface))
    return edges, draw_shares(Model(structure=surface), Grid.of(_TRIAL_VOXELS, edges), 0, "cpu")


def _self_correlations(image: Array) -> list[Array]:
    """Along each axis, for every shift."""
    alike = correlations(image, image)
    return [np.moveaxis(alike, axis, -1)[0, 0] for axis in range(image.ndim)]


def _repeats(along: Array) -> int:
    """How often an image with this correlation repeats. Along an axis on which nothing changes, it is once."""
    fitting = [count for count in range(2, _MOST_REPEATS + 1) if along[_TRIAL_VOXELS // count] > _SAME]
    return max(fitting, default=1) if along.min() < _SAME else 1


def _graded_layers(image: Array, axis: int, along: Array) -> Array | None:
    """The relative density of each layer, if the image has similar layers of different densities along this axis."""
    shifts = {count: round(_TRIAL_VOXELS / count) for count in range(2, _MOST_LAYERS + 1)}
    peaks = {
        count: along[shift]
        for count, shift in shifts.items()
        if along[shift] >= max(_SIMILAR, along[shift - 1], along[shift + 1], along[:shift].min() + 0.1)
    }
    if not peaks:
        return None
    count = max(peaks, key=peaks.__getitem__)
    totals = np.append(0, np.moveaxis(image, axis, 0).mean(axis=(1, 2), dtype=float).cumsum()) / _TRIAL_VOXELS
    layers = count * np.diff(np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(totals)), totals))
    # Layers that end inside a voxel are measured less exactly.
    least = _LEAST_GRADING * (2 if _TRIAL_VOXELS % count else 1)
    return layers if np.ptp(layers) > least * layers.mean() else None


def _grading_caveat(axis: int, layers: Array, is_whole: bool) -> str:
    found = (
        f"the drawing appears to be graded along {AXES[axis]}: the relative density of its {len(layers)} layers runs "
        f"from {layers.min():.3f} to {layers.max():.3f}"
    )
    if not is_whole:
        return f"{found}. The study takes only one cell, which may be far stronger than the part; leave out --pitch"
    return (
        f"{found}. The study takes all layers as one periodic cell, which joins the two ends and gives no result for "
        'each layer. Set boundary = "mirror", and check that `shape` resolves the thinnest layer. To get each layer '
        "too, replace the drawing by a named structure with a `grading`"
    )


def of_drawing(path: str, folder: Path, pitch: Any, unit: str | None) -> Outline:
    surface, found = Surface(mesh=path, unit=unit) if unit else Surface(mesh=path), "one cell"
    edges, image = _voxelised(surface)
    whole, alike = edges, _self_correlations(image)
    graded = {axis: own for axis in range(3) if (own := _graded_layers(image, axis, alike[axis])) is not None}
    counts = [1 if axis in graded else _repeats(along) for axis, along in enumerate(alike)]
    if pitch is None and max(counts) > 1:
        pitch = [float(f"{edge:.7g}") for edge in np.divide(surface.mesh.cell.window.pitch, counts)]
        found = f"{_by(counts)} {'graded columns' if graded else 'cells'}, each"
    elif pitch is None and graded:
        found = "a graded lattice"
    if pitch is not None:
        surface = surface.replace(pitch=pitch)
        edges, image = _voxelised(surface)
    model = Model(structure=surface)
    grid = Grid.of(np.rint(edges / edges.max() * _TRIAL_VOXELS).clip(1).astype(int).tolist())
    cubic = (
        image if grid.shape == image.shape else draw_shares(model, Grid.of(grid.shape, edges / grid.shape), 0, "cpu")
    )
    roughness = f"{edges.max() * 5:.2g} µm" if edges.max() < 20 else f"{edges.max() / 200:.2g} mm"
    entries = [
        Entry("structure", _table_of(surface, folder), "If struts stick out of the cell, add its `pitch` here."),
        Entry("noise", {"length": f"{edges.max() / 15:.2g} mm"}, "The correlation length of a roughness.", False),
        Entry("alpha", roughness, "Its standard deviation. With both lines, raise `samples` to 8 or more.", False),
    ]
    summary = f"a drawing of {found} of {_by(edges)} mm, with a relative density of {image.mean():.3f}"
    outline = Outline(summary, edges, *_cell_voxels(member_width(cubic) / _TRIAL_VOXELS), entries, is_random=False)
    outline.caveats = [_grading_caveat(axis, own, edges[axis] > 0.9 * whole[axis]) for axis, own in graded.items()]
    outline.caveats += model_warnings(model, Grid.of(outline.shape, edges / outline.shape), True)
    return outline


def _reading_entries(scan: xr.DataArray, path: str, folder: Path, options: ScanOptions) -> list[Entry]:
    stated = {name: getattr(options, name) for name in ScanOptions.model_fields if name in options.model_fields_set}
    if isinstance(crop := stated.get("crop"), tuple):  # TOML has no value for an open end.
        stated["crop"] = ",".join(":".join("" if end is None else str(end) for end in span) for span in crop)
    entries = [Entry("scans", [path_from(folder, path)], "Relative to this file. Add the scans of further parts.")]
    entries += [
        Entry(name, value[0] if isinstance(value, tuple) and name in ("bin", "spacing") and len(value) == 1 else value)
        for name, value in stated.items()
    ]
    if not millimetres_in(scan.attrs.get("unit")):
        comment = "The scan states no voxel size with a unit. The results need none, but lengths with units do."
        lacking = [Entry("spacing", 0.05, comment, False), Entry("unit", "mm", "", False)]
        entries += [entry for entry in lacking if entry.key not in stated]
    if not stated.keys() & {"solid_fraction", "threshold"}:
        comment = "If you have weighed it, give its density over the solid's. That fixes the threshold."
        entries.append(Entry("solid_fraction", round(scan.attrs["solid_fraction"], 3), comment, False))
    return entries


def _as_scanned(structure: Structure, cells: xr.DataArray) -> Structure:
    """A named cell, with the size that gives it the scan's solid fraction."""
    fraction, pitch = cells.attrs["solid_fraction"], np.array(cells.attrs["pitch"])
    if isinstance(structure, TPMS):
        form = "network" if "network" in cells.attrs["notes"] else structure.form
        return TPMS(surface=structure.surface, form=form, relative_density=round(fraction, 3))
    model = Model(structure=structure)
    sized = match_fraction(model, fraction, 24, samples=1, partial_volume=True, spacing=pitch.tolist(), device="cpu")
    thickness, unit = sized.parameters["thickness"], millimetres_in(cells.attrs.get("unit"))
    return structure.replace(thickness=f"{thickness * pitch.max() * unit:.3g} mm" if unit else round(thickness, 3))


def of_lattice(path: str, folder: Path, options: ScanOptions, structure: Structure, is_drawing: bool) -> Outline:
    """Unless the structure `is_drawing`, only its kind is known."""
    cells = aligned(path, structure, options.replace(partial_volume=True), either_form=not is_drawing).read()
    return _of_cells(cells, path, folder, options, structure, is_drawing)


def _of_cells(
    cells: xr.DataArray, path: str, folder: Path, options: ScanOptions, structure: Structure, is_drawing: bool
) -> Outline:
    structure, facts = structure if is_drawing else _as_scanned(structure, cells), cells.attrs
    Resampled(scans=[cells], structure=structure)  # It refuses a scan from which no samples can be built.
    table, pitch = _table_of(structure, folder), np.array(facts["pitch"])
    table.pop("cells", None)
    comment = "The drawing." if is_drawing else "The size is estimated from the scan. Replace it with your drawing's."
    entries = [
        Entry("kind", "resampled", "The samples are new cells, built from pieces of the scanned ones."),
        Entry("structure", table, comment),
        Entry("align", True, "Finds the cells, and leaves out the air and any end plates."),
        *_reading_entries(cells, path, folder, options),
    ]
    name = f"{table['surface']} {table.get('form', 'sheet')}" if "surface" in table else table["kind"]
    summary = (
        f"a scan of {whole_places(facts, facts['cells']).sum()} whole {name} cells, each of {_by(pitch)} "
        f"{facts['unit'] or 'voxels'}, with a solid fraction of {facts['solid_fraction']:.3f}. They match that kind of "
        f"cell by {facts['match']:.2f}"
    )
    caveats = [text for text in facts.get("warnings", ()) if GRADED not in text]
    if len(caveats) < len(facts.get("warnings", ())):
        summary += ". The lattice is graded, so each sample will be a stack of its layers"
    width = member_width(cells.values) * min(voxel_size(cells)) / pitch.max()
    return Outline(summary, pitch, *_cell_voxels(width), entries, knows_its_drawing=is_drawing, caveats=caveats)


def _of_foam(scan: xr.DataArray, path: str, folder: Path, options: ScanOptions) -> Outline:
    if "crop" not in options.model_fields_set and any(UNFILLED in text for text in scan.attrs.get("warnings", ())):
        options = options.replace(crop="inside")
        scan = Reading(path, options.replace(partial_volume=True)).with_histogram()[0]
    voxel, width = min(voxel_size(scan)), member_width(scan.values)
    if "bin" not in options.model_fields_set and (merged := int(width / _FOAM_VOXELS_PER_MEMBER)) > 1:
        merged = min(merged, max(min(scan.shape) // _CELL_VOXELS[0], 1))
        options, voxel, width = options.replace(bin=merged) if merged > 1 else options, voxel * merged, width / merged
    voxels = min(int(min(np.multiply(scan.shape, voxel_size(scan))) / voxel + 1e-6), _FOAM_VOXELS[scan.ndim])
    size, unit = float(f"{voxels * voxel:.6g}"), scan.attrs["unit"] or "the scan's unit"
    check_grid(Resampled(scans=[scan], size=size), Grid.of((voxels,) * scan.ndim))
    entries = [
        Entry("kind", "resampled", "The samples are built from small patches of the scan."),
        Entry("size", size, f"A sample's edge, in {unit}. It is {voxels / width:.0f} times the width of a member."),
        *_reading_entries(scan, path, folder, options),
    ]
    summary = (
        f"a scan of {_by(scan.shape)} voxels with a solid fraction of {scan.attrs['solid_fraction']:.3f}. It is "
        "taken as an irregular material, such as a foam. If it is a lattice, give its drawing with --align"
    )
    return Outline(summary, np.ones(scan.ndim), voxels, width, entries, caveats=list(scan.attrs.get("warnings", ())))


def of_scan(path: str, folder: Path, options: ScanOptions, looks_for_cells: bool) -> Outline:
    """It is a lattice if one of the named cells matches it."""
    grey, found = options.replace(partial_volume=True), []
    scan = Reading(path, grey).with_histogram()[0]
    for structure in likely_cells(Solid(unpack(scan)[0], np.array(voxel_size(scan)))) if looks_for_cells else ():
        try:
            found.append((aligned(path, structure, grey).read(), structure))
        except InputError:
            continue
    if not found:
        return _of_foam(scan, path, folder, options)
    cells, structure = max(found, key=lambda entry: entry[0].attrs["match"])
    return _of_cells(cells, path, folder, options, structure, is_drawing=False)
