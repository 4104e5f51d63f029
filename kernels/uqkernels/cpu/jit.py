"""Numba's options, set once.

Kernels are serial, release the GIL and allocate nothing; `threads` spreads them over slabs.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from uqkernels.cache import cache_folder, cache_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (_nrt), handing an array to a helper costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Numba misses edits to a callee in another file, so each state of the sources has its own cache.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:16]


def inline(function: Function) -> Function:
    """A helper that LLVM folds into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A helper too large to repeat at every call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point, compiled on first use and cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / f"numba-{_SOURCES}")
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_choice
        compile_or_load = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with cache_lock(function.__name__):
                return compile_or_load(signature)

        dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)
