"""Where compiled kernels and FFT plans are kept, so that a machine pays for them once.

The cache only saves time: whatever goes wrong with it, the work is done without it.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

import platformdirs

_PATIENCE_SECONDS = 60.0
_DIGEST_BYTES = 32
_waited_in_vain = threading.Event()


@cache
def cache_folder() -> Path | None:
    """`UQENGINE_CACHE`, else the user's cache folder; None if that cannot be written to."""
    folder = Path(os.environ.get("UQENGINE_CACHE") or platformdirs.user_cache_dir("uqengine"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def read_entry(name: str) -> bytes | None:
    """None unless it is there and whole."""
    if folder := cache_folder():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return stored[_DIGEST_BYTES:]
    return None


def write_entry(name: str, data: bytes) -> None:
    """In one step, so that neither readers nor other writers need a lock."""
    if folder := cache_folder():
        draft = folder / f"{name}.{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                draft.parent.mkdir(exist_ok=True)
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)


def _wait_for(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _waited_in_vain.is_set():
        with suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if time.monotonic() > deadline:  # Its holder may be suspended, and would hold up every later entry too.
            _waited_in_vain.set()
        time.sleep(0.05)


@contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Lets one process fill an entry while the others wait for it, if the file system has locks."""
    with ExitStack() as held:
        if folder := cache_folder():
            with suppress(OSError):
                _wait_for(held.enter_context((folder / f"{name}.lock").open("ab")))
        yield
