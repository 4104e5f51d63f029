"""Scans of a lattice's cells: cutting them as a model needs, and what is counted in them."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.microstructure.patterns import LEAST_LIKENESS, pattern_of
from uqengine.microstructure.resampling.regions import Stock, mean_cell
from uqengine.microstructure.resampling.scanned import rejoined
from uqengine.microstructure.structures.base import cells_of, has_cells, plain_cell
from uqengine.microstructure.structures.lattices import Lattice, members
from uqengine.scans.resampling import cells_in
from uqengine.voxels.grid import unpack
from uqengine.voxels.regridding import regridded
from uqkernels.arrays import Array

_MOST_COMPARED, _MOST_MEASURED = 8, 1000


def is_aligned(scan: Any) -> bool:
    return "match" in getattr(scan, "attrs", {})


def blocks_of(scan: Any, structure: Any, shape: Any = None) -> list[Any]:
    """An aligned scan in blocks of as many cells as the structure has; any other as it is."""
    if not is_aligned(scan) or "cell" in scan.attrs:
        return [scan]
    scanned, wanted = np.array(scan.attrs["cells"]), cells_of(structure, scan.ndim)
    if (scanned < wanted).any():
        raise InputError(f"the scan has {scanned.tolist()} whole cells, fewer than the structure's {wanted.tolist()}")
    whole = scan[tuple(map(slice, scan.shape // scanned * (scanned - scanned % wanted)))]
    blocks = cells_in(whole, (scanned // wanted).tolist(), shape=shape)
    return [block.assign_attrs(scan.attrs | block.attrs, solid_fraction=float(block.mean())) for block in blocks]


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


class ScannedStruts(NamedTuple):
    cells: list[Array]
    """Each is periodic, and lies on the lattice."""
    sound: Array
    """[cell, strut]: true for those that may be measured."""
    tally: Count

    @classmethod
    def of(cls, lattice: Lattice, scans: Sequence[xr.DataArray]) -> "ScannedStruts":
        """The scans are binary. Those that were cut from one block are joined again."""
        blocks = rejoined([scan.drop_attrs().assign_attrs(cell=scan.attrs.get("cell", ())) for scan in scans])
        counts = [np.multiply(block.attrs.get("cells", 1), cells_of(lattice, block.ndim)) for block in blocks]
        stock = Stock.of(plain_cell(lattice), [block.values for block in blocks], counts)
        cells, whole, broken = zip(*itertools.islice(stock.own_cells(), _MOST_MEASURED), strict=True)
        is_whole, is_broken, family = np.array(whole), np.array(broken), members(lattice).family
        counted = is_broken[is_whole] if is_whole.any() else is_broken
        if max(map(np.prod, counts)) == 1 or len(set(family[is_whole.any(axis=0)])) < len(set(family)):
            is_whole[...] = True  # Halves of struts are better than none.
        sound = is_whole & ~(is_broken & (lattice.broken is not None))
        return cls(list(cells), sound, Count(int(counted.sum()), counted.size))
