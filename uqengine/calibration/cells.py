"""Scans of a lattice's cells: cutting them as a model needs, and what is counted in them."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from uqengine.errors import InputError
from uqengine.microstructure.patterns import LEAST_LIKENESS, pattern_of
from uqengine.microstructure.resampling.regions import Stock, mean_cell
from uqengine.microstructure.resampling.scanned import rejoined
from uqengine.microstructure.structures.base import cells_of, has_cells, plain_cell
from uqengine.microstructure.structures.lattices import Lattice, members
from uqengine.scans.resampling import cells_in
from uqengine.voxels.copies import COPIES, whole_places
from uqengine.voxels.grid import unpack
from uqengine.voxels.regridding import regridded
from uqkernels.arrays import Array

_MOST_COMPARED, _MOST_MEASURED = 8, 1000


def is_aligned(scan: Any) -> bool:
    return "match" in getattr(scan, "attrs", {})


def _of_several_cells(scan: Any, wanted: Array, shape: Any) -> tuple[list[Any], dict[str, Any]]:
    """As many blocks of whole cells as fit side by side, and the attributes that they share."""
    attrs, scanned = dict(scan.attrs), np.array(scan.attrs["cells"])
    whole, cell = whole_places(attrs, scanned), scan.shape // scanned
    fits = np.asarray(sliding_window_view(whole, tuple(wanted)).all(axis=tuple(range(-scan.ndim, 0))))
    grids = {start: fits[tuple(map(slice, start, fits.shape, wanted))] for start in np.ndindex(*wanted)}
    start, taken = max(grids.items(), key=lambda entry: entry[1].sum())
    if not taken.any():
        raise InputError(
            f"the scan's whole cells hold no block of {wanted.tolist()} cells, which the structure needs; give the "
            "structure fewer cells"
        )
    if unused := whole.sum() - taken.sum() * wanted.prod():
        note = f"{unused} whole cells fit into no block of {' × '.join(map(str, wanted))}, and were left out"
        attrs["notes"] = "; ".join(filter(None, [attrs.get("notes"), note]))
    attrs = {name: value for name, value in attrs.items() if name != COPIES}
    attrs |= {} if taken.all() else {COPIES: np.argwhere(~taken).tolist(), "cells": list(taken.shape)}
    part = scan[tuple(map(slice, start * cell, (start + taken.shape * wanted) * cell))]
    return cells_in(part.drop_attrs().assign_attrs(attrs), list(taken.shape), shape=shape), attrs


def blocks_of(scan: Any, structure: Any, shape: Any = None) -> list[Any]:
    """An aligned scan in blocks of as many cells as the structure has; any other as it is."""
    if not is_aligned(scan) or "cell" in scan.attrs:
        return [scan]
    scanned, wanted = np.array(scan.attrs["cells"]), cells_of(structure, scan.ndim)
    if (scanned < wanted).any():
        raise InputError(f"the scan has {scanned.tolist()} whole cells, fewer than the structure's {wanted.tolist()}")
    if (wanted == 1).all():
        blocks, attrs = cells_in(scan, scanned.tolist(), shape=shape), scan.attrs
    else:
        blocks, attrs = _of_several_cells(scan, wanted, shape)
    return [block.assign_attrs(attrs | block.attrs, solid_fraction=float(block.mean())) for block in blocks]


def unlike_the_structure(scans: Sequence[Any], structure: Any) -> list[str]:
    if not has_cells(structure) or all(map(is_aligned, scans)):
        return []
    images = [unpack(scan)[0] for scan in scans[:: 1 + len(scans) // _MOST_COMPARED]]
    if any(image.max() > 1 for image in images):
        return []
    pattern, cells = pattern_of(structure, images[0].ndim), cells_of(structure, images[0].ndim)
    likeness = np.median(
        [pattern.likeness(mean_cell(regridded(image, (16 * cells).tolist()), cells)) for image in images]
    )
    if likeness >= LEAST_LIKENESS:
        return []
    return [
        f"the scans do not look like {' × '.join(map(str, cells))} {type(structure).__name__} cells (they match by "
        f"{likeness:.2f}), so the fit may mislead; check the kind of cell, and find the cells with align"
    ]


class Count(NamedTuple):
    broken: int
    struts: int

    @property
    def share(self) -> float:
        return self.broken / self.struts

    @property
    def interval(self) -> list[float]:
        from scipy.stats import binomtest

        return [self.share, *binomtest(*self).proportion_ci(0.95, "exact")]


def _place_of(scan: xr.DataArray) -> dict[str, Any]:
    """The attributes that `rejoined` needs."""
    layout = {name: scan.attrs[name] for name in ("cells", COPIES)} if COPIES in scan.attrs else {}
    return layout | {"cell": scan.attrs.get("cell", ())}


class ScannedStruts(NamedTuple):
    cells: list[Array]
    """Each is periodic, and lies on the lattice."""
    sound: Array
    """[cell, strut]: true for those that may be measured."""
    tally: Count
    is_cut: Array
    """[cell, strut]: true for those on a face of the scan, whose halves belong to different struts."""

    @classmethod
    def of(cls, lattice: Lattice, scans: Sequence[xr.DataArray]) -> "ScannedStruts":
        """The scans are binary. Those that were cut from one block are joined again."""
        blocks, wholes = rejoined([scan.drop_attrs().assign_attrs(_place_of(scan)) for scan in scans]), []
        for block in blocks:
            counts = [1] * block.ndim if "cell" in block.attrs else block.attrs["cells"]
            wholes.append(np.kron(whole_places(block.attrs, counts), np.ones(cells_of(lattice, block.ndim), bool)))
        stock = Stock.of(plain_cell(lattice), [block.values for block in blocks], wholes)
        cells, whole, broken = zip(*itertools.islice(stock.own_cells(), _MOST_MEASURED), strict=True)
        is_whole, is_broken, family = np.array(whole), np.array(broken), members(lattice).family
        counted = is_broken[is_whole] if is_whole.any() else is_broken
        if max(map(np.size, wholes)) == 1 or len(set(family[is_whole.any(axis=0)])) < len(set(family)):
            is_whole[...] = True  # Halves of struts are better than none.
        sound = is_whole & ~(is_broken & (lattice.broken is not None))
        return cls(list(cells), sound, Count(int(counted.sum()), counted.size), ~is_whole)
