"""Device arrays that never mix with host arrays, and never cross to the host unasked."""

import threading
import time
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import scipy.sparse

counts = Counter()
"""Launches, transforms, transfers and allocations."""

current = threading.local()
limits = {"bytes": float("inf"), "gpus": 1, "memory": 0, "warp": 32}

METHODS = {
    **dict.fromkeys(("sum", "mean"), "axis dtype"),
    **dict.fromkeys(("max", "min", "any", "all", "argmin", "argmax", "var"), "axis"),
    **dict.fromkeys(("copy", "conj"), ""),
    **{"fill": "value", "astype": "dtype", "clip": "min max", "take": "indices axis"},
}
"""The array methods on offer, with the parameters that may be used. A test holds these against the real CuPy.

Those after a star must be given by name.
"""


class OutOfMemoryError(MemoryError):
    pass


def current_gpu():
    return getattr(current, "gpu", 0)


@contextmanager
def computing():
    """Adds up this thread's CPU time within the calls that CuPy would answer. Transfers do not count."""
    start = time.thread_time()
    try:
        yield
    finally:
        current.seconds = device_seconds() + time.thread_time() - start
        current.calls = device_calls() + 1


def device_seconds():
    return getattr(current, "seconds", 0.0)


def device_calls():
    return getattr(current, "calls", 0)


def inner(value):
    """What NumPy gets in place of an argument of a device call."""
    if isinstance(value, _Resident):
        if value.gpu != current_gpu():
            raise ValueError("the array is on another GPU")
        if value.stream not in (None, getattr(current, "stream", None)) and value.stream.is_open:
            raise ValueError("the array belongs to another thread's stream")
        return value.memory
    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        raise TypeError("a host array was passed to a device call")
    return type(value)(map(inner, value)) if isinstance(value, tuple | list) else value


def allocated(result):
    if isinstance(result, tuple | list):
        return type(result)(map(allocated, result))
    if scipy.sparse.issparse(result):
        return SparseMatrix(result)
    if not isinstance(result, np.ndarray | np.generic):
        return result
    counts["allocations"] += 1
    if result.nbytes > limits["bytes"]:
        raise OutOfMemoryError(f"Out of memory allocating {result.nbytes} bytes")
    return ndarray(np.asarray(result))


def _holds_an_array(value):
    return isinstance(value, _Resident) or (isinstance(value, tuple | list) and any(map(_holds_an_array, value)))


def forwarded(function, parameters, creates=False):
    """Unless it `creates` an array, a function needs one as its first argument: CuPy converts no lists."""
    names, positional = parameters.replace("*", "").split(), parameters.partition("*")[0].split()

    @computing()
    def call(*arguments, **named):
        if named.keys() - set(names) or len(arguments) > len(positional):
            raise TypeError(f"only the parameters ({parameters}) of {function.__name__} are checked against CuPy")
        if not creates and not _holds_an_array(arguments[0]):
            raise TypeError(f"{function.__name__} was given no device array")
        arguments, named = inner(arguments), {name: inner(value) for name, value in named.items()}
        with np.errstate(all="ignore"):
            result = function(*arguments, **named)
        return allocated(result)

    return call


class _Resident:
    __array_ufunc__ = None

    def __init__(self, memory):
        self.memory, self.gpu, self.stream = memory, current_gpu(), getattr(current, "stream", None)
        self.shape, self.dtype = memory.shape, memory.dtype

    def get(self):
        counts["to host"] += 1
        counts["bytes to host"] += getattr(self.memory, "nbytes", 0)
        return inner(self).copy()


class ndarray(_Resident):
    __cuda_array_interface__ = None

    @property
    def data(self):
        return SimpleNamespace(ptr=self.memory.ctypes.data)

    def view(self, dtype):
        return ndarray(inner(self).view(dtype))

    @computing()
    def reshape(self, *shape):
        return ndarray(inner(self).reshape(*shape))

    def ravel(self):
        return self.reshape(-1)

    def transpose(self, *axes):
        return ndarray(inner(self).transpose(*axes))

    @computing()
    def __getitem__(self, index):
        return ndarray(np.asarray(inner(self)[inner(index)]))

    @computing()
    def __setitem__(self, index, value):
        inner(self)[inner(index)] = inner(value)

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[n] for n in range(len(self)))

    def _transfer(self, *_, **__):
        raise TypeError("an implicit transfer to the host")

    __array__ = __float__ = __int__ = __bool__ = __complex__ = __index__ = _transfer


class SparseMatrix(_Resident):
    """`cupyx.scipy.sparse.csr_matrix`, or its transpose."""

    @property
    def T(self):
        return SparseMatrix(inner(self).T)


def csr_matrix(arg1, *, shape):
    values, columns, starts = inner(arg1)
    if {part.ndim for part in (values, columns, starts)} != {1} or values.dtype.kind not in "fc":
        raise TypeError("CuPy needs flat arrays, and floating values")
    with computing():
        matrix = scipy.sparse.csr_array((values, columns, starts), shape)
        matrix.check_format()
    return SparseMatrix(matrix)


def _is_double_scalar(value):
    return isinstance(value, np.float64) or (isinstance(value, ndarray) and (value.shape, value.dtype) == ((), float))


def _operator(name):
    @computing()
    def apply(self, *others):
        if any(map(_is_double_scalar, others)) and self.dtype in (np.float32, np.complex64):
            raise TypeError("a float64 scalar widens float32 in some versions of CuPy and not in others")
        if any(isinstance(other, tuple | list) for other in others):
            raise TypeError("CuPy's operators take no sequences")
        with np.errstate(all="ignore"):
            result = getattr(inner(self), name)(*inner(others))
        return self if name.startswith("__i") and others else allocated(result)

    return apply


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("gt", "ge", "lt", "le", "eq", "ne", "neg", "abs", "invert", "matmul"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _name in ("size", "ndim", "strides", "itemsize", "nbytes"):
    setattr(ndarray, _name, property(lambda self, name=_name: getattr(self.memory, name)))
for _name in ("real", "imag", "T"):
    setattr(ndarray, _name, property(lambda self, name=_name: ndarray(getattr(inner(self), name))))
for _name, _parameters in METHODS.items():
    setattr(ndarray, _name, forwarded(getattr(np.ndarray, _name), f"self {_parameters}"))
for _name in ("__matmul__", "__add__", "__getitem__", "conj", "tocsr"):
    setattr(SparseMatrix, _name, _operator(_name))
