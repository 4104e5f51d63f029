"""A short mark of a user's function, so that a store is not resumed with other code."""

import hashlib
import inspect
from collections.abc import Iterable
from dataclasses import is_dataclass
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np
import xarray as xr

from uqengine.definition import Definition


def _parts(value: Any) -> Iterable[Any] | None:
    """What decides the behaviour of a container or of something callable."""
    if isinstance(value, tuple | list | set | frozenset):
        return value
    if isinstance(value, dict):
        return [part for entry in value.items() for part in entry]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.isfunction(value):
        bound = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, bound
    if inspect.ismethod(value):
        return value.__func__, getattr(value.__self__, "__dict__", None)
    if (callable(value) or is_dataclass(value)) and not hasattr(value, "__qualname__"):
        return type(value), inspect.getattr_static(value, "__call__", None), getattr(value, "__dict__", None)
    return None


def _essence(value: Any, within: tuple[int, ...] = ()) -> Any:
    """The code, and the data bound to it. Other objects, such as open files, count by their type."""
    if value is None or isinstance(value, Number | str | bytes | Definition):
        return repr(value)
    if isinstance(value, np.ndarray | xr.DataArray):
        return np.asarray(value).tolist()
    if id(value) in within or (parts := _parts(value)) is None:
        return getattr(value, "__qualname__", type(value).__qualname__)
    found = [_essence(part, (*within, id(value))) for part in parts]
    return sorted(map(repr, found)) if isinstance(value, set | frozenset) else found


def fingerprint(function: Any) -> str:
    return hashlib.sha256(repr(_essence(function)).encode()).hexdigest()[:16]
