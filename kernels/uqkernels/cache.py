"""Where compiled kernels and FFT plans are kept, so that a machine pays for them once."""

import os
import tempfile
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path

import platformdirs
from filelock import FileLock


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


def cache_lock(name: str) -> AbstractContextManager[object]:
    """Lets one process fill an entry while the others wait for it."""
    folder = cache_folder()
    return FileLock(folder / f"{name}.lock") if folder else nullcontext()
