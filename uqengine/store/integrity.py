"""Finding what a group has lost: chunks that are missing, corrupt, or old copies."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqengine.store.checksums import checksum, image_checksums, is_fill, row_terms
from uqengine.store.chunks import Region, blank, decoded, dims_of, read_or_blank, regions, space_axes
from uqengine.store.schema import Status
from uqengine.variables import MODULUS, OWN_UNITS, QUANTITIES, Task, task_of, tasks_in
from uqkernels.arrays import Array

QUICK_BYTES, _QUICK_CHUNKS = 2**28, 256
"""A field above either size is read only by a thorough audit."""
_MOST_LISTED = 8


@dataclass(frozen=True)
class Contents:
    """The Zarr arrays of one group, and what vouches for them."""

    path: str
    arrays: Mapping[str, Any]
    sums: Mapping[str, Any] | None
    """The arrays of checksums, by the name of a status or a field. Format 1 has none."""
    whole: Mapping[str, Any]
    """The root's record of the arrays that are written whole."""

    def full_name(self, name: str) -> str:
        return f"{self.path}/{name}".lstrip("/")

    def record(self, name: str) -> Any:
        return self.whole.get(self.full_name(name))

    def made_by(self, task: Task) -> dict[str, Any]:
        """What this task's status vouches for, and last the status."""
        names = [name for name in self.arrays if self._is_result(name) and name != task.status]
        own = [name for name in names if task_of(name, dims_of(self.arrays[name]), self.arrays) is task]
        return {name: self.arrays[name] for name in (*own, task.status)}

    def _is_result(self, name: str) -> bool:
        """Unlike coordinates, seeds and parameters."""
        array = self.arrays[name]
        if dims_of(array) != ("sample",):
            return dims_of(array)[:1] == ("sample",)
        outcomes = [name for task in Task for name in (task.status, task.failure, task.device)]
        return name in outcomes or _task_in_table(name) is not None or array.attrs.get("units") == OWN_UNITS

    @property
    def written_whole(self) -> list[str]:
        rows = {name for task in tasks_in(self.arrays) for name in self.made_by(task)}
        return [name for name in self.arrays if name not in rows or self.record(name)]


def _task_in_table(name: str) -> Task | None:
    return QUANTITIES[name].task if name in QUANTITIES else None


@dataclass
class Audit:
    """Reads a group chunk by chunk, and holds what it finds against the checksums.

    Of format 1 it finds what cannot be decoded, and what is blank although it may not be.
    """

    contents: Contents
    thorough: bool
    check: Callable[[], object] = lambda: None
    """Is called before each chunk, and may raise."""
    running: bool = False
    """Whether a driver may be between writing a row's checksum and its status."""

    flags: dict[Task, Array] = field(default_factory=dict)
    """As stored, but not run where lost."""
    lost: dict[Task, Array] = field(default_factory=dict)
    corrupt: list[tuple[str, Any, Region]] = field(default_factory=list)
    """The name, array and region of each chunk that does not decode."""
    lost_arrays: list[str] = field(default_factory=list)
    """Among those that are written whole."""
    found: dict[str, Array] = field(default_factory=dict)
    """The checksums of what is there, by the name of a status or a field."""

    def run(self) -> "Audit":
        for task in tasks_in(self.contents.arrays):
            self._check_rows(task)
        self.lost_arrays = [name for name in self.contents.written_whole if not self._is_whole(name)]
        return self

    def skips(self, array: Any) -> bool:
        is_large = array.nbytes > QUICK_BYTES or array.nchunks > _QUICK_CHUNKS
        return is_large and space_axes(array) > 0 and not self.thorough

    def _chunks(self, name: str, array: Any) -> Iterator[tuple[Region, Array]]:
        for region in regions(array):
            self.check()
            if (values := decoded(array, region)) is None:
                self.corrupt.append((name, array, region))
                values = blank(array, tuple(part.stop - part.start for part in region))
            yield region, values

    def _read(self, name: str, array: Any) -> Array:
        values = blank(array, array.shape)
        for region, part in self._chunks(name, array):
            values[region] = part
        return values

    def _stored_sums(self, name: str, shape: tuple[int, ...]) -> Array:
        """A store that is growing may have more or fewer of them than of rows."""
        sums = np.zeros(shape, np.uint64)
        if (array := (self.contents.sums or {}).get(name)) is not None:
            stored = self._read(f"the checksums of {name}", array)[: len(sums)]
            sums[: len(stored)] = stored
        return sums

    def _check_rows(self, task: Task) -> None:
        *arrays, (_, status) = self.contents.made_by(task).items()
        flags = self._read(task.status, status)  # First, since a running study writes it last.
        found = row_terms(task.status, flags, Status.NOT_RUN, flags.ndim)
        lost, known_corrupt = np.zeros(flags.shape, bool), len(self.corrupt)
        for name, array in arrays:
            if space_axes(array):
                found += row_terms(name, self._check_field(name, array, flags, lost), 0, flags.ndim)
                continue
            for region, values in self._chunks(name, array):
                rows = region[: flags.ndim]
                found[rows] += row_terms(name, values, array.fill_value, flags.ndim)
                if self.contents.sums is None and self._must_be_filled(name, values, task):
                    first = values.reshape(*flags[rows].shape, -1)[..., 0]
                    lost[rows] |= is_fill(first, array.fill_value) & (flags[rows] == Status.DONE)
        for _, _, region in self.corrupt[known_corrupt:]:
            lost[region[: flags.ndim]] = True
        ended = flags != Status.NOT_RUN
        lost &= ended
        if self.contents.sums is not None:
            stored = self._stored_sums(task.status, flags.shape)
            lost |= np.where(ended, found != stored, False if self.running else stored != 0)
        flags[lost] = Status.NOT_RUN
        self.flags[task], self.lost[task], self.found[task.status] = flags, lost, found

    def _must_be_filled(self, name: str, chunk: Array, task: Task) -> bool:
        """At its first entry, wherever its task is done."""
        if name == MODULUS and np.isnan(chunk).all():  # Some loads have none, but those with a direction do.
            direction = self.contents.arrays["direction"]
            return bool(np.any(np.abs(read_or_blank(direction, next(regions(direction)))) > 0))
        if _task_in_table(name) is None:
            return name == task.device
        return chunk.dtype.kind == "f" and not QUANTITIES[name].may_be_nan

    def _check_field(self, name: str, array: Any, flags: Array, lost: Array) -> Array:
        """Marks the rows that it finds lost. Returns the images' checksums, as those of the rows count them."""
        space, is_old = space_axes(array), self.contents.sums is None
        sums = self.found[name] = self._stored_sums(name, array.shape[:-space])
        for region, images in () if self.skips(array) else self._chunks(name, array):
            rows, found = region[: flags.ndim], image_checksums(images, space)
            if is_old:
                sums[region[:-space]] = found
                wrong = is_fill(images, array.fill_value).reshape(*flags[rows].shape, -1).all(axis=-1)
                lost[rows] |= wrong & (flags[rows] == Status.DONE)
            else:
                wrong = (sums[region[:-space]] != found) & (sums[region[:-space]] != 0)
                lost[rows] |= wrong.reshape(*flags[rows].shape, -1).any(axis=-1)
        return sums

    def _is_whole(self, name: str) -> bool:
        array, known_corrupt = self.contents.arrays[name], len(self.corrupt)
        if self.skips(array):
            return True
        values = self._read(name, array)
        if len(self.corrupt) > known_corrupt:
            return False
        if record := self.contents.record(name):
            shape, expected = record
            return bool(checksum(values[tuple(map(slice, shape))]) == expected)
        if dims_of(array) == (name,):
            return name not in ("sample", "step", "load", "statistic") or _are_labels(values)
        if dims_of(array) == ("sample",):  # A seed or a parameter, which is written before any result.
            ended = [(flags != Status.NOT_RUN).reshape(len(flags), -1).any(axis=1) for flags in self.flags.values()]
            return not (is_fill(values, array.fill_value) & np.any(ended, axis=0)).any()
        return True

    def findings(self) -> list[str]:
        """In words, one for each loss."""
        full = self.contents.full_name
        found = [f"corrupt: {full(name)}{_entries(region)}" for name, _, region in self.corrupt]
        found += [f"lost or stale: {full(name)}" for name in self.lost_arrays]
        for task, lost in self.lost.items():
            if lost.any():
                samples = np.flatnonzero(lost.reshape(len(lost), -1).any(axis=1)).tolist()
                listed = ", ".join(map(str, samples[:_MOST_LISTED]))
                more = f" and {len(samples) - _MOST_LISTED} more" if len(samples) > _MOST_LISTED else ""
                group = f" in the group {self.contents.path}" if self.contents.path else ""
                found.append(f"lost or stale: {lost.sum()} {task.results}{group}, of the samples {listed}{more}")
        return found


def _are_labels(values: Array) -> bool:
    labels = values.tolist()
    return len(set(labels)) == len(labels) and "" not in labels


def _entries(region: Region) -> str:
    return f", entries {region[0].start} to {region[0].stop - 1}" if region else ""
