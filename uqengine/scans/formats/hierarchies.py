"""Containers of named arrays: HDF5, MATLAB and Zarr. Arrays are [x, y, z] unless the file names its axes."""

import posixpath
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io

from uqengine.resources import require_memory
from uqengine.scans.volume import Request, Volume, choose, is_image, optional

_MATLAB_NUMBERS = ("logical", "double", "single", "int", "uint")


def _named_axes(names: Iterable[Any] | None, shape: tuple[int, ...]) -> str | None:
    letters = "".join(str(name).lower() for name in names or ())[-min(len(shape), 3) :]
    if sorted(letters) == ["x", "y"]:
        return f"{letters}z"
    return letters if sorted(letters) == ["x", "y", "z"] else None


def open_hdf5(request: Request) -> Volume:
    h5py = optional("h5py")
    file = request.resources.enter_context(h5py.File(request.path, "r"))
    images = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and is_image(item.shape or (), item.dtype):
            images[name] = item

    file.visititems(note)
    array = choose(images, request.dataset)
    if "element_size_um" in array.attrs:  # Fiji's convention, which also fixes the axes.
        return Volume(array.shape, array.__getitem__, "zyx", tuple(array.attrs["element_size_um"].tolist()), "µm")
    return Volume(array.shape, array.__getitem__, _named_axes((dim.label for dim in array.dims), array.shape) or "xyz")


def open_matlab(request: Request) -> Volume:
    if scipy.io.matlab.matfile_version(request.path)[0] == 2:
        return replace(open_hdf5(request), reversed=True)
    listed = scipy.io.whosmat(request.path)
    images = {
        name: (name, shape)
        for name, shape, kind in listed
        if is_image(shape, float) and kind.startswith(_MATLAB_NUMBERS)
    }
    name, shape = choose(images, request.dataset)
    require_memory(
        2 * np.prod(shape, dtype=float), "a .mat file older than -v7.3 is read whole, which", "save it with -v7.3"
    )
    array = scipy.io.loadmat(request.path, variable_names=[name])[name]
    return Volume(array.shape, array.__getitem__, "xyz")


def open_zarr(request: Request) -> Volume:
    zarr = optional("zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Stray files in a store are no concern here.
        root = zarr.open(request.path, mode="r")
        members = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
    images = {
        name: item
        for name, item in members.items()
        if isinstance(item, zarr.Array) and is_image(item.shape, item.dtype)
    }
    pyramid = root.attrs.get("ome", root.attrs).get("multiscales", [{}])[0]
    levels = {level["path"]: level for level in pyramid.get("datasets", [])}
    name = choose({name: name for name in images}, request.dataset or next(iter(levels), None))
    array = images[name]
    if name in levels:  # OME-Zarr
        scale = levels[name].get("coordinateTransformations", [{}])[0].get("scale")
        unit = pyramid.get("axes", [{}])[-1].get("unit", "").replace("micrometer", "µm")
        return Volume(array.shape, array.__getitem__, "zyx", scale and tuple(scale), unit)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    beside = [members.get(posixpath.join(posixpath.dirname(name), str(axis))) for axis in names or ()]
    spacing = tuple(abs(float(c[1] - c[0])) if isinstance(c, zarr.Array) and c.size > 1 else None for c in beside)
    return Volume(array.shape, array.__getitem__, _named_axes(names, array.shape) or "xyz", spacing or None)
