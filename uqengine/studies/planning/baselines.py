"""What a study's samples are set beside: the drawing, and the scans themselves."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.model import box_size
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.resampling.model import Resampled, box_in_scans, scanned_cells
from uqengine.microstructure.structures.base import cells_of, has_cells
from uqengine.microstructure.structures.lattices import as_drawn
from uqengine.studies.study import Study
from uqengine.voxels.grid import Grid, labelled_image, voxel_size
from uqengine.voxels.lengths import millimetres_in
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array

MOST_CELLS = 64
"""Of a coupon's, that are solved."""


def scanned_size(scan: xr.DataArray) -> float | None:
    """Its longest edge in millimetres, if it has a unit."""
    unit = millimetres_in(scan.attrs.get("unit"))
    return unit * float(np.multiply(scan.shape, voxel_size(scan)).max()) if unit else None


def drawing_of(study: Study, size: float | None) -> Model | None:
    """None if the study has none apart from its samples' own structure. `size` is the box's, in millimetres."""
    model, structure = study.model, study.drawing
    own = getattr(model, "structure", None)
    if structure is None and (isinstance(model, Resampled) or (study.calibration and box_size(model))):
        structure = as_drawn(own) if own is not None and has_cells(own) else None
    if structure is None:
        return None
    if has_cells(structure) and has_cells(own) and "cells" not in structure.model_fields_set:
        structure = structure.replace(cells=own.cells)  # type: ignore[union-attr]
    return Model(
        structure=structure, noise=Matern(length=0.1), alpha=0, size=size, grading=getattr(model, "grading", None)
    )


def with_part_numbers(scans: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Cells that follow each other in one scan are of one part. Each other scan is taken as a part of its own."""
    numbered, part, before = [], -1, (None, ())
    for scan in scans:
        source, cell = scan.attrs.get("source"), tuple(scan.attrs.get("cell", ()))
        if not (source == before[0] and () < before[1] < cell):
            part += 1
        numbered.append(scan.assign_attrs(part=part))
        before = source, cell
    return numbered


def spread_evenly(scans: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """At most `MOST_CELLS`. A fixed shuffle, since a stride could pick one row of cells."""
    order = np.argsort(np.random.Philox(0).random_raw(len(scans)))
    return [scans[number] for number in np.sort(order[:MOST_CELLS])]


def scanned_boxes(model: Resampled, grid: Grid) -> tuple[list[xr.DataArray], Array]:
    """The model's scans, in boxes as like its samples' as they allow; and their shape in the samples' voxels."""
    images, tiles = with_part_numbers([scan.image() for scan in model.scans]), []
    if model.structure is None:
        units = [np.array(image.shape) for image in images]
        wanted = np.rint(box_in_scans(model, grid) / model.scans[0].edges).astype(int)
    else:
        units, wanted = [*map(scanned_cells, model.scans)], cells_of(model.structure, grid.ndim)
    taken = np.min([wanted, *units], axis=0)
    shape = np.rint(taken / wanted * grid.shape).astype(int).clip(1)
    for image, counts in zip(images, units, strict=True):
        edges, corners = (
            image.shape / counts * taken,
            np.moveaxis(np.indices(counts // taken), 0, -1).reshape(-1, grid.ndim),
        )
        for corner in corners:
            tile = image[tuple(map(slice, *np.rint([corner * edges, (corner + 1) * edges]).astype(int)))]
            tiles.append(tile.assign_attrs(cell=corner.tolist()) if len(corners) > 1 else tile)
    return spread_evenly(tiles), shape


def resampled_scans(model: Resampled, grid: Grid, partial_volume: bool) -> list[xr.DataArray]:
    """Those boxes, with the samples' voxels."""
    tiles, shape = scanned_boxes(model, grid)

    def on_grid(tile: xr.DataArray) -> xr.DataArray:
        shares = regridded(tile.values, shape.tolist())
        image = labelled_image(
            shares if partial_volume else fullest(shares, 1.0), np.multiply(tile.shape, voxel_size(tile)) / shape
        )
        marks = {} if model.structure is None else {"match": tile.attrs.get("match", 1.0)}
        return image.assign_attrs(tile.attrs | marks, solid_fraction=float(shares.mean()))

    return [*map(on_grid, tiles)]
