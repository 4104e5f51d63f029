"""Finding what a group has lost: chunks that are missing, corrupt, or old copies."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.registry import declarations_in, declared, maker_of
from uqengine.store import legacy
from uqengine.store.checksums import checksum, image_checksums, is_fill, row_terms
from uqengine.store.chunks import Region, blank, decoded, dims_of, regions, space_axes
from uqkernels.arrays import Array

QUICK_BYTES, _QUICK_CHUNKS = 2**28, 256
"""A field above either size is read only by a thorough audit."""
_KEPT_BYTES = 2**20
_MOST_LISTED = 8


@dataclass(frozen=True)
class Contents:
    """The Zarr arrays of one group, and what vouches for them."""

    path: str
    arrays: Mapping[str, Any]
    sums: Mapping[str, Any] | None
    """The arrays of checksums, by the name of a status or a field. None in a store without any."""
    whole: Mapping[str, Any]
    """The root's record of the arrays that are written whole."""

    def full_name(self, name: str) -> str:
        return f"{self.path}/{name}".lstrip("/")

    def record(self, name: str) -> Any:
        return self.whole.get(self.full_name(name))

    def made_by(self, analysis: Declaration) -> dict[str, Any]:
        """What its status vouches for, and last the status."""
        own = [name for name in self.arrays if self._prefix_of(name) == analysis.prefix and name != analysis.status]
        return {name: self.arrays[name] for name in (*own, analysis.status)}

    def _prefix_of(self, name: str) -> str | None:
        """Of the analysis that made it. None for coordinates, seeds and parameters."""
        array = self.arrays[name]
        maker, row = maker_of(name, array.attrs, dims_of(array)), declared(name, array.attrs)
        is_result = row.is_own or name in (*maker.outputs, maker.status, maker.failure, maker.device)
        return maker.prefix if is_result and dims_of(array)[:1] == ("sample",) else None

    @property
    def written_whole(self) -> list[str]:
        rows = {name for analysis in declarations_in(self.arrays) for name in self.made_by(analysis)}
        return [name for name in self.arrays if name not in rows or self.record(name)]


@dataclass
class Audit:
    """Reads a group chunk by chunk, and holds what it finds against the checksums."""

    contents: Contents
    thorough: bool
    check: Callable[[], object] = lambda: None
    """Is called before each chunk, and may raise."""
    running: bool = False
    """Whether a driver may be between writing a row's checksum and its status."""

    flags: dict[Declaration, Array] = field(default_factory=dict)
    """As stored, but not run where lost."""
    lost: dict[Declaration, Array] = field(default_factory=dict)
    corrupt: list[tuple[str, Any, Region]] = field(default_factory=list)
    """The name, array and region of each chunk that does not decode."""
    lost_arrays: list[str] = field(default_factory=list)
    """Among those that are written whole."""
    found: dict[str, Array] = field(default_factory=dict)
    """The checksums of what is there, by the name of a status or a field."""
    values: dict[str, Array] = field(default_factory=dict)
    """The small arrays as they were read, so that a reader need not read them again."""

    def run(self) -> "Audit":
        for analysis in declarations_in(self.contents.arrays):
            self._check_rows(analysis)
        self.lost_arrays = [name for name in self.contents.written_whole if not self._is_whole(name)]
        return self

    def skips(self, array: Any) -> bool:
        is_large = array.nbytes > QUICK_BYTES or array.nchunks > _QUICK_CHUNKS
        return is_large and space_axes(array) > 0 and not self.thorough

    def _chunks(self, name: str, array: Any) -> Iterator[tuple[Region, Array]]:
        if is_kept := name in self.contents.arrays and array.nbytes <= _KEPT_BYTES:
            self.values[name] = blank(array, array.shape)
        for region in regions(array):
            self.check()
            if (values := decoded(array, region)) is None:
                self.corrupt.append((name, array, region))
                values = blank(array, tuple(part.stop - part.start for part in region))
            if is_kept:
                self.values[name][region] = values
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

    def _check_rows(self, analysis: Declaration) -> None:
        *arrays, (_, status) = self.contents.made_by(analysis).items()
        flags = self._read(analysis.status, status)  # First, since a running study writes it last.
        found = row_terms(analysis.status, flags, Status.NOT_RUN, flags.ndim)
        lost, known_corrupt = np.zeros(flags.shape, bool), len(self.corrupt)
        for name, array in arrays:
            if space_axes(array):
                found += row_terms(name, self._check_field(name, array, flags, lost), 0, flags.ndim)
                continue
            for region, values in self._chunks(name, array):
                rows = region[: flags.ndim]
                found[rows] += row_terms(name, values, array.fill_value, flags.ndim)
                if self.contents.sums is None and legacy.must_be_filled(name, values, analysis, self.contents.arrays):
                    first = values.reshape(*flags[rows].shape, -1)[..., 0]
                    lost[rows] |= is_fill(first, array.fill_value) & (flags[rows] == Status.DONE)
        for _, _, region in self.corrupt[known_corrupt:]:
            lost[region[: flags.ndim]] = True
        ended = flags != Status.NOT_RUN
        lost &= ended
        if self.contents.sums is not None:
            stored = self._stored_sums(analysis.status, flags.shape)
            lost |= np.where(ended, found != stored, False if self.running else stored != 0)
        flags[lost] = Status.NOT_RUN
        self.flags[analysis], self.lost[analysis], self.found[analysis.status] = flags, lost, found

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
        for analysis, lost in self.lost.items():
            if lost.any():
                samples = np.flatnonzero(lost.reshape(len(lost), -1).any(axis=1)).tolist()
                listed = ", ".join(map(str, samples[:_MOST_LISTED]))
                more = f" and {len(samples) - _MOST_LISTED} more" if len(samples) > _MOST_LISTED else ""
                group = f" in the group {self.contents.path}" if self.contents.path else ""
                found.append(f"lost or stale: {lost.sum()} {analysis.results}{group}, of the samples {listed}{more}")
        return found


def _are_labels(values: Array) -> bool:
    labels = values.tolist()
    return len(set(labels)) == len(labels) and "" not in labels


def _entries(region: Region) -> str:
    return f", entries {region[0].start} to {region[0].stop - 1}" if region else ""
