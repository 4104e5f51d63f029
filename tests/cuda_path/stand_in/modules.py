"""The stand-in's modules, and putting them in CuPy's place."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft
import scipy.ndimage

from uqkernels import selection
from uqkernels.cuda import program

from .arrays import allocated, computing, counts, csr_matrix, current, current_gpu, forwarded, inner, limits, ndarray
from .kernels import RawModule

# What is on offer, with the parameters that may be used, as in `arrays.METHODS`.
CONSTRUCTORS = {
    **dict.fromkeys(("zeros", "ones"), "shape dtype"),
    **{"full": "shape fill_value dtype", "arange": "start stop step * dtype"},
}
UFUNCS = {
    **dict.fromkeys(("abs", "sign", "sqrt", "exp", "cos", "arccos", "rint", "isfinite", "isinf"), "x"),
    **dict.fromkeys(("maximum", "minimum", "fmax"), "x y"),
}
FUNCTIONS = {
    **dict.fromkeys(("zeros_like", "nonzero", "flatnonzero", "argwhere", "count_nonzero", "nanargmax", "nanmax"), "a"),
    **dict.fromkeys(("stack", "concatenate"), "tup * axis"),
    "argsort": "a * kind",
    "ascontiguousarray": "a dtype",
    "bincount": "x weights",
    "broadcast_to": "array shape",
    "column_stack": "tup",
    "cumsum": "a",
    "diff": "a * axis",
    "flip": "a axis",
    "interp": "x xp fp",
    "isin": "element test_elements",
    "moveaxis": "a source destination",
    "pad": "array pad_width mode * constant_values",
    "partition": "a kth",
    "quantile": "a q",
    "repeat": "a repeats * axis",
    "roll": "a shift axis",
    "searchsorted": "a v",
    "sort": "a",
    "unique": "ar * return_index return_inverse",
    "vdot": "a b",
    "where": "condition x y",
}
FILTERS = {
    **dict.fromkeys(("uniform_filter", "maximum_filter"), "input size * output mode"),
    **dict.fromkeys(("binary_dilation", "binary_erosion"), "input * border_value"),
    "affine_transform": "input matrix offset output_shape * order mode",
    "gaussian_filter": "input sigma * mode",
    "label": "input",
    "minimum_filter": "input * footprint mode",
    "sobel": "input axis",
}
TRANSFORMS = {"rfftn": "a * axes", "irfftn": "a * s axes norm"}
SCIPY_TRANSFORMS = {"rfftn": "x s * norm", "irfftn": "x s"}
STRIDE_TRICKS = {"as_strided": "x shape strides"}


def empty(shape, dtype):
    """Poisoned, so that reading before writing shows."""
    with computing():
        return allocated(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else 111, dtype))


def asarray(a):
    if isinstance(a, ndarray):
        return a
    counts["to device"] += 1
    return allocated(np.array(a, order="K"))


def _hermitian(spectrum, shape):
    """cuFFT's result is undefined for a spectrum that belongs to no real field."""
    length, axes = shape[-1], tuple(range(1 - len(shape), 0))
    for plane in (spectrum[..., k] for k in {0, length // 2 * (1 - length % 2)}):
        mirrored = np.roll(np.flip(plane, axes), 1, axes).conj()
        if np.abs(plane - mirrored).max() > 1e-2 * np.abs(spectrum).max():
            raise ValueError("the spectrum is not Hermitian")
    return spectrum


def _aligned(a):
    """cuFFT wants even real data aligned as complex. CuPy copies an array with strides, and no other."""
    if a.flags.c_contiguous and a.ctypes.data % np.result_type(a.dtype, np.complex64).itemsize:
        raise RuntimeError("CUFFT_INVALID_VALUE")
    return a


def _rfftn(a, s=None, axes=None, norm=None):
    counts["transforms"] += 1
    return scipy.fft.rfftn(_aligned(a), s, axes, norm)


def _irfftn(a, s, axes=None, norm=None):
    counts["transforms"] += 1
    return scipy.fft.irfftn(_hermitian(_aligned(a), s), s, axes, norm)


class Plan:
    """Like cuFFT's: unscaled, for one layout only, and free to destroy the input of a complex-to-real run."""

    def __init__(self, a, shape=None, axes=None, value_type="C2C"):
        counts["plans"] += 1
        self._input, self._shape, self._axes, self._kind = (a.shape, a.dtype), shape, axes, value_type

    @computing()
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


class Stream:
    """While it is current in one thread, no other may touch the arrays that were made on it."""

    def __init__(self):
        self.gpu, self.is_open = current_gpu(), False

    def __enter__(self):
        if self.gpu != current_gpu():
            raise ValueError("the stream is of another GPU")
        current.stream, self.is_open = self, True

    def __exit__(self, *_):
        current.stream, self.is_open = None, False


def _offered(table, source, **options):
    return {name: forwarded(getattr(source, name), parameters, **options) for name, parameters in table.items()}


runtime = SimpleNamespace(
    getDeviceCount=lambda: limits["gpus"],
    getDevice=current_gpu,
    getDeviceProperties=lambda _: {"name": b"stand-in on the host", "totalGlobalMem": limits["memory"]},
)
cufft = SimpleNamespace(CUFFT_FORWARD=-1, CUFFT_INVERSE=1)
cuda = SimpleNamespace(runtime=runtime, Device=Device, Stream=Stream, cufft=cufft)
_transforms = SimpleNamespace(rfftn=_rfftn, irfftn=_irfftn)
fft = SimpleNamespace(**_offered(TRANSFORMS, _transforms))
cupy = SimpleNamespace(
    **_offered(CONSTRUCTORS, np, creates=True),
    **_offered(FUNCTIONS | UFUNCS, np),
    **{"empty": empty, "asarray": asarray, "RawModule": RawModule, "fft": fft, "cuda": cuda, "__version__": "0"},
    lib=SimpleNamespace(stride_tricks=SimpleNamespace(**_offered(STRIDE_TRICKS, np.lib.stride_tricks))),
)
# NumPy returns a Python number here, and CuPy an array.
cupy.count_nonzero = forwarded(lambda a: np.int64(np.count_nonzero(a)), FUNCTIONS["count_nonzero"])
MODULES = {
    "cupy": cupy,
    "cupy.cuda": cuda,
    "cupyx.scipy.fft": SimpleNamespace(get_fft_plan=Plan, **_offered(SCIPY_TRANSFORMS, _transforms)),
    "cupyx.scipy.ndimage": SimpleNamespace(**_offered(FILTERS, scipy.ndimage)),
    "cupyx.scipy.sparse": SimpleNamespace(csr_matrix=csr_matrix),
}


@contextmanager
def single_threaded():
    """One thread then visits all voxels in order. That tests less, but is the quickest way for the host."""
    source = program.source().replace("#define WARP 32", "#define WARP 1")
    sizes = {"_WARP": 1, "_BLOCK": 1, "_MOST_BLOCKS": 1, "_FINISHING_BLOCK": 16}
    with mock.patch.dict(limits, warp=1), mock.patch.multiple(program, source=lambda: source, **sizes):
        yield


def _forget_devices():
    for cached in (selection._census, selection._tried):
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
