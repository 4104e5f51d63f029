"""Clusters to work on: the user's own, or one that starts on this machine's loopback."""

import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster

from uqengine.cluster.delivery import withdraw
from uqengine.errors import InputError
from uqengine.resources import gpus_for, host_memory

_LOOPBACK = "127.0.0.1"
_WORKER_OVERHEAD = 4e8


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
def pool_for(where: Client | LocalWorkers, device: str, task_memory: float, tasks: int) -> Iterator[Pool]:
    """A local cluster gets one worker for each GPU, or as many as there are cores, memory and tasks."""
    if isinstance(where, Client):
        pool = Pool(where, device, task_memory, may_grow=True)
        try:
            yield pool
        finally:
            for name in pool.deliveries:
                withdraw(where, name)
        return
    gpus = gpus_for(device)
    fitting = int(0.8 * host_memory() // (task_memory + _WORKER_OVERHEAD))
    workers = where.count or max(1, min(gpus or min(cpu_count(), fitting), tasks))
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
    with dask.config.set(settings):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=where.processes,
            protocol="tcp://",
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,  # Dask would pause a worker for good, where we have sized the cluster to fit.
            silence_logs=logging.CRITICAL,
        )
    for name in os.environ.keys() - environment.keys():  # The nannies' settings leak into this process.
        del os.environ[name]
    os.environ.update(environment)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield Pool(client, device, task_memory, max(1, cpu_count() // workers))
