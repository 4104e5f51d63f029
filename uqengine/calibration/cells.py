"""Scans of a lattice's cells: cutting them as a model needs, and what is counted in them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqengine.grid import unpack
from uqengine.microstructure.patterns import LEAST_LIKENESS, pattern_of
from uqengine.microstructure.resampling.regions import Stock, mean_cell
from uqengine.microstructure.structures.base import cells_of, has_cells, plain_cell
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.regridding import regridded
from uqengine.scans.resampling import cells_in
from uqkernels.arrays import Array

_MOST_COMPARED = 8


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
    rolls: list[Array]
    """What brings each scan onto the lattice, in voxels."""
    broken: Array
    """[scan, strut]."""

    @classmethod
    def of(cls, lattice: Lattice, images: Sequence[Array]) -> "ScannedStruts":
        stock = Stock.of(plain_cell(lattice), images, [cells_of(lattice, image.ndim) for image in images])
        return cls(stock.rolls, stock.broken_struts())

    @property
    def tally(self) -> Count:
        return Count(int(self.broken.sum()), self.broken.size)
