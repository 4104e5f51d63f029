"""The driver's side of a store: creating it, resuming it, and writing its tables."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.codecs import ZstdCodec

from uqengine.boundary import in_words
from uqengine.store.integrity import damaged_chunks
from uqengine.store.location import Location
from uqengine.store.schema import Layout, Status
from uqengine.variables import attributes, task_of, tasks_in
from uqkernels.arrays import Array

_COMPRESSOR = ZstdCodec(level=3, checksum=True)
_GROWING = {"sample": 2**16, "iteration": 2**10, "scan": 2**5}
"""The chunks along dimensions that may grow."""
_SHARE_OF_TIME = 0.03
_LONGEST_WAIT = 5.0


def _declare(group: zarr.Group, name: str, dims: tuple[str, ...], shape: tuple[int, ...], **details: Any) -> Any:
    """Creates an array, or finds the one that an earlier run made and brings it to this shape."""
    try:
        array: Any = group[name]
    except KeyError:
        return group.create_array(name, shape=shape, dimension_names=dims, compressors=_COMPRESSOR, **details)
    if array.shape != shape:
        array.resize(shape)
    return array


def _write_whole(
    group: zarr.Group, name: str, dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any] | None = None
) -> Any:
    values = np.asarray(values)
    chunks = tuple(_GROWING.get(dim, size) for dim, size in zip(dims, values.shape, strict=True))
    dtype = str if values.dtype.kind in "UO" else values.dtype
    array = _declare(group, name, dims, values.shape, dtype=dtype, chunks=chunks, attributes=dict(attrs or {}))
    array[...] = values
    return array


class Table:
    """One group of results. Rows are gathered, and then written with their flags last."""

    def __init__(self, group: zarr.Group, layout: Layout) -> None:
        self.layout, coordinates = layout, layout.coordinates
        attrs = layout.attrs | {"boundary": in_words(layout.boundaries)}
        self.nodes = [group.update_attributes(attrs) if group.path else group]  # The root's are published apart.
        for name, values in coordinates.items():
            self.nodes.append(_write_whole(group, name, (name,), values, attributes(name)))
        if layout.loads:
            directions = list(layout.loads.values())
            self.nodes.append(_write_whole(group, "direction", ("load", "axis"), directions, attributes("direction")))
        self.arrays: dict[str, Any] = {}
        for name, variable in layout.variables.items():
            shape = tuple(len(coordinates[dim]) for dim in variable.dims)
            attrs = variable.attrs | ({"coordinates": "direction"} if "load" in variable.dims else {})
            details = {
                "dtype": variable.dtype,
                "chunks": variable.chunks,
                "fill_value": variable.fill,
                "attributes": attrs,
            }
            self.arrays[name] = _declare(group, name, variable.dims, shape, **details)
        self.nodes += self.arrays.values()
        self._waiting: dict[str, list[tuple[tuple[int, ...], Any]]] = defaultdict(list)
        self.flags: dict[str, Array] = {}

    def recover(self, check: Callable[[], object]) -> list[str]:
        """Loads the flags, after clearing damaged chunks and the flags that vouch for them. Names those chunks."""
        damage = [(name, chunk) for name, array in self.arrays.items() for chunk in damaged_chunks(array, check)]
        flags = [task.status for task in tasks_in(self.arrays)]
        for name, chunk in sorted(damage, key=lambda entry: entry[0] not in flags):
            array = self.arrays[name]
            flag = task_of(name, array.metadata.dimension_names).status
            if name not in flags and flag in flags:  # Seeds and parameters are written anew anyway.
                self.arrays[flag][chunk[0]] = Status.NOT_RUN
            array[chunk] = array.fill_value
        self.flags = {name: self.arrays[name][...] for name in flags}
        return [f"{name}, samples {chunk[0].start} to {chunk[0].stop - 1}" for name, chunk in damage]

    def forget(self, outcomes: Sequence[Status]) -> None:
        """Marks what ended in these ways as not run."""
        for name, flags in self.flags.items():
            if (again := np.isin(flags, outcomes)).any():
                flags[again] = Status.NOT_RUN
                self.arrays[name][...] = flags

    def put(self, index: tuple[int, ...], row: Mapping[str, Any]) -> None:
        for name, value in row.items():
            self._waiting[name].append((index, value))

    def flush(self) -> bool:
        waiting, self._waiting = self._waiting, defaultdict(list)
        for name in sorted(waiting, key=lambda name: name in self.flags):
            array, by_chunk = self.arrays[name], defaultdict(list)
            for index, value in waiting[name]:
                by_chunk[index[0] // array.chunks[0]].append((index, value))
            for number, entries in by_chunk.items():
                first = number * array.chunks[0]
                block = array[first : first + array.chunks[0]]
                for (sample, *rest), value in entries:
                    block[(sample - first, *rest)] = value
                array[first : first + len(block)] = block
            for index, value in waiting[name] if name in self.flags else ():
                self.flags[name][index] = value
        return bool(waiting)


class StoreWriter:
    """Every step of setting up can be repeated, so a run that died at any moment resumes."""

    def __init__(self, location: Location, attrs: Mapping[str, Any], layouts: Mapping[str, Layout]) -> None:
        self._location, self._store, self._due = location, location.zarr_store(), 0.0
        with location.writing():
            # The attributes come first: they are what marks the folder as this study's.
            self._root = zarr.open_group(self._store, mode="a", use_consolidated=False, attributes=dict(attrs))
            self._top = json.loads(location.read_file("zarr.json"))
            self.tables = {path: Table(self._group(path), layout) for path, layout in layouts.items()}
            self._publish(node for table in self.tables.values() for node in table.nodes)

    def grow(self, layouts: Mapping[str, Layout]) -> None:
        """Makes room for more samples. Everything gathered must have been written."""
        with self._location.writing():
            tables = {path: Table(self._group(path), layout) for path, layout in layouts.items()}
            for path, table in tables.items():
                for name, flags in self.tables[path].flags.items():
                    table.flags[name] = np.zeros(table.arrays[name].shape, flags.dtype)
                    table.flags[name][: len(flags)] = flags
            self._publish(node for table in tables.values() for node in table.nodes)
            self.tables = tables

    def recover(self, check: Callable[[], object]) -> list[str]:
        """Reads every chunk, which may take long: `check` is called before each, and may raise."""
        with self._location.writing():
            return [
                f"{path}/{chunk}".lstrip("/") for path, table in self.tables.items() for chunk in table.recover(check)
            ]

    def take_over(self, attrs: Mapping[str, Any], unconverged_too: bool) -> None:
        """Makes failures pending again, and only then records the run's settings, which say what has been tried.

        An error or a dead worker may not happen again, but a failure to converge would, unless it gets longer.
        """
        worth_a_try = [Status.ERROR, Status.WORKER_DIED]
        if unconverged_too:
            worth_a_try.append(Status.NOT_CONVERGED)
        with self._location.writing():
            for table in self.tables.values():
                table.forget(worth_a_try)
        stored, changes = self.attributes(""), {name: value for name, value in attrs.items() if name != "versions"}
        if attrs["versions"] not in (stored["versions"], *stored.get("resumed_with", ())):
            changes["resumed_with"] = [*stored.get("resumed_with", ()), attrs["versions"]]
        self.set_attributes(changes)

    def _group(self, path: str) -> zarr.Group:
        return self._root.require_group(path) if path else self._root

    def _publish(self, nodes: Iterable[Any]) -> None:
        """Writes the root's attributes and a copy of these nodes' metadata, in one step.

        Plain xarray warns without that copy. Zarr's own consolidation warns too, and no thread can safely mute it.
        """
        if not self._top.get("consolidated_metadata"):
            self._top["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": {}}
        for node in (node for node in nodes if node.path):
            document = node.metadata.to_buffer_dict(default_buffer_prototype())["zarr.json"]
            self._top["consolidated_metadata"]["metadata"][node.path] = json.loads(document.to_bytes())
        # Zarr's reader takes the nodes of one group to be adjacent.
        listed = self._top["consolidated_metadata"]["metadata"]
        self._top["consolidated_metadata"]["metadata"] = dict(sorted(listed.items()))
        self._location.write_file("zarr.json", json.dumps(self._top).encode())

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        self._top["attributes"] |= attrs
        with self._location.writing():
            self._publish([])

    def write_columns(self, path: str, columns: Mapping[str, Any]) -> None:
        with self._location.writing():
            for name, values in columns.items():
                self.tables[path].arrays[name][...] = values

    def attributes(self, path: str) -> dict[str, Any]:
        with self._location.writing():
            return dict(self._group(path).attrs)

    def write_group(self, path: str, small: xr.Dataset, attrs: Mapping[str, Any]) -> None:
        """One atomic write of the attributes holds all that resuming needs. The arrays are a copy for readers."""
        with self._location.writing():
            group = self._group(path).update_attributes(dict(attrs))
            arrays = [
                _write_whole(group, str(name), tuple(map(str, variable.dims)), variable.values, variable.attrs)
                for name, variable in small.variables.items()
            ]
            self._publish([group, *arrays])

    def flush(self, force: bool = False) -> bool:
        """Writes the gathered rows if that keeps storage to a small share of the time. Says whether any were."""
        start = time.monotonic()
        if start < self._due and not force:
            return False
        with self._location.writing():
            wrote = [table.flush() for table in self.tables.values()]
        self._due = start + min((time.monotonic() - start) / _SHARE_OF_TIME, _LONGEST_WAIT)
        return any(wrote)
