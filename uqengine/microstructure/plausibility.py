"""Models that can be drawn, but are probably not what was meant."""

from functools import lru_cache

import numpy as np

from uqengine.microstructure.model import RandomModel
from uqengine.microstructure.multiphase import MultiPhase
from uqengine.microstructure.patterns import depths_in
from uqengine.microstructure.resampling.model import Resampled, boxes_scanned, members_across
from uqengine.microstructure.structures.base import Structure, cells_of
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.microstructure.structures.surface import Surface, drawing_warnings
from uqengine.voxels.grid import Grid

_FULL = 0.85
_LEAST_CELLS, _LEAST_MEMBERS = 2, 6


@lru_cache(maxsize=32)
def _overfull(lattice: Lattice, box: tuple[float, ...]) -> list[str]:
    cell = np.divide(box, cells_of(lattice, len(box)))
    one = lattice.replace(cells=None, broken=None, thickness=lattice.thickness / cell.max())
    if one.thickness < 0.2:
        return []
    if (fraction := np.mean(depths_in(one, Grid.of((16,) * len(box), cell)) >= 0)) < _FULL:
        return []
    return [
        (
            f"a thickness of {lattice.thickness:g} fills {100 * fraction:.0f} % of the cell, because a number without "
            f'a unit is a fraction of the box; if you mean millimetres, write "{lattice.thickness:g} mm", and give '
            "the "
            "model its size"
        )
    ]


def _scarcity_warnings(model: Resampled, grid: Grid) -> list[str]:
    if isinstance(model.structure, Structure):
        cells = boxes_scanned(model, grid) * cells_of(model.structure, grid.ndim).prod()
        is_few, what = cells < _LEAST_CELLS - 0.5, "the scans hold one cell only"
    else:
        across = members_across(model)
        is_few, what = across < _LEAST_MEMBERS, f"the scan is only {across:.1f} member thicknesses across"
    return (
        [f"{what}, so the samples scatter too little and repeat the scan's particular features; scan more of the part"]
        if is_few
        else []
    )


def model_warnings(model: RandomModel, grid: Grid, partial_volume: bool = True) -> list[str]:
    if isinstance(model, Resampled):
        own = model.structure.mesh.cell.warnings if isinstance(model.structure, Surface) else ()
        return [*own, *_scarcity_warnings(model, grid)]
    structure, size = getattr(model, "structure", None), getattr(model, "size", None)
    if isinstance(structure, Lattice):
        return _overfull(structure, tuple(grid.box))
    parts = model.fields if isinstance(model, MultiPhase) else [structure]
    drawings = (part for part in parts if isinstance(part, Surface))
    return [text for part in drawings for text in drawing_warnings(part, grid, size, partial_volume)]
