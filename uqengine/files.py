"""Writing a file whole or not at all."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from uqengine.errors import InputError

PICTURES = (".png", ".pdf", ".svg", ".jpg")
PAGES = (".html", ".htm")
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2.0)
"""In seconds."""
Result = TypeVar("Result")


def retried(action: Callable[[], Result]) -> Result:
    """Windows denies access to a file while a reader or a virus scanner holds it, which is rarely for long."""
    for pause in _PAUSES:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


async def retried_async(action: Callable[[], Awaitable[Result]]) -> Result:
    for pause in _PAUSES:
        try:
            return await action()
        except PermissionError:
            await asyncio.sleep(pause)
    return await action()


def replace_file(draft: Path, path: Path) -> None:
    try:
        retried(lambda: draft.replace(path))
    except PermissionError as error:
        reason = "access is denied; close any program that has the file open"
        raise PermissionError(error.errno, reason, str(path)) from error


def check_output(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """To be called before long work, too, so that its result has somewhere to go."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name should end in {', '.join(suffixes)}")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder cannot be written to")
    return path


@contextmanager
def replacing(path: str | os.PathLike[str], suffixes: Collection[str]) -> Iterator[Path]:
    """A draft beside `path`, which takes its place once written."""
    path = check_output(path, suffixes)
    draft = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield draft
        replace_file(draft, path)
    finally:
        with suppress(PermissionError):
            retried(lambda: draft.unlink(missing_ok=True))
