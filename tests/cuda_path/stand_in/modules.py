"""The stand-in's modules, and putting them in CuPy's place."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft

from uqengine.microstructure.structures import base
from uqkernels import selection

from .arrays import allocated, counts, current, current_gpu, forwarded, inner, limits
from .kernels import RawModule

FUNCTIONS = {
    **dict.fromkeys(("zeros", "zeros_like", "full", "stack", "where", "nonzero", "ascontiguousarray"), frozenset()),
    **dict.fromkeys(("abs", "sign", "sqrt", "exp", "maximum", "minimum"), frozenset()),
    **dict.fromkeys(("arange", "argsort", "searchsorted", "sort"), frozenset()),
}
TRANSFORMS = {"rfftn": {"axes"}, "irfftn": {"s", "axes", "norm"}}


def empty(shape, dtype):
    """Poisoned, so that reading before writing shows."""
    return allocated(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else 111, dtype))


def asarray(a):
    counts["to device"] += 1
    return allocated(np.array(a, order="K"))


def _hermitian(spectrum, length):
    """cuFFT's result is undefined for a spectrum that belongs to no real field."""
    for plane in (spectrum[..., k] for k in {0, length // 2 * (1 - length % 2)}):
        mirrored = np.roll(plane[..., ::-1, ::-1], 1, axis=(-2, -1)).conj()
        if np.abs(plane - mirrored).max() > 1e-2 * np.abs(spectrum).max():
            raise ValueError("the spectrum is not Hermitian")
    return spectrum


def _aligned(a):
    """cuFFT wants even real data aligned as complex. CuPy copies an array with strides, and no other."""
    if a.flags.c_contiguous and a.ctypes.data % np.result_type(a.dtype, np.complex64).itemsize:
        raise RuntimeError("CUFFT_INVALID_VALUE")
    return a


def _rfftn(a, axes):
    return scipy.fft.rfftn(_aligned(a), axes=axes)


def _irfftn(a, s, axes, norm):
    return scipy.fft.irfftn(_hermitian(_aligned(a), s[-1]), s=s, axes=axes, norm=norm)


class Plan:
    """Like cuFFT's: unscaled, for one layout only, and free to destroy the input of a complex-to-real run."""

    def __init__(self, a, shape=None, axes=None, value_type="C2C"):
        counts["plans"] += 1
        self._input, self._shape, self._axes, self._kind = (a.shape, a.dtype), shape, axes, value_type

    def fft(self, a, out, direction):
        source, target = _aligned(inner(a)), _aligned(inner(out))
        counts["transforms"] += 1
        if self._kind == "R2C":
            result = scipy.fft.rfftn(source, axes=self._axes)
        else:
            result = scipy.fft.irfftn(source, s=self._shape, axes=self._axes, norm="forward")
            source[...] = np.nan
        fits = (a.shape, a.dtype, out.shape, out.dtype) == (*self._input, result.shape, result.dtype)
        if not (fits and source.flags.c_contiguous and target.flags.c_contiguous):
            raise ValueError("the arrays do not fit the plan")
        target[...] = result


class Device:
    def __init__(self, device):
        self._number = device

    def use(self):
        if self._number >= limits["gpus"]:
            raise RuntimeError("cudaErrorInvalidDevice")
        current.gpu = self._number


runtime = SimpleNamespace(
    getDeviceCount=lambda: limits["gpus"],
    getDevice=current_gpu,
    getDeviceProperties=lambda _: {"name": b"stand-in on the host", "totalGlobalMem": 0},
)
cuda = SimpleNamespace(runtime=runtime, Device=Device, cufft=SimpleNamespace(CUFFT_FORWARD=-1, CUFFT_INVERSE=1))
fft = SimpleNamespace(rfftn=forwarded(_rfftn, TRANSFORMS["rfftn"]), irfftn=forwarded(_irfftn, TRANSFORMS["irfftn"]))
cupy = SimpleNamespace(
    **{name: forwarded(getattr(np, name), keywords) for name, keywords in FUNCTIONS.items()},
    **{"empty": empty, "asarray": asarray, "RawModule": RawModule, "fft": fft, "cuda": cuda, "__version__": "0"},
)
MODULES = {"cupy": cupy, "cupy.cuda": cuda, "cupyx.scipy.fft": SimpleNamespace(get_fft_plan=Plan)}


def _forget_devices():
    for cached in (selection._census, selection._tried, base._remembered_distance):
        cached.cache_clear()


@contextmanager
def installed(**changed_limits):
    """Only uqkernels sees the stand-in as `cupy`: xarray and Dask would take it for the real one."""
    real = {name: sys.modules.get(name) for name in MODULES if name != "cupy"}
    sys.modules.update({name: MODULES[name] for name in real})
    _forget_devices()
    counts.clear()
    try:
        with mock.patch.dict(limits, changed_limits), mock.patch.object(selection, "_cupy", lambda: cupy):
            yield
    finally:
        for name, module in real.items():
            sys.modules.pop(name) if module is None else sys.modules.update({name: module})
        _forget_devices()
