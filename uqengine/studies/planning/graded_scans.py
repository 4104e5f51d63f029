"""Recognising that a study's scans are graded, and cutting them into stacks of cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.calibration.cells import is_aligned
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.resampling.scanned import rejoined
from uqengine.microstructure.stack import FittedStack, ResampledStack, Stack
from uqengine.microstructure.structures.base import cells_of, has_cells, plain_cell
from uqengine.scans.checks.likeness import GRADED, graded_axes, layers_of
from uqengine.store.schema import Layout
from uqengine.studies.planning.baselines import MOST_CELLS, with_part_numbers
from uqengine.studies.study import Study
from uqengine.voxels.copies import COPIES, whole_places
from uqengine.voxels.grid import AXES, Grid, labelled_image, voxel_size
from uqengine.voxels.regridding import fullest, regridded, smoothed
from uqkernels.arrays import Array

_LEAST_COLUMNS = 4
_LEAST_LIKENESS = 0.7
"""The correlation between two scans' profiles, above which they are taken to be graded alike."""


class Block(NamedTuple):
    """One scan, as a box of cells."""

    image: xr.DataArray
    whole: Array
    """True for each cell that is no copy."""
    fractions: Array
    """The solid fraction of each cell."""

    @classmethod
    def of(cls, image: xr.DataArray, cells_in_piece: Any = 1) -> "Block":
        """`cells_in_piece` is the number of cells along each axis in each piece from which the image was joined."""
        pieces = [1] * image.ndim if "cell" in image.attrs else image.attrs.get("cells", [1] * image.ndim)
        whole = np.kron(whole_places(image.attrs, pieces), np.ones(np.broadcast_to(cells_in_piece, image.ndim), bool))
        return cls(image, whole, regridded(image.values, whole.shape))

    def profile(self, axis: int, slices: int = 1) -> Array:
        """The solid fraction of the whole cells along the axis, with so many `slices` in each layer."""
        whole = np.repeat(self.whole, slices, axis)
        fractions, weights = layers_of(regridded(self.image.values, whole.shape), axis), layers_of(whole, axis)
        return np.asarray(np.average(fractions, axis=1, weights=weights | ~weights.any(axis=1, keepdims=True)))

    @property
    def graded_axes(self) -> list[int]:
        """Cells that the user has cut may reach into end plates or air. Those make both ends differ from the middle."""
        axes = graded_axes(self.fractions)
        if is_aligned(self.image):
            return axes
        ends = {axis: self.profile(axis) for axis in axes}
        return [axis for axis, own in ends.items() if abs(own[-1] - own[0]) > 0.7 * np.ptp(own)]


@dataclass(frozen=True)
class GradedScans:
    study: Study
    boxes: Sequence[xr.DataArray]
    """The scans as they were read. A calibration cuts them into boxes of the model's size."""
    blocks: Sequence[Block]
    axes: Sequence[int]
    """Along which they are graded, the most graded first."""
    is_older_store: bool
    """Whether the store already holds mean cells."""

    @property
    def axis(self) -> int:
        return self.axes[0]

    @property
    def layers(self) -> int:
        return int(self.blocks[0].whole.shape[self.axis])

    @property
    def _cells(self) -> Array:
        """Along each axis of the model's box."""
        return cells_of(getattr(self.study.model, "structure", None), len(self.study.shape))

    @cached_property
    def obstacle(self) -> str:
        """Why the samples cannot be stacks, with the remedy. It is empty if they can."""
        study, fit = self.study, self.study.calibration
        if not study.stack:
            return "the study has stack = false; remove that"
        if self.is_older_store:
            return "this store was begun with mean cells; run the study into a new store"
        if study.design or (fit and (fit.moduli or fit.strengths)):
            return "a design, or a fit to measured values, needs a single cell; crop the scans to similar layers"
        if fit and not (isinstance(study.model, Model) and study.model.structure.parameters):
            return "the structure has no size that could vary from layer to layer; use a resampled model"
        first, *others = (block.profile(self.axis) for block in self.blocks)
        if any(
            len(other) != len(first) or not np.ptp(other) or np.corrcoef(first, other)[0, 1] < _LEAST_LIKENESS
            for other in others
        ):
            return "the scans differ in their layers or their orientation; give each scan a study of its own"
        if not all(layers_of(block.whole, self.axis).any(axis=1).all() for block in self.blocks):
            return "one layer has no whole cell; crop the scans"
        return ""

    @property
    def warnings(self) -> list[str]:
        profile = np.concatenate([block.profile(self.axis) for block in self.blocks])
        if self.obstacle:
            return [
                f"{GRADED} {AXES[self.axis]}, with solid fractions from {profile.min():.3f} to {profile.max():.3f}. "
                "The results are those of its mean cell, and the part is weaker than that. The layers were not "
                f"solved as a stack, because {self.obstacle}"
            ]
        return [
            f"{GRADED} {AXES[axis]} as well as {AXES[self.axis]}. The samples do not follow that second grading, so "
            f"the part is weaker along {AXES[axis]} than reported; crop the scan, or solve it whole between platens"
            for axis in self.axes[1:]
        ]

    @cached_property
    def typical(self) -> list[xr.DataArray]:
        """The boxes of the layer that is nearest to the mean. A fit to all would take the grading for roughness."""
        boxes = self.boxes
        layer = np.array([box.attrs.get("cell", [0] * box.ndim)[self.axis] for box in boxes])
        fractions = np.array([float(box.mean()) for box in boxes])
        nearest = min(np.unique(layer), key=lambda number: abs(fractions[layer == number].mean() - fractions.mean()))
        return [box for box, number in zip(boxes, layer, strict=True) if number == nearest]

    @cached_property
    def _images(self) -> list[xr.DataArray]:
        images = with_part_numbers([block.image for block in self.blocks])
        is_smoothed = self.study.resolution == "extrapolate"
        return [image.copy(data=smoothed(image.values)) if is_smoothed else image for image in images]

    @cached_property
    def columns(self) -> list[xr.DataArray]:
        """Stacks through all layers, as wide as a sample if the scans allow it. Those without copies are preferred."""
        taken = np.min([self._cells, *(np.array(block.whole.shape) for block in self.blocks)], axis=0)
        taken[self.axis], found = self.layers, []
        for image, block in zip(self._images, self.blocks, strict=True):
            size, corners = np.divide(image.shape, block.whole.shape), np.ndindex(*block.whole.shape // taken)
            ranges = {corner: np.array([corner, np.add(corner, 1)]) * taken for corner in corners}
            shares = {corner: block.whole[tuple(map(slice, *ends))].mean() for corner, ends in ranges.items()}
            for corner in (corner for corner, share in shares.items() if share == max(shares.values())):
                column = image[tuple(map(slice, *np.rint(ranges[corner] * size).astype(int)))]
                found.append(column.assign_attrs(cell=list(corner)))
        # A fixed shuffle, since a stride could pick one row of columns. The first few also serve the coarser grids.
        order = np.argsort(np.random.Philox(0).random_raw(len(found)))
        return [found[number] for number in order[: max(MOST_CELLS // self.layers, _LEAST_COLUMNS)]]

    @property
    def is_as_wide_as_a_sample(self) -> bool:
        return all((np.delete(block.whole.shape - self._cells, self.axis) >= 0).all() for block in self.blocks)

    def columns_on(self, layout: Layout) -> list[xr.DataArray]:
        """With this group's voxels."""
        found, shape = [], layout.grid.shape
        for column in self.columns:
            shares = regridded(column.values, shape)
            edges = np.multiply(column.shape, voxel_size(column)) / shape
            image = labelled_image(shares if layout.grey else fullest(shares, 1.0), edges)
            found.append(image.assign_attrs(column.attrs, solid_fraction=float(shares.mean())))
        return found

    @property
    def stacks_scanned(self) -> float:
        """The volume of the whole cells, over that of one sample."""
        in_stack = self._cells.prod() / self._cells[self.axis] * self.layers
        return float(sum(block.whole.sum() for block in self.blocks) / in_stack)

    def stack(self, model: Any, grid: Grid) -> Stack:
        """`model` is that of one box on `grid`, after any calibration to the `typical` boxes."""
        columns = [column.values for column in self.columns]
        if isinstance(model, Resampled) and model.structure is not None:
            blocks, wholes = [image.values for image in self._images], [block.whole for block in self.blocks]
            return ResampledStack.of(self.axis, columns, model.structure, blocks, wholes)
        weights = [block.whole.sum() for block in self.blocks]
        halves = np.average([block.profile(self.axis, 2) for block in self.blocks], axis=0, weights=weights)
        return FittedStack.of(self.axis, columns, model, grid, halves)


def _with_places(study: Study, scans: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Reading an array drops the attributes by which `cut_cells` gave its place in the lattice."""
    given = [getattr(source.path, "attrs", {}) for source in study.calibration.scans] if study.calibration else []
    if len(given) != len(scans) or not all("cell" in attrs for attrs in given):
        return list(scans)
    places = ({name: attrs[name] for name in ("cell", "cells", COPIES, "match") if name in attrs} for attrs in given)
    return [scan.assign_attrs(place) for scan, place in zip(scans, places, strict=True)]


def graded_scans(
    study: Study, scans: Sequence[xr.DataArray], read_as: Callable[[Any], list[xr.DataArray]], is_older_store: bool
) -> GradedScans | None:
    """None unless the scans are graded and the model is not. `read_as` cuts a calibration's scans for another model."""
    model, structure = study.model, getattr(study.model, "structure", None)
    if not scans or structure is None or not has_cells(structure) or getattr(model, "grading", None):
        return None
    if any(scan.max() > 1 or scan.ndim != len(study.shape) for scan in scans):
        return None
    cells = np.ones(len(study.shape), int) if isinstance(model, Resampled) else cells_of(structure, len(study.shape))
    boxes = _with_places(study, scans)
    if cells.max() == 1 or not all(map(is_aligned, scans)):
        scans = boxes
    else:
        if not any(GRADED in text for scan in scans for text in scan.attrs.get("warnings", ())):
            return None
        # Boxes of several cells may have left out a layer.
        scans, cells = read_as(model.replace(structure=plain_cell(structure))), np.ones_like(cells)
    blocks = [Block.of(image, cells) for image in rejoined(list(scans))]
    axes = list(dict.fromkeys(axis for block in blocks for axis in block.graded_axes))
    return GradedScans(study, boxes, blocks, axes, is_older_store) if axes else None
