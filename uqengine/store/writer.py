"""The driver's side of a store: creating it, resuming it, and writing its tables."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import xarray as xr
import zarr
from zarr.buffer import default_buffer_prototype

from uqengine.analyses.declaration import Status
from uqengine.store import legacy
from uqengine.store.arrays import declare_like
from uqengine.store.attributes import decoded_attributes, encoded
from uqengine.store.checksums import WHOLE, checksum
from uqengine.store.chunks import blank, space_axes
from uqengine.store.integrity import QUICK_BYTES, Audit, Contents
from uqengine.store.location import Location
from uqengine.store.roles import SAMPLES
from uqengine.store.rows import Table
from uqengine.store.schema import FORMAT_VERSION, Layout
from uqengine.store.syncing import sync

_SHARE_OF_TIME = 0.03
_LONGEST_WAIT = 5.0
_FAILURES = (Status.NOT_CONVERGED, Status.ERROR, Status.WORKER_DIED)


class StoreWriter:
    """Every step of setting up can be repeated, so a run that died at any moment resumes."""

    def __init__(self, location: Location, attrs: Mapping[str, Any], layouts: Mapping[str, Layout]) -> None:
        self._location, self._store, self._due = location, location.zarr_store(), 0.0
        self._whole: dict[str, tuple[Any, Any]] = {}
        """The arrays that this run has written whole, with their values, by path."""
        with location.writing():
            # The attributes come first: they are what marks the folder as this study's.
            self._root = zarr.open_group(self._store, mode="a", use_consolidated=False, attributes=encoded(attrs))
            self._top = json.loads(location.read_file("zarr.json"))
            self._top["attributes"] = decoded_attributes(self._top["attributes"])
            self._may_hold_rows = bool(self._top.get("consolidated_metadata"))
            self.tables = self._tables(layouts)

    @property
    def _records(self) -> dict[str, Any]:
        return self._top["attributes"].setdefault(WHOLE, {})  # type: ignore[no-any-return]

    def _tables(self, layouts: Mapping[str, Layout]) -> dict[str, Table]:
        tables = {path: Table(self._group(path), layout) for path, layout in layouts.items()}
        self._write_whole(
            [(table.arrays[name], values) for table in tables.values() for name, values in table.coordinates.items()],
            [node for table in tables.values() for node in table.nodes],
        )
        return tables

    def _write_whole(self, arrays: Iterable[tuple[Any, Any]], nodes: Iterable[Any] = ()) -> None:
        """Writes each array's values, and publishes their checksums along with these nodes."""
        written = {}
        for array, given in arrays:
            values = blank(array, array.shape)
            values[...] = given
            written[array.path] = array, values, [list(values.shape), checksum(values)]
        # While an array changes it has no checksum, so that neither a reader nor a resumed run finds a false one.
        if outdated := [path for path, (*_, record) in written.items() if self._records.get(path, record) != record]:
            for path in outdated:
                del self._records[path]
            self._publish([])
        for path, (array, values, record) in written.items():
            array[...], self._records[path] = values, record
            if not space_axes(array) or values.nbytes <= QUICK_BYTES:
                self._whole[path] = array, values
        self._publish(nodes)

    def grow(self, layouts: Mapping[str, Layout]) -> None:
        """Makes room for more samples. Everything gathered must have been written."""
        with self._location.writing():
            tables = self._tables(layouts)
        for path, table in tables.items():
            for name, flags in self.tables[path].flags.items():
                table.flags[name][: len(flags)] = flags
        self.tables = tables

    def recover(self, check: Callable[[], object], thorough: bool) -> list[str]:
        """Makes whatever is lost pending again, and says what that is. An older store gets today's format.

        It reads every chunk, which may take long: `check` is called before each, and may raise.
        """
        is_old = legacy.lacks_checksums(self._top["attributes"])
        if not (self._may_hold_rows or is_old):
            return []
        with self._location.writing():
            audits = [table.recover(self._records, is_old, thorough or is_old, check) for table in self.tables.values()]
            for path in {path.rpartition("/")[0] for path in self._whole} - self.tables.keys():
                own = {array.basename: array for name, (array, _) in self._whole.items() if name.startswith(f"{path}/")}
                audits.append(Audit(Contents(path, own, {}, self._records), thorough, check).run())
            for audit in audits:
                self._restore(audit)
        if is_old:  # Last, so that a run that dies before this starts over without checksums.
            self.set_attributes({"format_version": FORMAT_VERSION})
        return [line for audit in audits for line in audit.findings()]

    def _restore(self, audit: Audit) -> None:
        """What this run has not yet written whole, it is about to."""
        contents = audit.contents
        if any(space_axes(contents.arrays[name]) for name in audit.lost_arrays):
            self.tables[contents.path].forget(_FAILURES)  # They may have been given blank scans.
        if known := self._whole.keys() & set(map(contents.full_name, audit.lost_arrays)):
            self._write_whole([self._whole[path] for path in known])

    def take_over(self, attrs: Mapping[str, Any], unconverged_too: bool) -> None:
        """Makes failures pending again, and only then records the run's settings, which say what has been tried.

        An error or a dead worker may not happen again, but a failure to converge would, unless it gets longer.
        """
        worth_a_try = [Status.ERROR, Status.WORKER_DIED]
        if unconverged_too:
            worth_a_try.append(Status.NOT_CONVERGED)
        stored, changes = self.attributes(""), {name: value for name, value in attrs.items() if name != "versions"}
        changes["coordinates"] = self.tables[SAMPLES].attrs["coordinates"]
        revisions = legacy.completed(SAMPLES, stored)["revisions"]
        outdated = [status for status, revision in attrs["revisions"].items() if revisions.get(status, 1) < revision]
        with self._location.writing():
            for table in self.tables.values():
                table.forget(worth_a_try, outdated)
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
        sync(self._store)
        attrs = self._top["attributes"]
        top = self._top | {"attributes": attrs if legacy.is_older(attrs) else encoded(attrs)}
        self._location.write_file("zarr.json", json.dumps(top).encode(), lasting=True)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        self._top["attributes"] |= attrs
        with self._location.writing():
            self._publish([])

    def write_columns(self, path: str, columns: Mapping[str, Any]) -> None:
        with self._location.writing():
            arrays = self.tables[path].arrays
            self._write_whole((arrays[name], values) for name, values in columns.items() if name in arrays)

    def attributes(self, path: str) -> dict[str, Any]:
        with self._location.writing():
            return dict(self._group(path).attrs if path else self._top["attributes"])

    def write_group(self, path: str, small: xr.Dataset, attrs: Mapping[str, Any]) -> None:
        """One atomic write of the attributes holds all that resuming needs. The arrays are a copy for readers."""
        with self._location.writing():
            group = self._group(path).update_attributes(dict(attrs))
            arrays = [
                (declare_like(group, str(name), tuple(map(str, own.dims)), own.values, own.attrs), own.values)
                for name, own in small.variables.items()
            ]
            self._write_whole(arrays, [group, *(array for array, _ in arrays)])

    def flush(self, force: bool = False) -> bool:
        """Writes the gathered rows if that keeps storage to a small share of the time. Says whether any were."""
        start = time.monotonic()
        if start < self._due and not force:
            return False
        with self._location.writing():
            for table in self.tables.values():
                table.write_values()
            sync(self._store)
            wrote = [table.write_flags() for table in self.tables.values()]
            if force:
                sync(self._store)
        self._may_hold_rows = True
        self._due = start + min((time.monotonic() - start) / _SHARE_OF_TIME, _LONGEST_WAIT)
        return any(wrote)
