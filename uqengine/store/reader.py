"""Opening a store."""

import json
import os
from collections.abc import Mapping
from typing import Any

import xarray as xr
import zarr

from uqengine.errors import InputError
from uqengine.store.integrity import damaged_chunks
from uqengine.store.location import Location, cause
from uqengine.store.schema import FORMAT_VERSION, Status
from uqengine.variables import Task, task_of


def stored_attributes(location: Location) -> dict[str, Any] | None:
    """The root attributes, or None if nothing is there yet. Anything but a store of ours is refused."""
    files, root = location.files()
    try:
        if files.isfile(f"{root}/zarr.json"):
            attrs = json.loads(location.read_file("zarr.json")).get("attributes", {})
        else:
            names = [name.rpartition("/")[2] for name in files.ls(root, detail=False)] if files.exists(root) else []
            if not files.isfile(root) and all(name.startswith(".claim") or name.endswith(".partial") for name in names):
                return None
            attrs = {}
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise InputError(f"{location}: its zarr.json is damaged") from None
    except location.faults as error:
        raise InputError(f"{location} cannot be read: {cause(error)}") from None
    if "format_version" not in attrs or "study" not in attrs:
        raise InputError(f"{location} exists and is not a uqengine store")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{location} has format {attrs['format_version']}, which needs a newer uqengine")
    return dict(attrs)


def stored_counts(location: Location) -> dict[str, int]:
    """The samples that each group has room for."""
    listed = (json.loads(location.read_file("zarr.json")).get("consolidated_metadata") or {}).get("metadata", {})
    return {
        path.rpartition("/")[0]: node["shape"][0]
        for path, node in listed.items()
        if path.rpartition("/")[2] == "sample"
    }


def _root(location: Location) -> zarr.Group:
    if stored_attributes(location) is None:
        raise InputError(f"{location}: there is no store here")
    root = zarr.open_group(location.zarr_store(read_only=True), mode="r")
    if root.metadata.consolidated_metadata is None:
        raise InputError(f"{location} is not yet set up; if its study has stopped, run it again")
    return root


def open_groups(location: Location) -> dict[str, xr.Dataset]:
    """The samples under "", and each further group under its name."""
    paths, store = ["", *_root(location).group_keys()], location.zarr_store(read_only=True)
    return {path: _with_plain_labels(xr.open_zarr(store, group=path or None, consolidated=True)) for path in paths}


def _with_plain_labels(group: xr.Dataset) -> xr.Dataset:
    """Zarr gives NumPy's newer strings, on which xarray's idxmin and others fail."""
    labels = {dim: group[dim].values.tolist() for dim in group.indexes if group[dim].dtype.kind == "T"}
    return group.assign_coords(labels)


def open_results(
    store: str | os.PathLike[str], group: str = "", *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Opens a study's results, also while it runs.

    Args:
        store: A path, or an fsspec URL.
        group: "" for the samples, or another of docs/results.md, such as "scans" or "designed".
        storage_options: For fsspec, if the store is a URL.

    Returns:
        A dataset that is read only when its values are needed.

    Example:
        >>> uq.open_results("rock.zarr", "designed").sizes["sample"]
        1
    """
    groups = open_groups(Location.of(store, storage_options))
    if group not in groups:
        raise InputError(f"the store has no group {group!r}; it has {', '.join(filter(None, groups)) or 'none'}")
    return groups[group]


def stored_field(results: xr.Dataset, name: str, sample: int, load: int, point: Mapping[str, float]) -> xr.DataArray:
    stored = [str(key) for key, variable in results.data_vars.items() if "x" in variable.dims]
    if name not in stored:
        raise InputError(f"the store has no field {name!r}; it has {', '.join(stored) or 'none'}, as `fields` asked")
    swept = [str(dim) for dim in results[Task.PHASE.status].dims[1:]]
    if set(point) != set(swept) or any(value not in results[dim].values for dim, value in point.items()):
        choices = "; ".join(f"{dim} has {', '.join(f'{value:g}' for value in results[dim].values)}" for dim in swept)
        raise InputError(
            f"choose one point of the sweep, with --at NAME=VALUE: {choices}" if swept else "nothing is swept"
        )
    results = results.sel(point, drop=True)
    index = {dim: at for dim, at in (("sample", sample), ("load", load)) if dim in results[name].dims}
    for dim, at in index.items():
        if at >= results.sizes[dim]:
            raise InputError(f"there is no {dim} {at}; the last is {results.sizes[dim] - 1}")
    if results[task_of(name, index).status].isel(index) != Status.DONE:
        raise InputError(f"{name} of sample {sample} has failed, or is not yet computed")
    return results[name].isel(index)


def find_damage(location: Location) -> list[str]:
    """Reads every chunk, and names those that fail their checksum."""
    return [
        f"{path}, entries {region[0].start} to {region[0].stop - 1}"
        for path, member in _root(location).members(max_depth=None)
        if isinstance(member, zarr.Array)
        for region in damaged_chunks(member)
    ]
