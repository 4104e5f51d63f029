"""Device arrays that never mix with host arrays, and never cross to the host unasked."""

import threading
from collections import Counter
from types import SimpleNamespace

import numpy as np

counts = Counter()
"""Launches, transforms, transfers and allocations."""

current = threading.local()
limits = {"bytes": float("inf"), "gpus": 1}

METHODS = {"sum": {"axis", "dtype"}, "mean": {"axis", "dtype"}, "max": {"axis"}, "copy": set(), "fill": set()}
"""The array methods on offer, with their keywords. A test holds these against the real CuPy."""


class OutOfMemoryError(MemoryError):
    pass


def current_gpu():
    return getattr(current, "gpu", 0)


def inner(value):
    """What NumPy gets in place of an argument of a device call."""
    if isinstance(value, ndarray):
        if value.gpu != current_gpu():
            raise ValueError("the array is on another GPU")
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to a device call")
    return type(value)(map(inner, value)) if isinstance(value, tuple | list) else value


def allocated(result):
    if isinstance(result, tuple):
        return tuple(map(allocated, result))
    if result is None:
        return None
    counts["allocations"] += 1
    if result.nbytes > limits["bytes"]:
        raise OutOfMemoryError(f"Out of memory allocating {result.nbytes} bytes")
    return ndarray(np.asarray(result))


def forwarded(function, keywords):
    def call(*arguments, **named):
        if unknown := named.keys() - keywords:
            raise TypeError(f"the keyword {unknown} has not been checked against CuPy")
        return allocated(function(*inner(arguments), **named))

    return call


class ndarray:
    __array_ufunc__ = None

    def __init__(self, memory):
        self.memory, self.gpu = memory, current_gpu()
        self.shape, self.dtype = memory.shape, memory.dtype

    @property
    def data(self):
        return SimpleNamespace(ptr=self.memory.ctypes.data)

    def get(self):
        counts["to host"] += 1
        counts["bytes to host"] += self.memory.nbytes
        return inner(self).copy()

    def view(self, dtype):
        return ndarray(inner(self).view(dtype))

    def reshape(self, shape):
        return ndarray(inner(self).reshape(shape, copy=False))

    def __getitem__(self, index):
        return ndarray(np.asarray(inner(self)[inner(index)]))

    def __setitem__(self, index, value):
        inner(self)[inner(index)] = inner(value)

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[n] for n in range(len(self)))

    def _transfer(self, *_, **__):
        raise TypeError("an implicit transfer to the host")

    __array__ = __float__ = __int__ = __bool__ = __complex__ = __index__ = _transfer


def _operator(name):
    def apply(self, *others):
        if any(isinstance(other, np.float64) for other in others) and self.dtype in (np.float32, np.complex64):
            raise TypeError("a float64 scalar widens float32 in some versions of CuPy and not in others")
        result = getattr(inner(self), name)(*inner(others))
        return self if name.startswith("__i") else allocated(result)

    return apply


for _name in ("add", "sub", "mul", "truediv"):
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("gt", "ge", "lt", "le", "eq", "ne", "neg"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, forwarded(getattr(np.ndarray, _name), _keywords))
