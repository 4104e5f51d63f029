"""Sending a large function to each worker once, also to those that join later."""

import uuid
from contextlib import suppress
from functools import cached_property
from typing import Any

import cloudpickle
from distributed import Client, WorkerPlugin

from uqengine.errors import RunError

_PREFIX = "uqengine function of "
_PATIENCE_SECONDS = 20


class Delivery(WorkerPlugin):
    """As a plugin, it is kept by the scheduler. Scattered data would die with its workers."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def function(self) -> Any:
        return cloudpickle.loads(self._pickled)


def deliver(client: Client, pickled: bytes) -> str:
    """Returns its name among a worker's plugins. What a killed driver has left behind goes first."""
    plugins, clients = client.run_on_scheduler(
        lambda dask_scheduler: (list(dask_scheduler.worker_plugins), list(dask_scheduler.clients))
    )
    for old in plugins:
        if old.startswith(_PREFIX) and old.removeprefix(_PREFIX).rpartition(" ")[0] not in clients:
            withdraw(client, old)
    name = f"{_PREFIX}{client.id} {uuid.uuid4().hex}"
    for _ in range(3):
        with suppress(OSError):  # A worker has died meanwhile.
            client.register_plugin(Delivery(pickled), name=name)
            return name
    withdraw(client, name)
    raise RunError("the work cannot be sent to the workers; check their logs, because they may keep dying")


def withdraw(client: Client, name: str) -> None:
    if client.status == "running":
        with suppress(Exception):  # The cluster may be going down, and the work does not depend on this.
            client.sync(client.unregister_worker_plugin, name, callback_timeout=_PATIENCE_SECONDS)
