"""Writing one group of results, row by row. A row is all that one task made of one sample."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import zarr

from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.registry import declarations_in
from uqengine.store.arrays import declare, declare_like
from uqengine.store.checksums import FOLDER, row_terms
from uqengine.store.chunks import blank, dims_of, read_or_blank, space_axes
from uqengine.store.integrity import Audit, Contents
from uqengine.store.schema import Layout, load_directions
from uqengine.store.syncing import sync
from uqengine.variables import attributes
from uqengine.voxels.boundary import in_words
from uqkernels.arrays import Array

_CHECKSUMS_PER_CHUNK = 2**13


def _write_rows(array: Any, places: Array, values: Array) -> None:
    """If a chunk has been lost meanwhile, the next audit finds its other rows missing."""
    length, numbers = array.chunks[0], places[:, 0] // array.chunks[0]
    for number in np.unique(numbers).tolist():
        first, inside = number * length, numbers == number
        region = (slice(first, min(first + length, array.shape[0])), *(slice(0, size) for size in array.shape[1:]))
        block = read_or_blank(array, region)
        block[(places[inside, 0] - first, *places[inside, 1:].T)] = values[inside]
        array[region] = block


class Table:
    """Rows are gathered. Then their values are written, their checksums, and last their status."""

    def __init__(self, group: zarr.Group, layout: Layout) -> None:
        self.layout, self._group, coordinates = layout, group, layout.coordinates
        # As coordinates, texts stay out of the way of xarray's arithmetic.
        texts = " ".join(name for name, variable in layout.variables.items() if variable.dtype is str)
        self.attrs = layout.attrs | {"boundary": in_words(layout.boundaries), "coordinates": texts}
        self.nodes = [group]  # The root's attributes are published apart.
        if group.path:
            self.nodes = [group.update_attributes(self.attrs | layout.role._asdict())]
        directions = list(load_directions(layout.loads).values())
        self.coordinates = coordinates | ({"direction": directions} if directions else {})
        self.arrays: dict[str, Any] = {}
        for name, values in self.coordinates.items():
            dims = ("load", "axis") if name == "direction" else (name,)
            self.arrays[name] = declare_like(group, name, dims, values, attributes(name))
        for name, variable in layout.variables.items():
            shape = tuple(len(coordinates[dim]) for dim in variable.dims)
            attrs = variable.attrs | ({"coordinates": "direction"} if "load" in variable.dims else {})
            details = {"dtype": variable.dtype, "chunks": variable.chunks, "fill_value": variable.fill}
            self.arrays[name] = declare(group, name, variable.dims, shape, attributes=attrs, **details)
        self.nodes += self.arrays.values()
        self.flags = {
            analysis.status: np.zeros(self.arrays[analysis.status].shape, np.uint8) for analysis in layout.declarations
        }
        fields = [name for name, array in self.arrays.items() if space_axes(array)]
        self._sums = {name: self._declare_sums(name) for name in (*self.flags, *fields)}
        self._waiting: dict[Declaration, dict[tuple[int, ...], Mapping[str, Any]]] = defaultdict(dict)

    def _declare_sums(self, name: str) -> Any:
        array = self.arrays[name]
        dims = dims_of(array)[: array.ndim - space_axes(array)]
        shape = array.shape[: len(dims)]
        chunks = (max(_CHECKSUMS_PER_CHUNK // int(np.prod(shape[1:])), 1), *shape[1:])
        return declare(self._group, f"{FOLDER}/{name}", dims, shape, dtype=np.uint64, chunks=chunks, fill_value=0)

    def recover(self, whole: Mapping[str, Any], is_old: bool, thorough: bool, check: Callable[[], object]) -> Audit:
        """Loads the flags, and marks lost rows as not run. If `is_old`, the rows get their first checksums."""
        contents = Contents(self._group.path, self.arrays, None if is_old else self._sums, whole)
        audit = Audit(contents, thorough, check).run()
        self.flags = {analysis.status: flags for analysis, flags in audit.flags.items()}
        for analysis, flags in audit.flags.items():
            if audit.lost[analysis].any():
                self.arrays[analysis.status][...] = flags
                sync(self._group.store)
            if audit.lost[analysis].any() or is_old:
                self._sums[analysis.status][...] = np.where(flags == Status.NOT_RUN, 0, audit.found[analysis.status])
        for _, array, region in audit.corrupt:
            array[region] = read_or_blank(array, region)
        for name in self._sums.keys() - self.flags.keys() if is_old else ():
            self._sums[name][...] = audit.found[name]
        return audit

    def forget(self, outcomes: Sequence[Status], outdated: Collection[str] = ()) -> None:
        """Marks as not run what ended in these ways, and all that the `outdated` statuses vouch for."""
        for name, flags in self.flags.items():
            if (again := flags != Status.NOT_RUN if name in outdated else np.isin(flags, outcomes)).any():
                flags[again] = Status.NOT_RUN
                self.arrays[name][...] = flags
                _write_rows(self._sums[name], np.argwhere(again), np.zeros(again.sum(), np.uint64))

    def put(self, place: tuple[int, ...], row: Mapping[str, Any]) -> None:
        """Under the name of a field, a row has its images' checksums. What it lacks becomes blank."""
        (analysis,) = declarations_in(row)
        self._waiting[analysis][place] = row

    def write_values(self) -> None:
        """Of the gathered rows, with their checksums."""
        contents = Contents(self._group.path, self.arrays, self._sums, {})
        for analysis, rows in self._waiting.items():
            places, sums = np.array(list(rows)), np.zeros(len(rows), np.uint64)
            for name, array in contents.made_by(analysis).items():
                target = self._sums[name] if space_axes(array) else array
                values = blank(target, (len(rows), *target.shape[places.shape[1] :]))
                for number, row in enumerate(rows.values()):
                    if name in row:
                        values[number] = row[name]
                sums += row_terms(name, values, target.fill_value, 1)
                if name != analysis.status:
                    _write_rows(target, places, values)
            _write_rows(self._sums[analysis.status], places, sums)

    def write_flags(self) -> bool:
        """Of the rows whose values are written. Says whether there were any."""
        waiting, self._waiting = self._waiting, defaultdict(dict)
        for analysis, rows in waiting.items():
            places, flags = np.array(list(rows)), np.array([row[analysis.status] for row in rows.values()], np.uint8)
            _write_rows(self.arrays[analysis.status], places, flags)
            self.flags[analysis.status][tuple(places.T)] = flags
        return bool(waiting)
