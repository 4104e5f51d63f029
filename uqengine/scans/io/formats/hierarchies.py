"""Containers of named arrays: HDF5, MATLAB and Zarr. Arrays are [x, y, z] unless the file names its axes."""

import posixpath
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its subpackages load on first use.

from uqengine.resources import require_memory
from uqengine.scans.io.formats import ome_zarr
from uqengine.scans.io.formats.declared import split_channel
from uqengine.scans.io.volume import Request, Volume, choose, is_image, optional
from uqengine.scans.legacy import once_read_as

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


def _zarr_array(members: Mapping[str, Any], name: str) -> Volume:
    """With xarray's names of axes, and its coordinates."""
    array = members[name]
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    beside: list[Any] = [members.get(posixpath.join(posixpath.dirname(name), str(axis))) for axis in names or ()]
    spacing = tuple(abs(float(c[1] - c[0])) if getattr(c, "size", 0) > 1 else None for c in beside)
    return Volume(array.shape, array.__getitem__, _named_axes(names, array.shape) or "xyz", spacing or None)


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
    groups = {name: item for name, item in ({"": root} | members).items() if not isinstance(item, zarr.Array)}
    levels = {name: level for name, level in ome_zarr.levels_in(groups).items() if name in members}
    wanted, channel = (request.dataset, None) if request.dataset in members else split_channel(request.dataset)
    finest = {name: name for name, level in levels.items() if level.is_finest}
    name = choose({name: name for name in (*images, *levels)} if wanted or not finest else finest, wanted)
    if name not in levels:
        return _zarr_array(members, choose({name: name for name in images}, request.dataset or name))
    level, former = levels[name], _zarr_array(members, name)
    if level.entry["path"] == name:
        scale = (level.entry.get("coordinateTransformations") or [{}])[0].get("scale")
        former = replace(former, axes="zyx", spacing=scale and tuple(scale))
    return once_read_as(level.volume(members[name], request, channel), former)
