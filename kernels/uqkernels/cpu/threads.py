"""Spreading a serial kernel over slabs.

Kernels keep one partial sum a plane, so their results do not depend on the number of threads.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any

import numpy as np

from uqkernels.arrays import Array

# Below this, waking a thread costs more than it saves.
_VOXELS_PER_THREAD = 100_000
_ALIGNMENT = 64


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="uqkernels")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):  # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_new_pool)


_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def thread_count() -> int:
    """`thread_limit`, else OMP_NUM_THREADS, else all cores: but one off the main thread, which has siblings."""
    if limit := _limit.get():
        return limit
    if threading.current_thread() is not threading.main_thread():
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def aligned_empty(shape: tuple[int, ...], dtype: Any, allocate: Callable[..., Array] = np.empty) -> Array:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = allocate(size + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, block.data, -block.__array_interface__["data"][0] % _ALIGNMENT)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    return aligned_empty(shape, dtype, np.zeros)


class Team:
    """The threads that work on one grid, each with scratch memory of its own."""

    def __init__(self, threads: int, voxels: int, scratch: int = 0, dtype: Any = np.float32) -> None:
        size = max(1, min(threads, voxels // _VOXELS_PER_THREAD))
        self._scratch = [aligned_zeros((scratch,), dtype) for _ in range(size)]

    def run(self, kernel: Callable[..., None], items: int, *arguments: Any) -> None:
        """Calls `kernel(start, stop, scratch, *arguments)` on equal shares of `range(items)`."""
        size = min(len(self._scratch), items)
        if size == 1:
            kernel(0, items, self._scratch[0], *arguments)
            return
        shares = list(zip(pairwise(items * k // size for k in range(size + 1)), self._scratch, strict=False))
        others = [_pool.submit(kernel, *share, scratch, *arguments) for share, scratch in shares[1:]]
        kernel(*shares[0][0], shares[0][1], *arguments)
        for other in others:
            other.result()
