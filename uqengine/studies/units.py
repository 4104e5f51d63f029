"""The units into which a study is cut, and the rows that they give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import with_prefix
from uqengine.store.roles import DESIGNED, SAMPLES, SCANS, refined_groups
from uqengine.store.rows import Table
from uqengine.store.schema import Layout
from uqengine.variables import Quantity
from uqkernels.arrays import Array


class Row(NamedTuple):
    place: tuple[int, ...]
    values: dict[str, Any]
    """By the names of the store."""


class Unit(NamedTuple):
    """A solve of one sample; or, for the images, drawing some samples that share a chunk."""

    group: str
    prefix: str
    """Of the analysis."""
    samples: tuple[int, ...]
    point: tuple[int, ...] = ()
    """Of the sweep."""
    load: int | None = None
    implied: tuple["Unit", ...] = ()
    """Those whose results follow from this one's."""
    coarser: tuple["Unit", ...] = ()
    """The same on the grids of an extrapolation, coarsest first. One task does them before this one."""

    def place(self, sample: int) -> tuple[int, ...]:
        return (sample, *self.point) if self.load is None else (sample, *self.point, self.load)

    def outcome(self, status: Status, reason: str = "") -> dict[str, Any]:
        return {with_prefix(self.prefix).status: status, with_prefix(self.prefix).failure: reason}

    def failed(self, status: Status, reason: str) -> list[Row]:
        units = (self, *self.implied)
        return [Row(unit.place(sample), unit.outcome(status, reason)) for unit in units for sample in self.samples]


def _spared(layout: Layout, elastic: bool) -> list[Declaration]:
    """The analyses whose results follow from another's."""
    followers = (own for own in layout.solves if elastic and own.follows_from in layout.by_prefix)
    return [own for own in followers if not layout.needs_fields(own)]


def _with_implied(unit: Unit, layout: Layout, spared: list[Declaration]) -> Unit:
    implied = (
        unit._replace(prefix=own.prefix, load=load)
        for own in spared
        if own.follows_from == unit.prefix
        for load in _loads(own, layout)
    )
    return unit._replace(implied=tuple(implied))


def _loads(own: Declaration, layout: Layout) -> Sequence[int | None]:
    return range(len(layout.loads)) if own.per_load else [None]


@dataclass
class _Group:
    name: str
    layout: Layout
    pending: dict[str, Array]
    """By the prefix of the analysis."""
    spared: list[Declaration]

    def is_pending(self, unit: Unit) -> bool:
        return any(self.pending[one.prefix][one.place(n)] for one in (unit, *unit.implied) for n in unit.samples)

    def units(self) -> Iterator[Unit]:
        """In the order of the samples, so that a partly filled store holds whole ones. An image's are adjacent."""
        layout, points = self.layout, list(np.ndindex(*map(len, self.layout.sweep.values())))
        solves = [(own.prefix, load) for own in layout.solves if own not in self.spared for load in _loads(own, layout)]
        for sample in range(layout.samples):
            for point in points:
                if IMAGE.prefix in self.pending and sample % layout.phase_block == 0:
                    block = self.pending[IMAGE.prefix][(slice(sample, sample + layout.phase_block), *point)]
                    if undrawn := tuple((sample + np.flatnonzero(block)).tolist()):
                        yield Unit(self.name, IMAGE.prefix, undrawn, point)
                for prefix, load in solves:
                    unit = _with_implied(Unit(self.name, prefix, (sample,), point, load), layout, self.spared)
                    if self.is_pending(unit):
                        yield unit

    def twin(self, unit: Unit) -> Unit | None:
        """The same work on this group's grid, if there is any."""
        samples = tuple(sample for sample in unit.samples if sample < self.layout.samples)
        if not samples or unit.prefix not in self.pending.keys() - {own.prefix for own in self.spared}:
            return None
        return _with_implied(Unit(self.name, unit.prefix, samples, unit.point, unit.load), self.layout, self.spared)

    def tick_off(self, unit: Unit) -> None:
        for one in (unit, *unit.implied):
            for sample in unit.samples:
                self.pending[one.prefix][one.place(sample)] = False


def pending_units(tables: Mapping[str, Table], elastic: bool, from_coarser: bool) -> Iterator[Unit]:
    """The drawing and the scans first, then the samples, and then the rest.

    If solves start `from_coarser` grids, those are solved again even if they are done. A result then does not depend
    on where a run was interrupted.
    """
    groups = {}
    for name in sorted(tables, key=lambda name: (name not in (DESIGNED, SCANS), name != SAMPLES)):
        layout, flags = tables[name].layout, tables[name].flags
        pending = {own.prefix: flags[own.status] == Status.NOT_RUN for own in layout.declarations}
        groups[name] = _Group(name, layout, pending, _spared(layout, elastic))
    for name, group in groups.items():
        grids = [group.layout.role.source, *refined_groups(group.layout.role.source)]
        coarser = [groups[own] for own in grids[grids.index(name) + 1 :] if own in groups] if name in grids else []
        for unit in group.units():
            twins = []
            for other in reversed(coarser):
                twin = other.twin(unit)
                if twin and (other.is_pending(twin) or (from_coarser and unit.prefix != IMAGE.prefix)):
                    other.tick_off(twin)
                    twins.append(twin)
            yield unit._replace(coarser=tuple(twins))


def as_stored(declaration: Declaration, layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    """What `solve` returned, in the shapes of the store. The images themselves are written apart."""
    stored: dict[str, Any] = {}
    for name, row in layout.stored_outputs(declaration).items():
        short = name.removeprefix(declaration.prefix)
        value = values.get(short if short in declaration.bookkeeping else name)
        if row.dtype is str:
            stored[name] = "\n".join([value] if isinstance(value, str) else map(str, value or ()))
        elif value is not None:
            dims = layout.dims_of(row)
            stored[name] = _shaped(name, value, row, {dim: len(layout.coordinates[dim]) for dim in dims})
        elif row.is_own and not values.get("failure"):
            raise ValueError(f"solve returned no {name!r}")
    return stored


def _shaped(name: str, value: Any, row: Quantity, sizes: Mapping[str, int]) -> Array:
    """A curve of fewer steps than the longest, and a place in a 2D image, are filled up with NaN."""
    is_labelled = isinstance(value, xr.DataArray) and set(value.dims) == set(sizes)
    array, shape = np.asarray(value.transpose(*sizes) if is_labelled else value, row.dtype), tuple(sizes.values())
    if array.ndim and not row.is_own and len(array) < shape[0]:
        array = np.concatenate([array, np.full((shape[0] - len(array), *array.shape[1:]), np.nan)])
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, but its dimensions {tuple(sizes)} have {shape}")
    if row.is_own and np.isinf(array).any():
        raise ValueError(f"{name} is infinite")
    return array
