"""Library transforms for descriptors and noise: FFTW if pyFFTW is installed, else SciPy's.

FFTW is under the GPL, and this is the only module that touches it. Its measured plans are kept on disk,
so that the processes of one machine plan once and round alike.
"""

import json
import threading
from functools import cache
from typing import Any

import numpy as np
import scipy.fft

from uqkernels.arrays import Array, Shape
from uqkernels.cache import cache_folder, cache_lock
from uqkernels.cpu.threads import aligned_empty

_AXES = (-3, -2, -1)
_PLANNING_SECONDS = 5.0
_WORTH_PLANNING = 50_000
_planner = threading.Lock()


@cache
def _fftw() -> Any:
    try:
        import pyfftw
    except ImportError:
        return None
    return pyfftw


def library() -> str:
    return f"pyFFTW {_fftw().__version__}" if _fftw() else f"scipy.fft {scipy.__version__}"


def _plan(source: Array, target: Array, *flags: str) -> Any:
    direction = "FFTW_FORWARD" if np.iscomplexobj(target) else "FFTW_BACKWARD"
    axes = tuple(source.ndim + axis for axis in _AXES)
    return _fftw().FFTW(source, target, axes, direction, ("FFTW_MEASURE", *flags), planning_timelimit=_PLANNING_SECONDS)


def _learn(source: Array, target: Array) -> None:
    """Makes a plan known: from the file if another process has measured it, else by measuring."""
    folder = cache_folder()
    with cache_lock("fftw"):
        file = folder / "fftw-wisdom.json" if folder else None
        if file and file.exists():
            _fftw().import_wisdom([text.encode() for text in json.loads(file.read_text())])
        _plan(aligned_empty(source.shape, source.dtype), target)  # Measuring overwrites the arrays.
        if file:
            draft = file.with_suffix(".partial")
            draft.write_text(json.dumps([text.decode() for text in _fftw().export_wisdom()]))
            draft.replace(file)


def _execute(source: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    target = aligned_empty(shape, dtype)
    if source.ctypes.data % 64 or not source.flags.c_contiguous:
        given, source = source, aligned_empty(source.shape, source.dtype)
        source[...] = given
    with _planner:
        try:
            plan = _plan(source, target, "FFTW_WISDOM_ONLY")
        except RuntimeError:
            _learn(source, target)
            plan = _plan(source, target, "FFTW_WISDOM_ONLY")
    plan.execute()
    return target


def rfftn(field: Array, threads: int) -> Array:
    if _fftw() is None or field.size < _WORTH_PLANNING:
        return np.asarray(scipy.fft.rfftn(field, axes=_AXES, workers=threads))
    return _execute(field, (*field.shape[:-1], field.shape[-1] // 2 + 1), np.result_type(field, np.complex64))


def irfftn(spectrum: Array, shape: Shape, threads: int, reproducible: bool) -> Array:
    if _fftw() is not None and not reproducible and 2 * spectrum.size >= _WORTH_PLANNING:
        return _execute(spectrum, (*spectrum.shape[:-3], *shape), spectrum.real.dtype)
    # In two calls, because irfftn would copy its input.
    spectrum = scipy.fft.ifftn(spectrum, axes=_AXES[:2], norm="forward", overwrite_x=True, workers=threads)
    return np.asarray(scipy.fft.irfft(spectrum, shape[2], norm="forward", workers=threads))
