"""A first look at a scan."""

import os

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from uqengine.files import PICTURES, replacing
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.voxels.grid import voxel_size


def save_picture(scan: xr.DataArray, found: Histogram, path: str | os.PathLike[str]) -> None:
    """The middle slice across each axis, and the histogram of the file's values."""
    cuts = [scan.isel({axis: scan.sizes[axis] // 2}) for axis in scan.dims[::-1]] if scan.ndim == 3 else [scan]
    figure = Figure(figsize=(3.6 * (len(cuts) + 1), 3.6), layout="constrained")
    *panels, bars = figure.subplots(1, len(cuts) + 1)
    box = {axis: scan.sizes[axis] * h for axis, h in zip(scan.dims, voxel_size(scan), strict=True)}
    for panel, cut in zip(panels, cuts, strict=True):
        across, up = cut.dims
        extent = (0, box[across], 0, box[up])
        panel.imshow(
            cut.values.T, "gray", origin="lower", extent=extent, vmin=float(scan.min()), vmax=float(scan.max())
        )
        for label, axis in ((panel.set_xlabel, across), (panel.set_ylabel, up)):
            label(f"{axis}, {scan.attrs['unit']}" if scan.attrs["unit"] else axis, parse_math=False)
    panels[0].set_title("white is solid" if "solid" in scan.attrs else "labels")
    bars.hist(found.values, min(max(len(found.values), 32), 256), weights=found.counts, log=True, color="0.4")
    bars.set(xlabel="value in the file", ylabel="voxels", ylim=(0.5, 2.0 * np.sum(found.counts)))
    if "threshold" in scan.attrs:
        bars.axvline(scan.attrs["threshold"], color="tab:red", label=f"threshold {scan.attrs['threshold']:g}")
        bars.legend()
    with replacing(path, PICTURES) as draft:
        figure.savefig(draft, dpi=110)
