"""The units into which a study is cut, and the rows that they give."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Declaration, Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import with_prefix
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

    def place(self, sample: int) -> tuple[int, ...]:
        return (sample, *self.point) if self.load is None else (sample, *self.point, self.load)

    def outcome(self, status: Status, reason: str = "") -> dict[str, Any]:
        return {with_prefix(self.prefix).status: status, with_prefix(self.prefix).failure: reason}

    def failed(self, status: Status, reason: str) -> list[Row]:
        units = (self, *self.implied)
        return [Row(unit.place(sample), unit.outcome(status, reason)) for unit in units for sample in self.samples]


def pending_units(group: str, layout: Layout, flags: dict[str, Array], elastic: bool) -> Iterator[Unit]:
    """In the order of the samples, so that a partly filled store holds whole ones."""
    pending = {own.prefix: flags[own.status] == Status.NOT_RUN for own in layout.declarations}
    points = list(np.ndindex(*map(len, layout.sweep.values())))
    spared = [own for own in layout.solves if elastic and own.follows_from in pending and not layout.needs_fields(own)]

    def units_of(own: Declaration, sample: int, point: tuple[int, ...]) -> list[Unit]:
        loads = range(len(layout.loads)) if own.per_load else [None]
        return [Unit(group, own.prefix, (sample,), point, load) for load in loads]

    def solves_of(sample: int, point: tuple[int, ...]) -> Iterator[Unit]:
        for own in (own for own in layout.solves if own not in spared):
            followers = (other for other in spared if other.follows_from == own.prefix)
            implied = tuple(unit for other in followers for unit in units_of(other, sample, point))
            for unit in units_of(own, sample, point):
                if any(pending[one.prefix][one.place(sample)] for one in (unit, *implied)):
                    yield unit._replace(implied=implied)

    for first in range(0, layout.samples, layout.phase_block):
        block = slice(first, min(first + layout.phase_block, layout.samples))
        for point in points if IMAGE.prefix in pending else ():
            if undrawn := tuple((first + np.flatnonzero(pending[IMAGE.prefix][(block, *point)])).tolist()):
                yield Unit(group, IMAGE.prefix, undrawn, point)
        for sample in range(block.start, block.stop):
            for point in points:
                yield from solves_of(sample, point)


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
