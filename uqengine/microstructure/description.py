"""An image's descriptors, as users ask for them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.microstructure.descriptors import DESCRIPTORS
from uqengine.microstructure.descriptors.base import Phase
from uqengine.resources import working_on
from uqengine.variables import described
from uqengine.voxels.boundary import (
    checked_boundary,
    choose_boundary,
    graded_along,
    is_wrapped_unasked,
    origin_of,
    seam_warnings,
)
from uqengine.voxels.grid import distinct, is_grey, unpack, voxel_size
from uqkernels.arrays import Array
from uqkernels.device import Device

_MAX_PHASES = 255
_PROBABILITY = "two_point_probability"


def radial_mean(field: xr.DataArray) -> tuple[Array, Array]:
    """The radii of shells of lags up to half the box, and the mean over each."""
    edges = voxel_size(field)
    lags = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) * h for n, h in zip(field.shape, edges, strict=True)))
    distance = np.sqrt(sum(lag**2 for lag in lags)).ravel()
    shells = np.rint(distance / min(edges)).astype(int)
    counts = np.bincount(shells)
    radii, means = (
        np.bincount(shells, weights)[counts > 0] / counts[counts > 0] for weights in (distance, field.values.ravel())
    )
    return radii[radii <= 0.5], means[radii <= 0.5]


def _with_curves(found: xr.Dataset) -> xr.Dataset:
    probability = found[_PROBABILITY]
    curves = {
        f"{_PROBABILITY}_{axis}": probability.isel({other: 0 for other in probability.dims if other != axis}, drop=True)
        for axis in probability.dims
    }
    radii, means = radial_mean(probability)
    return found.assign(curves | {f"{_PROBABILITY}_radial": xr.DataArray(means, {"radius": radii})})


def describe(
    phase: Any, *, boundary: str = "auto", spacing: Sequence[float] | None = None, device: str = "auto"
) -> xr.Dataset:
    """Computes the geometric statistics of an image that a calibration matches by default.

    Args:
        phase: A 2D or 3D image of labels or of partial volumes. If it has two labels, the higher one is described.
        boundary: The same as in `homogenize`. Along a mirrored axis, the opposite faces are not joined.
        spacing: The voxel's edge lengths, in any one unit. By default they come from the image's coordinates.
        device: "cpu", "cuda", or "auto", which takes a GPU if one works.

    Returns:
        A dataset with the `volume_fraction`, the `surface_area` per unit volume, and the autocovariances of the solid
        (`autocorrelation`) and of its surface (`interface_autocorrelation`) as functions of the lag vector.
        `two_point_probability` is the probability that two points separated by the lag both lie in the solid, so at
        zero lag it equals the volume fraction. `two_point_probability_x`, `_y`, `_z` and `_radial` are its curves along
        the axes and over the `radius`. Lengths are fractions of the box's longest edge, and a lag beyond half the box
        stands for that lag minus the box. An image with more than two labels adds the dimension `label`. The attribute
        `boundary` records the boundary conditions that were used.

    Example:
        >>> layers = np.repeat([[0], [1]], 8, axis=0) * np.ones(16, int)
        >>> round(float(uq.describe(layers).surface_area), 6)
        2.0
    """
    image, grid = unpack(phase, spacing)
    chosen = choose_boundary(checked_boundary(boundary, platens=False), image, origin_of(phase), graded_along(phase))
    present = [0, 1] if is_grey(image) else distinct(image, _MAX_PHASES)
    if len(present) > _MAX_PHASES:
        raise InputError(f"the image has over {_MAX_PHASES} values; read_scan segments grey values")
    lags = {axis: np.arange(n) * h for axis, n, h in zip(grid.dims, grid.shape, grid.spacing, strict=True)}

    def of_label(label: int, working: Device) -> xr.Dataset:
        one = Phase.of(image if is_grey(image) else image == label, grid, working, np.float64, chosen.mirrored)
        found = xr.Dataset({name: value for each in DESCRIPTORS for name, value in each.variables(one).items()}, lags)
        found = _with_curves(found)
        return found[sorted(found, key=lambda name: found[name].ndim > 0)]  # The plain numbers first.

    size = grid.size * (48.0 * 1.5 ** len(chosen.mirrored) + 24 + 24 * len(present))
    with working_on(device, size, f"describing {grid.shape} voxels") as working:
        if len(present) <= 2:
            found = of_label(1 if present == [0] else present[-1], working)
        else:
            found = xr.concat([of_label(label, working) for label in present], "label").assign_coords(label=present)
    if is_wrapped_unasked(phase, boundary):
        for message in seam_warnings(image):
            warnings.warn(message, ResultWarning, stacklevel=2)
    return described(found).assign_attrs(boundary=chosen.words)
