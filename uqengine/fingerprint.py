"""A short mark of a user's function, so that a store is not resumed with other code."""

import hashlib
import inspect
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

from uqengine.definition import Definition


def _essence(value: Any, depth: int = 4) -> Any:
    """The code, and the constants bound to it. Other objects may change from run to run, and count by type."""
    if value is None or isinstance(value, Number | str | bytes | Definition):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | frozenset):
        parts = [_essence(part, depth) for part in value]
        return parts if isinstance(value, tuple) else sorted(map(repr, parts))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _essence(value.co_consts, depth)
    if isinstance(value, partial):
        return _essence((value.func, value.args, tuple(value.keywords.items())), depth)
    if inspect.isfunction(value) and depth:
        bound = tuple(cell.cell_contents for cell in value.__closure__ or ())
        keywords = tuple((value.__kwdefaults__ or {}).items())
        return _essence((value.__code__, value.__defaults__, keywords, bound), depth - 1)
    return getattr(value, "__qualname__", type(value).__qualname__)


def fingerprint(function: Any) -> str:
    return hashlib.sha256(repr(_essence(function)).encode()).hexdigest()[:16]
