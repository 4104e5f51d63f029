"""Writing a file whole or not at all."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from uqengine.errors import InputError

PICTURES = (".png", ".pdf", ".svg", ".jpg")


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
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
