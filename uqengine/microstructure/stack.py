"""Samples of a graded lattice: stacks of cells, with one cell for each layer of the scans."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from uqengine.microstructure.draw import Draw
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.parameters import scales_of
from uqengine.microstructure.patterns import pattern_of
from uqengine.microstructure.resampling.regions import Stock, mean_cell
from uqengine.microstructure.sampling import draw_image, draw_shares, match_fraction
from uqengine.microstructure.structures.base import Structure, cells_of, plain_cell
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid
from uqengine.voxels.regridding import fullest, regridded
from uqkernels.arrays import Array

_SIZES_TABULATED, _SEEDS = 5, 4


def with_length(grid: Grid, axis: int, voxels: int, factor: float) -> Grid:
    """A box that is `factor` times as long along one axis, and has so many voxels there."""
    shape, box = list(grid.shape), grid.box
    shape[axis], box[axis] = voxels, box[axis] * factor
    return Grid.of(shape, box / shape)


@dataclass(frozen=True)
class Stack(ABC):
    axis: int
    layers: int
    columns: Sequence[Array]
    """The scans' own stacks, on the scans' voxels."""

    @abstractmethod
    def image(self, model: Any, grid: Grid, seed: int, device: str, partial_volume: bool) -> Array:
        """One sample, from the model of a cell. `grid` is the whole stack's, with equally many voxels in each layer."""


@dataclass(frozen=True)
class ResampledStack(Stack):
    """Each strut, or each eighth of a cell, is copied from the same height in the scans."""

    stock: Stock
    shift: int
    """In voxels: how far the stock has rolled the scans along the axis, to lay them on the structure."""

    @classmethod
    def of(
        cls, axis: int, columns: Sequence[Array], structure: Structure, blocks: Sequence[Array], wholes: Sequence[Array]
    ) -> "ResampledStack":
        stock, cells = Stock.of(plain_cell(structure), blocks, wholes), np.array(wholes[0].shape)
        first = mean_cell(regridded(blocks[0], (cells * stock.cell).tolist()), cells)
        shift = pattern_of(structure, len(cells)).shift_onto(first)[axis]
        return cls(axis, int(cells[axis]), columns, stock, int(shift))

    def image(self, model: Any, grid: Grid, seed: int, device: str, partial_volume: bool) -> Array:
        cells = cells_of(model.structure, grid.ndim)
        cells[self.axis] = self.layers
        host = select_device("cpu")
        uniforms = Draw(grid, seed, host).uniforms(int(cells.prod()) * self.stock.region_count)
        block = np.roll(self.stock.assembled(cells, uniforms, host, self.axis), -self.shift, self.axis)
        shares = regridded(block, grid.shape)
        return shares if partial_volume else fullest(shares, 1.0)


def _size_of(model: Model) -> str:
    return next(iter(model.structure.parameters))


@dataclass(frozen=True)
class FittedStack(Stack):
    """Each half layer is cut from the fitted cell, thickened or thinned to that half layer's solid fraction.

    All have the same seed, so that the roughness is continuous from one to the next.
    """

    offsets: tuple[float, ...]
    """For each half layer, the change of θ of the structure's size."""

    @classmethod
    def of(cls, axis: int, columns: Sequence[Array], model: Model, grid: Grid, profile: Array) -> "FittedStack":
        """`profile` has the solid fraction of each half layer in the scans."""
        from scipy.interpolate import PchipInterpolator

        name, wanted = _size_of(model), profile.clip(1e-3, 1 - 1e-3)
        scale = scales_of(model)[name]

        def fraction_at(theta: float) -> float:
            sized = model.replace(**{name: scale.value(theta)})
            return float(np.mean([draw_shares(sized, grid, seed, "cpu").mean(dtype=float) for seed in range(_SEEDS)]))

        ends = (
            match_fraction(model, end, grid.shape, samples=1, partial_volume=True, spacing=grid.spacing, device="cpu")
            for end in (wanted.min(), wanted.max())
        )
        thinnest, thickest = (scale.theta(end.parameters[name]) for end in ends)
        thetas = np.linspace(thinnest, thickest, _SIZES_TABULATED)
        fractions, distinct = np.unique([*map(fraction_at, thetas)], return_index=True)
        offsets = PchipInterpolator(fractions, thetas[distinct])(wanted) - scale.theta(model.parameters[name])
        return cls(axis, len(profile) // 2, columns, tuple(offsets.tolist()))

    def image(self, model: Any, grid: Grid, seed: int, device: str, partial_volume: bool) -> Array:
        name, cells = _size_of(model), int(cells_of(model.structure, grid.ndim)[self.axis])
        scale, length = scales_of(model)[name], grid.shape[self.axis]
        own = with_length(grid, self.axis, length // self.layers * cells, cells / self.layers)
        slabs, heights = [], np.linspace(0, length, len(self.offsets) + 1).round().astype(int)
        for offset, (start, stop) in zip(self.offsets, pairwise(heights), strict=True):
            sized = model.replace(**{name: scale.value(scale.theta(model.parameters[name]) + offset)})
            box = draw_image(sized, own, seed, device, partial_volume)
            slabs.append(box.take(range(start, stop), self.axis, mode="wrap"))
        return np.concatenate(slabs, self.axis)
