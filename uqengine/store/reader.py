"""Opening a store."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr

from uqengine.analyses.declaration import Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declarations_in, maker_of
from uqengine.errors import InputError, ResultWarning
from uqengine.store import legacy
from uqengine.store.attributes import decoded_attributes
from uqengine.store.checksums import FOLDER, WHOLE
from uqengine.store.chunks import dims_of, space_axes
from uqengine.store.claim import read_claim
from uqengine.store.integrity import Audit, Contents
from uqengine.store.location import Location, cause
from uqengine.store.roles import GROUPS, SAMPLES
from uqengine.store.schema import FORMAT_VERSION
from uqengine.store.screening import REMEDY, screened

LOST = "lost"
"""The attribute in which an opened group says what it has lost, if anything."""


def stored_attributes(location: Location) -> dict[str, Any] | None:
    """The root attributes, or None if nothing is there yet. Anything but a store of ours is refused."""
    files, root = location.files()
    try:
        try:  # Not by asking whether it exists: a service that is down says no.
            attrs = json.loads(location.read_file("zarr.json")).get("attributes", {})
        except (FileNotFoundError, NotADirectoryError):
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
    return legacy.completed(SAMPLES, decoded_attributes(attrs))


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
        raise InputError(f"{location} is not yet set up; if its study has stopped, run the study again")
    return root


def _contents(root: zarr.Group, path: str) -> Contents:
    group: Any = root[path] if path else root
    attrs = decoded_attributes(root.attrs)
    arrays, sums = dict(group.arrays()), {}
    if legacy.lacks_checksums(attrs):
        return Contents(path, arrays, None, {})
    fields = [name for name, array in arrays.items() if space_axes(array)]
    for name in (*(analysis.status for analysis in declarations_in(arrays)), *fields):
        with suppress(FileNotFoundError, ValueError):  # Without its checksums, a result counts as lost.
            sums[name] = zarr.open_array(
                root.store, path=f"{path}/{FOLDER}/{name}".lstrip("/"), mode="r", zarr_format=3
            )
    return Contents(path, arrays, sums, attrs.get(WHOLE, {}))


def _audit(location: Location, root: zarr.Group, path: str, thorough: bool) -> tuple[Audit, zarr.Group]:
    """What seems lost may only have been written meanwhile, so it is looked at again. Also the root that was read."""
    latest = root
    for _ in range(2):
        root = latest
        audit = Audit(_contents(root, path), thorough, running=read_claim(location) is not None).run()
        if not audit.findings():
            break
        latest = _root(location)
        then, now = audit.contents, _contents(latest, path)
        audit.lost_arrays = [name for name in audit.lost_arrays if then.record(name) == now.record(name)]
    return audit, root


def find_damage(location: Location) -> list[str]:
    """Reads every chunk, and says what is lost, stale or corrupt."""
    root = _root(location)
    return [line for path in ("", *root.group_keys()) for line in _audit(location, root, path, True)[0].findings()]


def open_unchecked(location: Location, path: str) -> xr.Dataset:
    """For the driver, which knows what it has written."""
    return _as_dataset(_root(location), path)


def _as_dataset(root: zarr.Group, path: str) -> xr.Dataset:
    """From the open root, since `open_zarr` would parse the metadata of all groups again for each."""
    # The groups that only serve the error budget are small, and read far faster without Dask.
    chunks: dict[str, Any] | None = {} if path in (SAMPLES, *GROUPS) else None
    store = xr.backends.ZarrStore(root[path] if path else root, mode="r", use_zarr_fill_value_as_mask=False)
    group = xr.open_dataset(store, engine="store", chunks=chunks)
    group.attrs = _shown_attributes(group.attrs)
    return _with_plain_labels(with_texts(group))


def _shown_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {name: value for name, value in decoded_attributes(attrs).items() if name not in (WHOLE, "coordinates")}


def _lazily(root: zarr.Group, audit: Audit) -> xr.Dataset:
    group = _as_dataset(root, audit.contents.path)
    return group.assign({name: group[name].variable.copy(data=data) for name, data in screened(audit).items()})


def _from_audit(root: zarr.Group, audit: Audit) -> xr.Dataset:
    """The same dataset as `_lazily` gives, but with the small arrays in memory, since the audit has just read them."""
    known, variables, path = audit.values | screened(audit), {}, audit.contents.path
    for name, array in audit.contents.arrays.items():
        data = known[name] if name in known else dask.array.from_array(array, array.chunks, name=False)
        if data.dtype.kind == "T":
            data = np.array(np.asarray(data).tolist()) if dims_of(array) == (name,) else data.astype(object)
        attrs = {key: value for key, value in array.metadata.attributes.items() if key != "coordinates"}
        variables[name] = xr.Variable(dims_of(array), data, attrs)
    coordinates = {name: variables.pop(name) for name in list(variables) if variables[name].dims == (name,)}
    if "direction" in variables and "load" in coordinates:
        coordinates["direction"] = variables.pop("direction")
    return xr.Dataset(variables, coordinates, _shown_attributes((root[path] if path else root).attrs))


def _open_checked(
    location: Location, root: zarr.Group, path: str, build: Callable[[zarr.Group, Audit], xr.Dataset]
) -> xr.Dataset:
    audit, root = _audit(location, root, path, thorough=False)
    arrays, findings = audit.contents.arrays, "; ".join(audit.findings())
    message = (
        f"The store has lost data, perhaps because it was copied incompletely ({findings}). Copy it again, or {REMEDY}."
    )
    for name in audit.lost_arrays:
        if arrays[name].dtype.kind != "f" or dims_of(arrays[name]) == (name,) or name == "direction":
            raise InputError(f"{location}: {message}")  # NaN cannot stand in for labels, seeds or coordinates.
    return build(root, audit).assign_attrs({LOST: message} if findings else {})


def _warned(group: xr.Dataset) -> xr.Dataset:
    if LOST in group.attrs:
        warnings.warn(group.attrs[LOST], ResultWarning, stacklevel=3)
    return group


def open_groups(location: Location) -> dict[str, xr.Dataset]:
    """The samples under "", and each further group under its name. Lost results show as not run."""
    root = _root(location)
    groups = {path: _warned(_open_checked(location, root, path, _from_audit)) for path in (SAMPLES, *root.group_keys())}
    return {path: group.assign_attrs(legacy.completed(path, group.attrs)) for path, group in groups.items()}


def open_samples(location: Location) -> xr.Dataset:
    """The samples as `open_groups` gives them, but wholly lazy, and without a second warning about lost results."""
    results = _open_checked(location, _root(location), SAMPLES, _lazily)
    return results.assign_attrs(legacy.completed(SAMPLES, results.attrs))


def with_texts(results: xr.Dataset) -> xr.Dataset:
    """With the failures and warnings as variables that `where` can mask. Plain xarray opens them as coordinates."""
    texts = [name for name, own in results.variables.items() if "sample" in own.dims and own.dtype.kind in "OTU"]
    if not texts:
        return results
    results = results.reset_coords([name for name in texts if name in results.coords])
    return results.assign({name: results[name].astype(object) for name in texts})


def _with_plain_labels(group: xr.Dataset) -> xr.Dataset:
    """Zarr gives NumPy's newer strings, on which xarray's idxmin and others fail."""
    labels = {dim: group[dim].values.tolist() for dim in group.indexes if group[dim].dtype.kind == "T"}
    return group.assign_coords(labels)


def open_results(
    store: str | os.PathLike[str], group: str = "", *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Opens a study's results. The study may still be running.

    If the store has lost results, as in an incomplete copy, there is a warning and they appear as not run.

    Args:
        store: The study's store, as a path or an fsspec URL.
        group: "" for the samples, or another group, such as "scans" or "designed". docs/reference/store.md lists them.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        A lazy dataset, which reads its values only when they are needed.

    Example:
        >>> uq.open_results("rock.zarr", "designed").sizes["sample"]
        1
    """
    location = Location.of(store, storage_options)
    root = _root(location)
    if group and group not in (groups := list(root.group_keys())):
        raise InputError(f"the store has no group {group!r}; it has {', '.join(groups) or 'none'}")
    return _warned(_open_checked(location, root, group, _lazily))


def at_point(results: xr.Dataset, swept: list[str], point: Mapping[str, float]) -> xr.Dataset:
    if set(point) != set(swept) or any(value not in results[dim].values for dim, value in point.items()):
        choices = "; ".join(f"{dim} has {', '.join(f'{value:g}' for value in results[dim].values)}" for dim in swept)
        raise InputError(
            f"choose one point of the sweep, with --at NAME=VALUE: {choices}"
            if swept
            else "the study has no sweep, so leave out --at"
        )
    return results.sel(point, drop=True)


def stored_field(results: xr.Dataset, name: str, sample: int, load: int, point: Mapping[str, float]) -> xr.DataArray:
    stored = [str(key) for key, variable in results.data_vars.items() if "x" in variable.dims]
    if name not in stored:
        raise InputError(
            f"the store has no field {name!r}; it has {', '.join(stored) or 'none'}, and the study's `fields` "
            "decides which are stored"
        )
    results = at_point(results, [str(dim) for dim in results[IMAGE.status].dims[1:]], point)
    index = {dim: at for dim, at in (("sample", sample), ("load", load)) if dim in results[name].dims}
    for dim, at in index.items():
        if at >= results.sizes[dim]:
            raise InputError(f"there is no {dim} {at}; the last is {results.sizes[dim] - 1}")
    if results[maker_of(name, results[name].attrs, index).status].isel(index) != Status.DONE:
        raise InputError(f"{name} of sample {sample} has failed, or is not yet computed")
    return results[name].isel(index)
