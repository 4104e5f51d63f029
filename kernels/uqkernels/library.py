"""The array libraries of a device: NumPy and SciPy on the host, and CuPy and `cupyx.scipy` on a GPU.

A function that takes a `DeviceArray` computes where that array is, and finds the libraries with `library_of`.
"""

import importlib
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from uqkernels.arrays import Array, DeviceArray


class Library:
    """This base class is the host's. Unlike a whole `Device`, it needs no compiler."""

    name: Literal["cpu", "cuda"] = "cpu"
    xp: Any = np
    _scipy = "scipy"

    def __init__(self) -> None:
        self._host_caches: dict[Any, Any] = {}

    @property
    def ndimage(self) -> Any:
        return importlib.import_module(f"{self._scipy}.ndimage")

    @property
    def fft(self) -> Any:
        return importlib.import_module(f"{self._scipy}.fft")

    def sparse_matrix(self, values: DeviceArray, columns: DeviceArray, starts: DeviceArray, width: int) -> Any:
        """In compressed rows: row r has the entries from `starts[r]` up to `starts[r + 1]`."""
        import scipy.sparse

        return scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, width))

    def to_host(self, array: DeviceArray) -> Array:
        return array  # type: ignore[no-any-return]

    def to_device(self, array: Any, dtype: Any = None) -> DeviceArray:
        """A contiguous array. It is the one that was given if that already is such, on this device."""
        return np.ascontiguousarray(array, dtype)

    def cached(self, function: Callable[..., Any], most: int) -> Callable[..., Any]:
        """The function with a cache for its last `most` results, which may be arrays of this device."""
        if function not in self._caches:
            self._caches[function] = lru_cache(most)(function)
        return self._caches[function]  # type: ignore[no-any-return]

    @property
    def _caches(self) -> dict[Any, Any]:
        return self._host_caches


HOST = Library()


def is_on_gpu(array: DeviceArray) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def library_of(array: DeviceArray) -> Library:
    if not is_on_gpu(array):
        return HOST
    from uqkernels.selection import gpu

    return gpu()


def on_host(array: DeviceArray) -> Array:
    return library_of(array).to_host(array)


class _Reads(threading.local):
    count = 0


_gpu_reads = _Reads()


def note_gpu_read() -> None:
    _gpu_reads.count += 1


def device_watch() -> Callable[[], str]:
    """A function that says "cuda" once this thread has read a further result from a GPU, and until then "cpu"."""
    before = _gpu_reads.count
    return lambda: "cuda" if _gpu_reads.count > before else "cpu"
