"""Where the cells were cut from a scan."""

import itertools
import os

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from uqengine.alignment.pose import Pose, Solid
from uqengine.files import PICTURES, replacing
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array

_PIXELS, _DEPTHS = 300, 24


def save_cuts(solid: Solid, pose: Pose, whole: Array, unit: str, path: str | os.PathLike[str]) -> None:
    """The scan seen along each of the lattice's axes, through its middle layer of cells, with their outlines."""
    ndim, cells = whole.ndim, np.array(whole.shape)
    planes = list(itertools.combinations(range(ndim), 2))
    reached = pose.in_cells(np.array(list(itertools.product((0, 1), repeat=ndim))) * solid.box)
    figure = Figure(figsize=(4.2 * len(planes), 4.5), layout="constrained")
    for panel, plane in zip(np.ravel(figure.subplots(1, len(planes))), planes, strict=True):
        lines = [
            np.linspace(reached[:, axis].min(), reached[:, axis].max(), _PIXELS)
            if axis in plane
            else cells[axis] // 2 + (np.arange(_DEPTHS) + 0.5) / _DEPTHS
            for axis in range(ndim)
        ]
        values = np.nan_to_num(solid.at(pose.in_scan(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))))
        seen = values.mean(axis=tuple(set(range(ndim)) - set(plane)))
        left, right, bottom, top = (lines[axis][end] * pose.pitch[axis] for axis in plane for end in (0, -1))
        panel.imshow(np.sqrt(seen.T), "gray_r", origin="lower", extent=(left, right, bottom, top), vmin=0)
        pitch = pose.pitch[list(plane)]
        for place in np.argwhere(
            whole[tuple(slice(None) if axis in plane else cells[axis] // 2 for axis in range(ndim))]
        ):
            panel.add_patch(Rectangle(tuple(place * pitch), *pitch, fill=False, color="tab:red", linewidth=0.8))
        for label, axis in zip((panel.set_xlabel, panel.set_ylabel), plane, strict=True):
            label(f"lattice {AXES[axis]}, {unit or 'voxels'}", parse_math=False)
    figure.suptitle(
        f"{whole.sum()} whole cells in a box of {' × '.join(map(str, cells))}, in red. The solid is dark.", wrap=True
    )
    with replacing(path, PICTURES) as draft:
        figure.savefig(draft, dpi=110)
