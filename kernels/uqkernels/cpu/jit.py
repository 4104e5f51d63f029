"""Numba's options, set once.

Kernels are serial, release the GIL and allocate nothing; `threads` spreads them over slabs.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from uqkernels.cache import cache_lock, read_entry, write_entry

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime (_nrt), handing an array to a helper costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Numba misses edits to a callee in another file, so each state of the sources has its own cache.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:16]


def inline(function: Function) -> Function:
    """A helper that LLVM folds into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A helper too large to repeat at every call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class _MachineCode:
    """Takes the place of Numba's cache, whose shared index needs a lock and whose entries have no checksum."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], context: Any) -> None:
        self._function, self._context = function, context

    def entry(self, signature: Any) -> str:
        target = self._context.codegen().magic_tuple(), numba.__version__, sys.version
        key = repr((self._function.__module__, signature, target))
        return f"numba-{_SOURCES}/{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        data = read_entry(self.entry(signature))
        return CompileResult._rebuild(context, *pickle.loads(data)) if data else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Such code holds addresses of this process.
            write_entry(self.entry(signature), dumps(compiled._reduce()))


def kernel(function: Function) -> Function:
    """An entry point, compiled on first use and cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = code = _MachineCode(function, dispatcher.targetctx)
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock:
            # Numba's start takes a second or two, for which no other process should wait.
            dispatcher.typingctx.refresh()
            dispatcher.targetctx.refresh()
            with nullcontext() if read_entry(code.entry(signature)) else cache_lock(function.__name__):
                return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)
