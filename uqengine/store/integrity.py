"""Finding damage. Every chunk carries a checksum."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from uqengine.store.schema import Status
from uqengine.variables import made_by, tasks_in


def damaged_chunks(array: Any, check: Callable[[], object] = lambda: None) -> Iterator[tuple[slice, ...]]:
    """The regions of the chunks that fail to decode."""
    if not array.nchunks_initialized:
        return
    edges = [
        [slice(at, min(at + step, size)) for at in range(0, size, step)]
        for size, step in zip(array.shape, array.chunks, strict=True)
    ]
    for region in itertools.product(*edges):
        check()
        try:
            array[region]
        except (RuntimeError, ValueError):
            yield region


def missing_results(results: xr.Dataset) -> list[str]:
    """The variables that are NaN although their task is done, and may not be. Of a curve, the first step counts."""
    missing = []
    for task in tasks_in(results):
        done = results[task.status].compute() == Status.DONE  # First, since a running study writes it last.
        for name, row in made_by(task).items():
            if name in results and results[name].dtype.kind == "f" and not (row.may_be_nan or row.is_field):
                values = results[name].isel(step=0, missing_dims="ignore")
                if (values.isnull() & done).any():
                    missing.append(name)
    return missing
