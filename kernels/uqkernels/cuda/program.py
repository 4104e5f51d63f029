"""Compiling and launching the CUDA kernels."""

from pathlib import Path
from typing import Any

import numpy as np

from uqkernels.arrays import TILE, Array, DeviceArray, Shape

_WARP, _BLOCK = 32, 256
_MOST_BLOCKS = 1024
"""Enough to fill the largest GPU. Beyond it threads loop, which keeps the partial sums few."""


def source() -> str:
    folder = Path(__file__).parent
    return "\n".join(path.read_text(encoding="ascii") for path in [folder / "common.cuh", *sorted(folder.glob("*.cu"))])


def compile_options(dtype: Any) -> tuple[str, ...]:
    return "-std=c++17", f"-DDOUBLE_PRECISION={int(np.dtype(dtype) == np.float64)}", f"-DTILE={TILE}"


def blocks_for(shape: Shape) -> tuple[int, int]:
    nx, ny, nz = shape
    across = min(-(-ny * nz // _BLOCK), _MOST_BLOCKS)
    return across, min(nx, _MOST_BLOCKS // across)


class Program:
    """The kernels in one precision. CuPy compiles them once a machine, and loads them once a GPU."""

    def __init__(self, cupy: Any, dtype: Any) -> None:
        self.cupy, self.real = cupy, np.dtype(dtype).type
        self._module = cupy.RawModule(code=source(), options=compile_options(dtype))
        self._kernels: dict[str, Any] = {}

    def _call(self, name: str, grid: tuple[int, ...], block: int, *arguments: Any) -> None:
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        self._kernels[name](grid, (block,), arguments)

    def _typed(self, value: Any) -> Any:
        """CuPy passes a scalar as the type that it has, and never looks at the kernel's signature."""
        return self.real(value) if isinstance(value, float) else np.int64(value) if isinstance(value, int) else value

    def new_sums(self, shape: Shape, count: int) -> tuple[DeviceArray, DeviceArray]:
        """Room for `count` quantities' partial sums, and for their totals."""
        warps = int(np.prod(blocks_for(shape))) * _BLOCK // _WARP
        return self.cupy.empty((count, warps), np.float64), self.cupy.empty((count,), np.float64)

    def launch(self, name: str, shape: Shape, sums: DeviceArray, *arguments: Any) -> None:
        self._call(name, blocks_for(shape), _BLOCK, sums, *map(np.int32, shape), *map(self._typed, arguments))

    def totals(self, sums: DeviceArray, totals: DeviceArray) -> Array:
        """Adds up the partial sums, and reads the totals back."""
        self._call("finish_sums", (sums.shape[0],), _WARP, totals, sums, np.int32(sums.shape[1]))
        return np.asarray(totals.get())
