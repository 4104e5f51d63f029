"""Making written files outlast a power cut."""

import errno
import os
from collections.abc import Iterable, MutableSet
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from uqengine.files import retried_async

_CANNOT_SYNC = (errno.ENOENT, errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF)
"""The file has gone, or this system syncs no such thing."""


def sync_file(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _sync_together(paths: Iterable[Path]) -> None:
    """At once, so that the file system commits them in one go."""
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(sync_file, paths))


class SyncingStore(LocalStore):
    """Remembers what it has written until `sync`, and waits for files that another program holds."""

    def __init__(self, root: Any, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._unsynced: MutableSet[str] = set()

    async def set(self, key: str, value: Any) -> None:
        await retried_async(partial(super().set, key, value))
        self._unsynced.add(key)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        await retried_async(partial(super().set_if_not_exists, key, value))

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        return await retried_async(partial(super().get, key, prototype, byte_range))

    async def delete(self, key: str) -> None:
        await retried_async(partial(super().delete, key))

    def sync(self) -> None:
        keys, self._unsynced = self._unsynced, set()
        _sync_together({self.root / path for key in keys for path in (Path(key), *Path(key).parents)})


def sync(store: Any) -> None:
    """An object store has kept a write by the time it answers."""
    if isinstance(store, SyncingStore):
        store.sync()
