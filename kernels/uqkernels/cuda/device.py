"""An NVIDIA GPU, through CuPy."""

import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.cuda.program import Program
from uqkernels.cuda.solver.mesh import CudaMesh
from uqkernels.device import Device, Kernel
from uqkernels.faces import PERIODIC, Faces
from uqkernels.law import MaterialLaw
from uqkernels.library import is_on_gpu, note_gpu_read

_AXES = (-3, -2, -1)


class Cuda(Device):
    """Works on the GPU that is current in the calling thread. CuPy keeps the plans of its transforms."""

    name = "cuda"
    _scipy = "cupyx.scipy"

    def __init__(self, cupy: Any) -> None:
        super().__init__()
        self.xp, self._of_thread = cupy, threading.local()
        self._programs = {np.dtype(dtype): Program(cupy, dtype) for dtype in (np.float32, np.float64)}

    @property
    def _caches(self) -> dict[Any, Any]:
        """Each thread has its own, because an array is only safe to use on the stream that made it."""
        return vars(self._of_thread).setdefault("caches", {})  # type: ignore[no-any-return]

    def own_stream(self) -> Any:
        """A context manager, within which this thread's work runs concurrently with that of other such threads."""
        if not hasattr(self._of_thread, "stream"):
            self._of_thread.stream = self.xp.cuda.Stream()
        return self._of_thread.stream

    def launch(self, kernel: Kernel, shape: Shape, dtype: Any, *arguments: Any, sums: int = 0) -> Array:
        program = self._programs[np.dtype(dtype)]
        partial, totals = program.new_sums(shape, max(sums, 1))
        program.launch(kernel, shape, partial, *arguments)
        return program.totals(partial, totals) if sums else np.empty(0)

    def bind(self, kernel: Kernel, items: int, *arguments: Any) -> Callable[..., None]:
        no_sums = self.xp.empty((1,), np.float64)
        return functools.partial(
            self._programs[np.dtype(np.float32)].launch, kernel, (1, 1, items), no_sums, *arguments
        )

    def mesh(
        self,
        filling: DeviceArray,
        law: MaterialLaw,
        spacing: Spacing,
        coupling: float,
        dtype: Any,
        faces: Faces = PERIODIC,
    ) -> CudaMesh:
        return CudaMesh(self._programs[np.dtype(dtype)], self.to_device(filling), law, spacing, coupling, faces)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray:
        return self.xp.empty(shape, dtype)

    def to_host(self, array: DeviceArray) -> Array:
        note_gpu_read()
        return array.get()  # type: ignore[no-any-return]

    def to_device(self, array: Any, dtype: Any = None) -> DeviceArray:
        if is_on_gpu(array):
            return self.xp.ascontiguousarray(array, dtype)
        return self.xp.asarray(np.ascontiguousarray(array, dtype))

    def sparse_matrix(self, values: DeviceArray, columns: DeviceArray, starts: DeviceArray, width: int) -> Any:
        matrix = importlib.import_module("cupyx.scipy.sparse").csr_matrix
        return matrix((values, columns, starts), shape=(len(starts) - 1, width))

    def rfftn(self, field: DeviceArray) -> DeviceArray:
        # cuFFT wants real input aligned as complex. A view may start at any number, and CuPy passes it on as it is.
        if field.data.ptr % (2 * field.dtype.itemsize):
            field = field.copy()
        return self.xp.ascontiguousarray(self.xp.fft.rfftn(field, axes=_AXES))

    def irfftn(self, spectrum: DeviceArray, shape: Shape, reproducible: bool = False) -> DeviceArray:
        return self.xp.ascontiguousarray(self.xp.fft.irfftn(spectrum, s=shape, axes=_AXES, norm="forward"))
