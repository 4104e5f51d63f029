"""Choosing a device, and refusing work that cannot fit in memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

import psutil

from uqengine.errors import InputError
from uqkernels.device import Device
from uqkernels.selection import NoGpuError, cpu, gpu, gpu_count

DeviceName = Literal["auto", "cpu", "cuda"]
_ROOT = Path("/")


def checked_device_name(name: Any) -> DeviceName:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"device should be 'auto', 'cpu' or 'cuda', not {name!r}")
    return name  # type: ignore[no-any-return]


def select_device(name: str) -> Device:
    if checked_device_name(name) == "cpu":
        return cpu()
    try:
        return gpu()
    except NoGpuError as reason:
        if name == "cuda":
            raise InputError(f"device 'cuda' cannot be used: {reason}, or choose the device 'cpu'") from None
        return cpu()


def gpus_for(name: str) -> int:
    """The GPUs that are visible to work on this device. It opens no context, so they may yet prove unusable."""
    if checked_device_name(name) == "cuda" and not gpu_count():
        select_device(name)  # Raises, with the reason.
    return 0 if name == "cpu" else gpu_count()


def _control_groups() -> Iterator[Path]:
    """The files that may limit this process's memory. Slurm sets its limit on a group above the process's own."""
    own = {"": "/", "memory": "/"}
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(own[controller].lstrip("/"))
        yield from (_ROOT / "sys/fs/cgroup" / controller / folder / name for folder in (group, *group.parents))


def memory_limits() -> dict[str, int]:
    """Bytes of the machine, and of each container or job around this process, by a name that all within it share."""
    limits = {"machine": int(psutil.virtual_memory().total)}
    for file in _control_groups():
        with suppress(OSError, ValueError):
            limits[f"group {file.parent.stat().st_ino}"] = int(file.read_text())
    return limits


@cache
def host_memory() -> int:
    return min(memory_limits().values())


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.2g} MB"


def require_memory(size: float, what: str, remedy: str = "use fewer voxels") -> None:
    if size > host_memory():
        raise InputError(
            f"{what} needs about {gigabytes(size)}, but this machine has {gigabytes(host_memory())}; {remedy}"
        )


@contextmanager
def working_on(name: str, size: float, what: str) -> Iterator[Device]:
    """The device for work that needs about `size` bytes of its memory."""
    device = select_device(name)
    if device.name == "cpu":
        require_memory(size, what)
    try:
        yield device
    except (MemoryError, RuntimeError) as error:  # CuPy's own derives from the first, and cuFFT's from the second.
        if not isinstance(error, MemoryError) and not re.search(
            "ALLOC_FAILED|MemoryAllocation|OUT_OF_MEMORY", str(error)
        ):
            raise
        where, remedy = ("GPU", "the device 'cpu'") if device.name == "cuda" else ("machine", "fewer workers")
        message = f"the {where} ran out of memory: {what} needs about {gigabytes(size)}; use fewer voxels or {remedy}"
        raise MemoryError(message) from error
