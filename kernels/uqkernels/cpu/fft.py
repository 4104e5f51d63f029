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
from uqkernels.cache import cache_lock, read_entry, write_entry
from uqkernels.cpu.threads import aligned_empty

_AXES = (-3, -2, -1)
_PLANNING_SECONDS = 5.0
_WORTH_PLANNING = 50_000
_WISDOM = "fftw-wisdom"
_planner = threading.Lock()
_tried: set[object] = set()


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
    return _fftw().FFTW(source, target, axes, direction, flags, planning_timelimit=_PLANNING_SECONDS)


def _known_plan(source: Array, target: Array) -> Any:
    try:
        return _plan(source, target, "FFTW_MEASURE", "FFTW_WISDOM_ONLY")
    except RuntimeError:
        return None


def _stored_plan(source: Array, target: Array) -> Any:
    if wisdom := read_entry(_WISDOM):
        _fftw().import_wisdom([text.encode() for text in json.loads(wisdom)])
    return _known_plan(source, target)


def _measured_plan(source: Array, target: Array) -> Any:
    with cache_lock("fftw"):
        if plan := _stored_plan(source, target):  # Another process has measured it meanwhile.
            return plan
        _plan(aligned_empty(source.shape, source.dtype), target, "FFTW_MEASURE")  # This overwrites the arrays.
        write_entry(_WISDOM, json.dumps([text.decode() for text in _fftw().export_wisdom()]).encode())
    return _known_plan(source, target)


def _best_plan(source: Array, target: Array) -> Any:
    """Measuring that runs out of time may leave no plan. It is not tried twice."""
    plan, problem = _known_plan(source, target), (source.shape, source.dtype, target.shape)
    if plan is None and problem not in _tried:
        _tried.add(problem)
        plan = _stored_plan(source, target) or _measured_plan(source, target)
    return plan or _plan(source, target, "FFTW_ESTIMATE")


def _execute(source: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    target = aligned_empty(shape, dtype)
    if source.ctypes.data % 64 or not source.flags.c_contiguous:
        given, source = source, aligned_empty(source.shape, source.dtype)
        source[...] = given
    with _planner:
        plan = _best_plan(source, target)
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
