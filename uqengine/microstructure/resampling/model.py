"""The model `Resampled`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema, field_validator, model_validator

from uqengine.definition import OneOf
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, cached_on_device
from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.parameters import Scale, in_box
from uqengine.microstructure.resampling.patches import PATCH, Quilt
from uqengine.microstructure.resampling.regions import Stock
from uqengine.microstructure.resampling.scanned import Scanned, rejoined
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure, cell_size, cells_of, plain_cell
from uqengine.voxels.copies import whole_places
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length, Millimetres, millimetres_in
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array, DeviceArray

NOTHING_TO_FIT = "a Resampled model has nothing to fit or to design, and takes its scans itself"


class Resampled(RandomModel):
    """A model that assembles new samples from the struts or patches of scans, and so needs no calibration.

    With a lattice as its structure, each strut is copied from a randomly chosen parallel strut of the scans. With any
    other cell, each eighth of a cell is copied in the same way. Without a structure, a periodic sample is built from
    small overlapping patches, which suits irregular materials such as bone, foam or rock.

    Example:
        >>> scan = uq.sample(study.model, (64, 64), seed=1)
        >>> new = uq.sample(uq.Resampled(scans=[scan]), (64, 64), seed=2)
        >>> bool(abs(new.mean() - scan.mean()) < 0.15), bool((new != scan).mean() > 0.2)
        (True, True)
    """

    kind: Literal["resampled"] = Field("resampled", repr=False)
    scans: tuple[Annotated[Scanned, WithJsonSchema({"type": ["string", "object"]})], ...] = Field(min_length=1)
    """Binary images, or images of each voxel's solid fraction. With a structure, give what `align` returns, or single
    cells. In a study file, each scan is a path, or a table with `path` and reading options."""
    structure: Annotated[Structure, OneOf(Structure, *STRUCTURES)] | None = None
    """The structure as it was designed. Its `cells` give the number of cells in a sample."""
    size: Annotated[Length, Field(gt=0)] | None = None
    """The longest edge of a sample's box, for a model without a structure. Give it in the scans' unit, or with a unit
    of its own. The default is the size of the first scan."""

    @field_validator("scans", mode="before")
    @classmethod
    def _packed(cls, scans: Any) -> list[Scanned]:
        listed = rejoined(list(scans)) if isinstance(scans, list | tuple) else [scans]
        return [scan if isinstance(scan, Scanned) else Scanned.of(scan) for scan in listed]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if len({len(scan.shape) for scan in self.scans}) > 1:
            raise InputError("the scans must all be 2D, or all 3D")
        if self.structure is None:
            self._check_patches()
            return self
        if self.size:
            raise InputError("with a structure, its cells set the size; leave out size")
        vars(self)["structure"] = in_box(self.structure, self._millimetres)
        _stock(self.scans, plain_cell(self.structure)).check()
        return self

    def _check_patches(self) -> None:
        first, least = self.scans[0], 2 * PATCH[len(self.scans[0].shape)]
        if isinstance(self.size, Millimetres) and not self._unit:
            raise InputError("size has a unit, but the scans have none; read them with spacing and unit")
        for number, scan in enumerate(self.scans, start=1):
            if not np.allclose(scan.edges, first.edges, rtol=0.02, atol=0):
                raise InputError(f"scan {number} has another voxel size than scan 1; patches need one size")
            if min(scan.shape) < least:
                raise InputError(f"scan {number} has {scan.shape} voxels; patches need {least} along each axis")

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def labels(self) -> tuple[int, ...]:
        return (0, 1)

    @property
    def _scales(self) -> dict[str, Scale]:
        return {}

    def _with_parameters(self, values: Mapping[str, float]) -> Self:
        return self

    @property
    def _unit(self) -> float | None:
        return millimetres_in(self.scans[0].attrs.get("unit"))

    @property
    def _scanned_box(self) -> Array:
        """In the scans' unit: that of the first scan, or of as many of its cells as a sample has."""
        first = self.scans[0]
        box = np.multiply(first.shape, first.edges)
        return box if self.structure is None else box / scanned_cells(first) * cells_of(self.structure, len(box))

    @property
    def _edge(self) -> float:
        """The box's longest, in the scans' unit."""
        if isinstance(self.size, Millimetres) and self._unit:
            return self.size / self._unit
        return self.size or float(self._scanned_box.max())

    @property
    def _millimetres(self) -> float | None:
        return self._edge * self._unit if self._unit else drawn_size(self)

    def _voxels_in(self, grid: Grid) -> Array:
        """The box, in the scans' shortest voxel edges."""
        return np.asarray(grid.box * self._edge / min(self.scans[0].edges))

    def _check_grid(self, grid: Grid) -> None:
        ours = self._scanned_box / self._scanned_box.max()
        if grid.ndim != len(ours):
            raise InputError(f"the scans are {len(ours)}D, but the shape is {grid.ndim}D")
        if self.structure is not None and not np.allclose(grid.box, ours, rtol=0.05):
            theirs, asked = (" × ".join(f"{edge:.2f}" for edge in box) for box in (ours, grid.box))
            raise InputError(f"the cells make a box of {theirs}, but shape and spacing give {asked}; make them alike")
        if self.structure is None and (shortest := self._voxels_in(grid).min()) < PATCH[grid.ndim]:
            raise InputError(
                f"the box is only {shortest:.3g} of the scans' voxels across; raise its size, which is in their unit"
            )

    def _partial(self, draw: Draw) -> DeviceArray:
        return draw.device.to_device(_shares(self, draw).reshape(draw.grid.kernel_shape))

    def _sharp(self, draw: Draw) -> DeviceArray:
        return draw.device.to_device(fullest(_shares(self, draw), 1.0).reshape(draw.grid.kernel_shape))

    def _built(self, draw: Draw) -> DeviceArray:
        if self.structure is not None:
            stock, cells = _stock(self.scans, plain_cell(self.structure)), cells_of(self.structure, draw.grid.ndim)
            return stock.assembled(cells, draw.uniforms(int(cells.prod()) * stock.region_count), draw.device)
        return _quilt(self.scans).sample(
            self._voxels_in(draw.grid),
            draw.grid.shape,
            lambda stream, count: replace(draw, stream=stream).uniforms(count),
            draw.device,
        )


def scanned_cells(scan: Scanned) -> Array:
    """A cell that was cut from a block keeps the block's attributes."""
    return np.array([1] * len(scan.shape) if "cell" in scan.attrs else scan.attrs.get("cells", [1] * len(scan.shape)))


def whole_cells(scan: Scanned) -> Array:
    """True for each of its cells that is no copy."""
    return whole_places(scan.attrs, scanned_cells(scan))


def drawn_size(model: Resampled) -> float | None:
    """A sample's longest edge in millimetres, if the drawing says."""
    cell = None if model.structure is None else cell_size(model.structure)
    return None if cell is None else float((cell * cells_of(model.structure, 3)).max())


def box_in_scans(model: Resampled, grid: Grid) -> Array:
    """A sample's edges, in the scans' unit."""
    return np.asarray(grid.box * model._edge)


def check_grid(model: Resampled, grid: Grid) -> None:
    model._check_grid(grid)


def boxes_scanned(model: Resampled, grid: Grid) -> float:
    """The scans' volume over a sample's."""
    if model.structure is not None:
        return float(sum(whole_cells(scan).sum() for scan in model.scans) / cells_of(model.structure, grid.ndim).prod())
    return float(
        sum(np.prod(np.multiply(scan.shape, scan.edges)) for scan in model.scans) / np.prod(grid.box * model._edge)
    )


def members_across(model: Resampled) -> float:
    """The shortest edge of the largest scan, over the width of its members."""
    return float(
        max(min(np.multiply(scan.shape, scan.edges)) / min(scan.edges) for scan in model.scans)
        / _quilt(model.scans).width
    )


@lru_cache(maxsize=2)
def _stock(scans: tuple[Scanned, ...], structure: Structure) -> Stock:
    return Stock.of(structure, [scan.image().values for scan in scans], [*map(whole_cells, scans)])


@lru_cache(maxsize=1)
def _quilt(scans: tuple[Scanned, ...]) -> Quilt:
    cubic = (np.rint(np.multiply(scan.shape, scan.edges) / min(scan.edges)).astype(int).tolist() for scan in scans)
    images = [scan.image().values for scan in scans]
    return Quilt(
        [
            image if list(image.shape) == shape else regridded(image, shape)
            for image, shape in zip(images, cubic, strict=True)
        ]
    )


@cached_on_device(3)
def _remembered(model: Resampled, draw: Draw) -> DeviceArray:
    """Each of a sample's solves draws it anew."""
    return model._built(draw)


def _shares(model: Resampled, draw: Draw) -> DeviceArray:
    model._check_grid(draw.grid)
    return regridded(_remembered(model, draw), draw.grid.shape)
