"""The devices of this process. Nothing is imported, compiled or initialised until one is asked for."""

import logging
from functools import cache
from typing import Any

import numpy as np

from uqkernels.device import Device, Spectrum


class NoGpuError(RuntimeError):
    """Says why there is no working GPU, and the remedy."""


@cache
def cpu() -> Device:
    from uqkernels.cpu.device import Cpu

    return Cpu()


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            raise NoGpuError(
                "CuPy is not installed; in uqengine's folder, run: pip install '.[cuda13]' (or cuda12)"
            ) from None
        raise NoGpuError(f"CuPy does not load ({_first_line(error)}); install the one for your CUDA") from None
    return cupy


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


@cache
def _census() -> int | str:
    """The number of GPUs, or why there is none."""
    try:
        return int(_cupy().cuda.runtime.getDeviceCount()) or "no GPU is visible; check CUDA_VISIBLE_DEVICES"
    except NoGpuError as reason:
        return str(reason)
    except RuntimeError as error:
        return f"no GPU answers ({_first_line(error)}); install NVIDIA's driver and check it with nvidia-smi"


def gpu_count() -> int:
    return count if isinstance(count := _census(), int) else 0


@cache
def _tried(number: int) -> Device | str:
    """The current GPU if it can compile, launch and transform; else why not. `number` keeps GPUs apart."""
    from uqkernels.cuda.device import Cuda

    try:
        device = Cuda(_cupy())
        spectrum, _ = device.matern((4, 4, 4), np.float32, Spectrum(np.ones(6), 1.0, 3, 0, 0))
        device.to_host(device.irfftn(spectrum, (4, 4, 4)))
    except Exception as error:  # A missing library, an old driver and a full GPU each raise their own.
        reason = f"the GPU does not work ({_first_line(error)}); it needs free memory, and CUDA's NVRTC and cuFFT"
        logging.getLogger("uqengine").warning(reason)
        return reason
    return device


def gpu() -> Device:
    """The GPU that is current in this thread."""
    try:
        found = _tried(_cupy().cuda.runtime.getDevice()) if gpu_count() else _census()
    except RuntimeError as error:
        found = f"the GPU is visible but not available ({_first_line(error)}); check it with nvidia-smi"
    if not isinstance(found, Device):
        raise NoGpuError(found)
    return found


def use_gpu(number: int) -> None:
    _cupy().cuda.Device(number).use()


def gpu_stream() -> Any:
    """This thread's own, on its GPU, as a context manager."""
    device: Any = gpu()
    return device.own_stream()


def least_gpu_memory() -> int:
    """Bytes of the smallest visible GPU, or 0 if one does not answer."""
    try:
        return min(int(_cupy().cuda.runtime.getDeviceProperties(n)["totalGlobalMem"]) for n in range(gpu_count()))
    except RuntimeError:
        return 0


def gpu_descriptions() -> list[str]:
    found = (_cupy().cuda.runtime.getDeviceProperties(number) for number in range(gpu_count()))
    return [
        f"{one['name'].decode()}, {one['totalGlobalMem'] / 1e9:.0f} GB, CuPy {_cupy().__version__}" for one in found
    ]
