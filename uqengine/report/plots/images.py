"""Slices of images, and their descriptors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uqengine.errors import InputError
from uqengine.microstructure.description import describe, radial_mean
from uqengine.report.plots.axes import axes_for, axis_label, literal
from uqengine.store.schema import UNWRITTEN_LABEL
from uqengine.voxels.grid import AXES, labelled_image, voxel_size


def _von_mises(stress: xr.DataArray) -> xr.DataArray:
    normal, shear = stress.isel(component=slice(3)), stress.isel(component=slice(3, 6))
    squares = ((normal - normal.mean("component")) ** 2).sum("component", skipna=False) + 2 * (shear**2).sum(
        "component"
    )
    return (1.5 * squares) ** 0.5


def _cut(field: Any, across: str, at: float) -> xr.DataArray:
    if not isinstance(field, xr.DataArray) and np.ndim(field) in (2, 3):
        field = labelled_image(np.asarray(field), [1.0] * np.ndim(field))
    if not isinstance(field, xr.DataArray) or not {"x", "y"} <= set(field.dims) <= {*AXES, "component"}:
        raise InputError("a slice needs one image; select a sample and a load first, as in .isel(sample=0, load=0)")
    if across not in AXES or not 0 <= at <= 1:
        raise InputError("a slice lies across x, y or z, at a fraction of the box from 0 to 1")
    if "z" in field.dims:
        field = field.isel({across: min(int(at * field.sizes[across]), field.sizes[across] - 1)})
    cut: xr.DataArray = _von_mises(field) if "component" in field.dims else field
    cut = cut.transpose(*(axis for axis in AXES if axis in cut.dims)).compute()
    if cut.isnull().all() or ("sample" in cut.coords and cut.name == "phase" and (cut == UNWRITTEN_LABEL).all()):
        raise InputError("this image has failed, or is not yet computed")
    return cut


def _box(cut: xr.DataArray) -> list[float]:
    return [size * h for size, h in zip(cut.shape, voxel_size(cut), strict=True)]


def plot_slice(field: Any, across: str = "z", at: float = 0.5, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """Draws one slice of an image or a field.

    Args:
        field: An image of labels, a plastic strain or a local stress. A stress is shown as its von Mises value,
            unless you have selected one component.
        across: The axis that is normal to the slice: "x", "y" or "z".
        at: The position of the slice along that axis, as a fraction of the box from 0 to 1.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Example:
        >>> uq.plot_slice(results.phase[0], across="x").get_xlabel()
        'y'
    """
    cut, axes = _cut(field, across, at), axes_for(ax)
    (width, height), labels = _box(cut), cut.dtype.kind != "f" or cut.name == "phase"
    colours = ("gray_r" if cut.max() <= 1 else "viridis") if labels else "magma"
    image = axes.imshow(cut.values.T, colours, origin="lower", extent=(0, width, 0, height), interpolation="nearest")
    axes.set(xlabel=cut.dims[0], ylabel=cut.dims[1])
    if not labels:
        field = field if isinstance(field, xr.DataArray) else cut
        name = axis_label("stress" if field.name == "local_stress" else field.name or "", unit)
        part = "von Mises" if "component" in field.dims else field.coords.get("component", np.array("")).item()
        axes.figure.colorbar(image, ax=axes, label=f"{part} {name}".strip())
    elif cut.max() > 1:
        axes.figure.colorbar(image, ax=axes, label="label", ticks=MaxNLocator(integer=True))
    return axes  # type: ignore[no-any-return]


def plot_scan_and_sample(scan: Any, sample: Any, across: str = "z", at: float = 0.5, *, ax: Axes | None = None) -> Axes:
    """Draws the same slice of a scan and of a sample, side by side. Label 1 is dark.

    Args:
        scan: The image on the left.
        sample: The image on the right.
        across: The axis that is normal to the slice: "x", "y" or "z".
        at: The position of the slice along that axis, as a fraction of the box from 0 to 1.
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Example:
        >>> axes = uq.plot_scan_and_sample(uq.sample(study.model, 16), results.phase[0])
    """
    cuts, left = {"scan": _cut(scan, across, at), "sample": _cut(sample, across, at)}, 0.0
    axes: Axes = axes_for(ax)
    top = max(1, *(int(cut.max()) for cut in cuts.values()))
    for title, cut in cuts.items():
        width, height = np.divide(_box(cut), max(_box(cut)))
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "vmin": -0.08 * top, "vmax": top}
        axes.imshow(cut.values.T, "gray_r" if top == 1 else "viridis", extent=(left, left + width, 0, height), **style)
        axes.text(left + width / 2, height + 0.02, title, ha="center", va="bottom")
        left += width + 0.06
    axes.annotate(str(cut.dims[1]), (-0.05, 0.25), (-0.05, 0), arrowprops={"arrowstyle": "->"}, ha="center")
    axes.set(xlim=(-0.1, left - 0.06), ylim=(0, height + 0.1))
    axes.set_axis_off()
    return axes


def plot_descriptor(images: Mapping[str, Any], quantity: str = "autocorrelation", *, ax: Axes | None = None) -> Axes:
    """Draws an autocovariance against the distance between two points.

    Args:
        images: A mapping from names to images, each of which gets one curve. For a list of images, the curve is their
            mean. If an image has more than two phases, the highest label is described.
        quantity: "autocorrelation" or "interface_autocorrelation".
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Example:
        >>> len(uq.plot_descriptor({"sample": uq.sample(study.model, 16)}).lines)
        1
    """
    if quantity not in ("autocorrelation", "interface_autocorrelation") or not isinstance(images, Mapping):
        raise InputError("give images by name, and the quantity autocorrelation or interface_autocorrelation")
    axes: Axes = axes_for(ax)
    for name, given in images.items():
        listed = given if isinstance(given, list | tuple) else [given]
        if len({np.shape(image) for image in listed}) != 1:
            raise InputError(f"the images of {name!r} need one shape, to be averaged")
        found = (describe(image, device="cpu")[quantity].isel(label=-1, missing_dims="ignore") for image in listed)
        axes.plot(*np.mean([radial_mean(field) for field in found], axis=0), label=literal(name))
    axes.set(xlabel="distance, as a fraction of the box", ylabel=axis_label(quantity))
    axes.legend()
    return axes
