"""Clusters to work on: the user's own, or one that starts on this machine's loopback."""

import logging
import os
import signal
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, KilledWorker, LocalCluster

from uqengine.cluster.delivery import withdraw
from uqengine.cluster.gpu_assignment import has_working_gpu
from uqengine.cluster.stalls import reporting_blocked_calls
from uqengine.errors import InputError, RunError
from uqengine.resources import gpus_for, host_memory, require_memory
from uqkernels.selection import least_gpu_memory

_LOOPBACK = "127.0.0.1"
_WORKER_OVERHEAD = 4e8
_MOST_TASKS_ON_A_GPU = 4
_GPU_MEMORY_FACTOR = 3.0
"""Over a task's estimate for the CPU. A GPU also holds stresses, spectra and cuFFT's work areas, and its pool."""
_IGNORE_INTERRUPTS = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
"""Each worker process runs this. On Windows, which has no signal mask, it is all that keeps Ctrl-C from them."""


@dataclass(frozen=True)
class Pool:
    client: Client
    device: str = "cpu"
    task_memory: float = 0
    threads: int = 1
    """Cores for each task. Only a cluster of our own has cores to spare."""
    may_grow: bool = False
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    deliveries: list[str] = field(default_factory=list)
    """What is to be taken off the workers at the end."""


@dataclass(frozen=True)
class LocalWorkers:
    """Asks for a local cluster.

    Its workers are threads unless `processes`. Kernels release the GIL, and threads never import the
    user's script again, so it needs no `__main__` guard.
    """

    count: int | None = None
    processes: bool = False


def checked_client(client: Any) -> Client | LocalWorkers:
    if client is not None and not isinstance(client, Client | LocalWorkers):
        raise InputError(f"client should be a distributed.Client, not {type(client).__name__}")
    return client or LocalWorkers()


def connect(address: str, timeout: float = 15) -> Client:
    """To a running scheduler. TLS comes from Dask's own configuration."""
    try:
        return Client(address, set_as_default=False, timeout=timeout)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"no scheduler answers at {address} ({' '.join(str(error).split())})") from None


@contextmanager
def _children_ignoring_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal, but only the driver is to act on it.

    Threads and processes inherit a signal mask, so this covers a worker from its start, and one that is restarted.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _local_client(workers: int, processes: bool, threads: int = 1) -> Iterator[Client]:
    settings = {
        # Trimming makes every large array fault its pages in anew.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        "distributed.worker.profile.enabled": False,
        # At their usual rates, these checks cost an idle cluster a tenth of a core.
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.low-level-log-length": 100,
    }
    environment = dict(os.environ)
    with dask.config.set(settings), _children_ignoring_interrupts() if processes else nullcontext():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=processes,
            protocol="tcp://",
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,  # Dask would pause a worker for good, where we have sized the cluster to fit.
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_INTERRUPTS] if processes else None,
        )
    for name in os.environ.keys() - environment.keys():  # The nannies' settings leak into this process.
        del os.environ[name]
    os.environ.update(environment)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def _any_gpu_works(client: Client, device: str) -> bool:
    trials = [
        client.submit(has_working_gpu, device, workers=[one], allow_other_workers=True, pure=False)
        for one in client.nthreads()
    ]
    try:
        return any(client.gather(trials))
    except KilledWorker:  # A broken driver may crash the process that calls it.
        raise RunError(
            "trying the GPU kills its worker; check it with nvidia-smi, or choose the device 'cpu'"
        ) from None


def _tasks_on_a_gpu(gpus: int, task_memory: float) -> int:
    """As many as surely fit. One's host work and writes then overlap another's solve, and small grids fill the GPU."""
    room = 0.8 * min(least_gpu_memory() / _GPU_MEMORY_FACTOR, host_memory() / gpus)
    return max(1, min(int(room // (task_memory + _WORKER_OVERHEAD / 2)), _MOST_TASKS_ON_A_GPU))


@contextmanager
def _local_pool(where: LocalWorkers, device: str, task_memory: float, tasks: int) -> Iterator[Pool]:
    """One worker for each GPU, with several threads. Without a working GPU, as many as cores and memory allow."""
    if gpus := gpus_for(device):
        workers = where.count or max(1, min(gpus, tasks))
        threads = 1 if where.count else min(_tasks_on_a_gpu(gpus, task_memory), -(-max(tasks, 1) // workers))
        with _local_client(workers, where.processes, threads) as client:
            if _any_gpu_works(client, device):
                yield Pool(client, device, task_memory, max(1, cpu_count() // workers))
                return
        require_memory(task_memory, "since no GPU works, each task on the CPU")
        device = "cpu"
    fitting = int(0.8 * host_memory() // (task_memory + _WORKER_OVERHEAD))
    workers = where.count or max(1, min(cpu_count(), fitting, tasks))
    with _local_client(workers, where.processes) as client:
        yield Pool(client, device, task_memory, max(1, cpu_count() // workers))


@contextmanager
def pool_for(where: Client | LocalWorkers, device: str, task_memory: float, tasks: int) -> Iterator[Pool]:
    with reporting_blocked_calls():
        if isinstance(where, LocalWorkers):
            with _local_pool(where, device, task_memory, tasks) as pool:
                yield pool
            return
        pool = Pool(where, device, task_memory, may_grow=True)
        try:
            yield pool
        finally:
            for name in pool.deliveries:
                withdraw(where, name)
