"""What runs on a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import cloudpickle
from distributed import get_worker

from uqengine.errors import InputError
from uqkernels.cpu.threads import thread_limit
from uqkernels.selection import use_gpu

VERSION = version("uqengine")


@dataclass(frozen=True)
class Parcel:
    """A function for the workers. It is pickled once, opened once, and never shown: it may hold credentials."""

    version: str
    threads: int
    gpus: int
    function: bytes = field(repr=False)


@dataclass(frozen=True)
class Boxed:
    """Data that Dask is neither to look into nor to log."""

    value: Any = field(repr=False)


@lru_cache(maxsize=8)
def _opened(function: bytes) -> Callable[..., Any]:
    return cloudpickle.loads(function)  # type: ignore[no-any-return]


def run_batch(parcel: Parcel, items: Boxed, shared: Boxed | None = None) -> list[tuple[Any, float]]:
    """Each item's result, and the seconds that it took."""
    if parcel.version != VERSION:
        raise InputError(
            f"a worker has uqengine {VERSION}, but the driver has {parcel.version}; install the same on both"
        )
    if parcel.gpus:
        use_gpu(int(get_worker().name) % parcel.gpus)
    function, results = _opened(parcel.function), []
    with thread_limit(parcel.threads):
        for item in items.value:
            start = time.perf_counter()
            result = function(item) if shared is None else function(item, shared.value)
            results.append((result, time.perf_counter() - start))
    return results
