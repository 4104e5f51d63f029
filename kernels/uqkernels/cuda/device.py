"""An NVIDIA GPU, through CuPy."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from uqkernels.arrays import Array, DeviceArray, Shape, Spacing
from uqkernels.cuda.mesh import CudaMesh
from uqkernels.cuda.program import Program
from uqkernels.device import Device, Kernel
from uqkernels.faces import PERIODIC, Faces
from uqkernels.law import MaterialLaw

_AXES = (-3, -2, -1)


class Cuda(Device):
    """Works on the GPU that is current in the calling thread. CuPy keeps the plans of its transforms."""

    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self._programs = {np.dtype(dtype): Program(cupy, dtype) for dtype in (np.float32, np.float64)}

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
        self, filling: Array, law: MaterialLaw, spacing: Spacing, coupling: float, dtype: Any, faces: Faces = PERIODIC
    ) -> CudaMesh:
        return CudaMesh(self._programs[np.dtype(dtype)], filling, law, spacing, coupling, faces)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> DeviceArray:
        return self.xp.empty(shape, dtype)

    def to_host(self, array: DeviceArray) -> Array:
        return np.asarray(array.get())

    def rfftn(self, field: DeviceArray) -> DeviceArray:
        # cuFFT wants real input aligned as complex. A view may start at any number, and CuPy passes it on as it is.
        if field.data.ptr % (2 * field.dtype.itemsize):
            field = field.copy()
        return self.xp.ascontiguousarray(self.xp.fft.rfftn(field, axes=_AXES))

    def irfftn(self, spectrum: DeviceArray, shape: Shape, reproducible: bool = False) -> DeviceArray:
        return self.xp.ascontiguousarray(self.xp.fft.irfftn(spectrum, s=shape, axes=_AXES, norm="forward"))
