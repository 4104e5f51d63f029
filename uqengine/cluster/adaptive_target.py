"""Telling an adaptive cluster how many workers there is work for.

Dask sizes a cluster by the tasks that it has been given, and we give it only a few for each worker. So the rest
of the work is shown to it as placeholder tasks, which count as long and which no worker can take.
"""

import uuid
from typing import Any

import dask
from distributed import Client, Future

_NAME = "uqengine-placeholder"
_MOST = 4096


class AdaptiveTarget:
    def __init__(self, client: Client) -> None:
        self._client, self._is_known = client, False
        self._futures: list[Future[Any]] = []

    def ask_for(self, threads: int) -> None:
        """Beyond those that the submitted tasks ask for."""
        threads = min(threads, _MOST)
        while len(self._futures) > threads:
            self._futures.pop().release()
        if more := threads - len(self._futures):
            if not self._is_known:
                duration = {f"distributed.scheduler.default-task-durations.{_NAME}": "1h"}
                self._client.run_on_scheduler(lambda: dask.config.set(duration) and None)
                self._is_known = True
            keys: Any = [f"{_NAME}-{uuid.uuid4().hex}" for _ in range(more)]
            self._futures += self._client.map(int, range(more), key=keys, resources={_NAME: 1})
