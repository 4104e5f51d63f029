"""The devices of this process. Nothing is imported, compiled or initialised until one is asked for."""

from functools import cache

from uqkernels.device import Device


class NoGpuError(RuntimeError):
    """Says why there is no working GPU, and the remedy."""


@cache
def cpu() -> Device:
    from uqkernels.cpu.device import Cpu

    return Cpu()


def gpu() -> Device:
    raise NoGpuError("not built")


def gpu_count() -> int:
    return 0


def use_gpu(number: int) -> None:
    pass
