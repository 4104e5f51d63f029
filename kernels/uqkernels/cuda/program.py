"""Compiling and launching the CUDA kernels."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from uqkernels.arrays import TILE, Array, DeviceArray, Shape
from uqkernels.library import note_gpu_read

_WARP, _BLOCK, _FINISHING_BLOCK = 32, 256, 512
_MOST_BLOCKS = 1024
"""Enough to fill the largest GPU. Beyond it threads loop, which keeps the partial sums few."""


def source() -> str:
    folder = Path(__file__).parent
    paths = [folder / "common.cuh", folder / "law.cuh", *sorted(folder.glob("*.cu"))]
    paths += [folder / "solver" / "symbols.cuh", *sorted(folder.glob("solver/*.cu"))]
    paths += [folder / "explicit" / "layout.cuh", *sorted(folder.glob("explicit/*.cu"))]
    return "\n".join(path.read_text(encoding="ascii") for path in paths)


def compile_options(dtype: Any) -> tuple[str, ...]:
    return "-std=c++17", f"-DDOUBLE_PRECISION={int(np.dtype(dtype) == np.float64)}", f"-DTILE={TILE}"


def blocks_for(shape: Shape) -> int:
    """One for each strip of `for_each_voxel`, or as many as fill a GPU."""
    nx, ny, nz = shape
    return min(nx * -(-ny * nz // _BLOCK), _MOST_BLOCKS)


@lru_cache(maxsize=64)
def _sizes(shape: Shape) -> tuple[Any, ...]:
    return tuple(map(np.int32, shape))


class Program:
    """The kernels in one precision. CuPy compiles them once a machine, and loads them once a GPU."""

    def __init__(self, cupy: Any, dtype: Any) -> None:
        self.cupy, self.real = cupy, np.dtype(dtype).type
        self._module = cupy.RawModule(code=source(), options=compile_options(dtype))
        self._kernels: dict[str, Any] = {}
        self._kept = threading.local()
        # CuPy passes a scalar as the type that it has, and never looks at the kernel's signature.
        self._scalars: dict[type, Any] = {float: self.real, np.float64: self.real, int: np.int64, bool: np.int64}

    def _call(self, name: str, blocks: int, threads: int, arguments: tuple[Any, ...]) -> None:
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        self._kernels[name]((blocks,), (threads,), arguments)

    def plans(self, layout: Hashable, make: Callable[[], list[Any]]) -> list[Any]:
        """cuFFT's plans, kept for the next solve. They hold work memory, so each thread keeps only its last."""
        if getattr(self._kept, "layout", None) != layout:
            self._kept.layout = self._kept.plans = None
            self._kept.plans, self._kept.layout = make(), layout
        return self._kept.plans  # type: ignore[no-any-return]

    def new_sums(self, shape: Shape, count: int) -> tuple[DeviceArray, DeviceArray]:
        """Room for `count` quantities' partial sums, and for the few that `totals` reads back."""
        partial = self.cupy.empty((count, blocks_for(shape) * _BLOCK // _WARP), np.float64)
        return partial, self.cupy.empty((count, _FINISHING_BLOCK // _WARP), np.float64)

    def launch(self, name: str, shape: Shape, sums: DeviceArray, *arguments: Any) -> None:
        scalars = self._scalars
        typed = [scalars[type(value)](value) if type(value) in scalars else value for value in arguments]
        self._call(name, blocks_for(shape), _BLOCK, (sums, *_sizes(shape), *typed))

    def totals(self, sums: DeviceArray, totals: DeviceArray) -> Array:
        """Adds up the partial sums, and reads the totals back."""
        self._call("finish_sums", sums.shape[0], _FINISHING_BLOCK, (totals, sums, np.int32(sums.shape[1])))
        note_gpu_read()
        return np.asarray(totals.get().sum(axis=1))
