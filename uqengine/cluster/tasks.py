"""What runs on a worker."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import cloudpickle
from distributed import get_worker

from uqengine.cluster.gpu_assignment import assign_gpu, own_stream
from uqengine.errors import InputError
from uqkernels.cpu.threads import thread_limit

VERSION = version("uqengine")
DASK_VERSION = version("distributed")


def versions() -> dict[str, str]:
    """What the driver and the workers must have alike. Dask itself only warns."""
    return {"uqengine": VERSION, "distributed": DASK_VERSION}


def check_versions(who: str, found: Mapping[str, str | None], drivers: Mapping[str, str]) -> None:
    for name, wanted in drivers.items():
        if found[name] != wanted:
            has = f"{name} {found[name]}" if found[name] else f"no {name}"
            raise InputError(f"{who} has {has}, but the driver has {wanted}; install the same on both")


@dataclass(frozen=True)
class Parcel:
    """A function for the workers. It is pickled once, opened once, and never shown: it may hold credentials."""

    versions: dict[str, str]
    run: str
    device: str
    task_memory: float
    threads: int
    function: bytes | str = field(repr=False)
    """A small one itself, or the name of a large one's `Delivery`."""


@dataclass(frozen=True)
class Boxed:
    """Data that Dask is neither to look into nor to log."""

    value: Any = field(repr=False)


@lru_cache(maxsize=8)
def _opened(function: bytes) -> Callable[..., Any]:
    return cloudpickle.loads(function)  # type: ignore[no-any-return]


def _function(parcel: Parcel) -> Callable[..., Any]:
    if isinstance(parcel.function, bytes):
        return _opened(parcel.function)
    delivery: Any = get_worker().plugins[parcel.function]
    return delivery.function  # type: ignore[no-any-return]


def run_batch(parcel: Parcel, items: Boxed, shared: Boxed | None = None) -> list[tuple[Any, float]]:
    """Each item's result, and the seconds that it took."""
    check_versions("a worker", versions(), parcel.versions)
    assign_gpu(parcel.run, parcel.device, parcel.task_memory)
    function, results = _function(parcel), []
    with thread_limit(parcel.threads), own_stream():
        for item in items.value:
            start = time.perf_counter()
            result = function(item) if shared is None else function(item, shared.value)
            results.append((result, time.perf_counter() - start))
    return results
