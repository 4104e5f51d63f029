"""Sharing a host. Before its first task, each thread of a worker learns from the scheduler who else is there."""

import os
import socket
import threading
from contextlib import AbstractContextManager, nullcontext, suppress
from types import FunctionType
from typing import Any

from distributed import get_worker
from distributed.protocol.pickle import dumps
from distributed.utils import sync

from uqengine.errors import InputError
from uqengine.resources import gigabytes, memory_limits, select_device
from uqkernels.selection import gpu_count, gpu_stream, use_gpu

_assigned = threading.local()


def _register(address: str, thread: int, request: dict[str, Any], dask_scheduler: Any) -> tuple[int, list[int]]:
    """The GPU with the fewest users, and how many threads of this run are under each memory limit.

    Where each GPU has just one worker, as on a local cluster, that worker's other threads share it.
    It runs on the scheduler, which answers one worker at a time and forgets a leaving worker's assignments.
    """
    own = dask_scheduler.workers[address].extra.setdefault("uqengine-assignments", {})
    before = own.pop(thread, {})
    assignments = [
        one
        for worker in dask_scheduler.workers.values()
        for one in worker.extra.get("uqengine-assignments", {}).values()
    ]
    others = [other for other in assignments if other["host"] == request["host"]]
    taken = [other["gpu"] for other in others if other["visible"] == request["visible"]]
    held = {(other["worker"], other["gpu"]) for other in others if other["visible"] == request["visible"]}
    ours = [gpu for worker, gpu in held if worker == address]
    if before.get("gpu", -1) >= 0:
        gpu = before["gpu"]
    elif len(ours) == 1 and sorted(gpu for _, gpu in held) == list(range(request["gpus"])):
        gpu = ours[0]
    else:
        gpu = min(range(request["gpus"]), key=taken.count, default=-1)
    own[thread] = request | {"gpu": gpu, "worker": address}
    alongside = [request, *(other for other in others if other["run"] == request["run"])]
    return gpu, [sum(limit in other["limits"] for other in alongside) for limit in request["limits"]]


def assign_gpu(run: str, device: str, task_memory: float) -> None:
    """Gives this thread a GPU of its own, if there are enough. On the CPU, refuses a solve too many for the memory."""
    worker: Any = get_worker()
    if getattr(_assigned, "run", None) == run:
        return
    gpus, limits = 0 if device == "cpu" else gpu_count(), memory_limits()
    request = {
        "run": run,
        "host": socket.gethostname(),
        "limits": list(limits),
        "gpus": gpus,
        # Slurm and dask-cuda give workers their own lists, whose first entries already differ.
        "visible": os.environ.get("CUDA_VISIBLE_DEVICES"),
    }
    # By value, since the scheduler need not have uqengine.
    question = {
        "function": FunctionType(_register.__code__, {}),
        "args": (worker.address, threading.get_ident(), request),
    }
    answer = sync(worker.loop, worker.scheduler.run_function, **{key: dumps(part) for key, part in question.items()})
    gpu, sharers = answer["result"]
    if gpus:
        with suppress(RuntimeError):  # Another process may hold it exclusively. The next line then gives the reason.
            use_gpu(gpu)
    is_on_gpu = bool(gpus) and select_device(device).name == "cuda"
    for count, limit in () if is_on_gpu else zip(sharers, limits.values(), strict=True):
        if count * task_memory > limit:
            fitting = int(limit // task_memory)
            raise InputError(
                f"each task needs about {gigabytes(task_memory)}, but {count} or more workers' threads on "
                f"{request['host']} share {gigabytes(limit)}; "
                + (f"start at most {fitting} there" if fitting else "use fewer voxels")
            )
    _assigned.run, _assigned.is_on_gpu = run, is_on_gpu


def own_stream() -> AbstractContextManager[object]:
    """After `assign_gpu`: lets this thread's kernels run concurrently with those of other threads on its GPU."""
    return gpu_stream() if _assigned.is_on_gpu else nullcontext()


def has_working_gpu(device: str) -> bool:
    """As a task, so that it tries the GPU that this thread will keep, and opens no context on another."""
    assign_gpu("trial", device, 0)
    return select_device(device).name == "cuda"
