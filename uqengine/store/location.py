"""Where a store is: a local path, or an fsspec URL."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore

from uqengine.errors import InputError, RunError
from uqengine.files import replace_file, retried
from uqengine.store.syncing import SyncingStore, sync_file

_PASSWORD = re.compile(r"(?<=://)[^/@\s]*@|\?\S*")


def cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or _PASSWORD.sub("", " ".join(str(error).split()))


@dataclass(frozen=True, repr=False)
class Location:
    url: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, where: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> "Location":
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise InputError(f"a store should be a path or a URL, not {where!r}")
        text = os.fspath(where).removeprefix("file://")
        # Absolute, since workers have working folders of their own.
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute()), dict(options or {}))

    def __repr__(self) -> str:
        return self.url if self.is_local else _PASSWORD.sub("", self.url)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def faults(self) -> type[Exception]:
        """What a failing store raises. Each remote service has errors of its own."""
        return OSError if self.is_local else Exception

    def files(self) -> tuple[Any, str]:
        """The file system, which must not answer from a cache, and the store's path in it."""
        options = self.options if self.is_local else {"use_listings_cache": False, **self.options}
        try:
            return fsspec.core.url_to_fs(self.url, **options)  # type: ignore[no-any-return]
        except (ImportError, ValueError) as error:
            raise InputError(f"{self}: {error}") from None

    def read_file(self, name: str) -> bytes:
        files, root = self.files()
        read = partial(files.cat_file, f"{root}/{name}")
        return bytes(retried(read) if self.is_local else read())

    def write_file(self, name: str, data: bytes, lasting: bool = False) -> None:
        """Readers see the old content or the new, never a part; if `lasting`, also after a power cut."""
        files, root = self.files()
        if self.is_local:
            retried(lambda: files.pipe_file(f"{root}/{name}.partial", data))
            if lasting:
                sync_file(Path(root, f"{name}.partial"))
            replace_file(Path(root, f"{name}.partial"), Path(root, name))
        else:
            files.pipe_file(f"{root}/{name}", data)

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return SyncingStore(self.url, read_only=read_only)
        return FsspecStore.from_url(self.url, storage_options=dict(self.options), read_only=read_only)

    def free_space(self) -> float:
        if not self.is_local:
            return float("inf")
        return shutil.disk_usage(next(path for path in (Path(self.url), *Path(self.url).parents) if path.exists())).free

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except self.faults as error:
            raise RunError(
                f"cannot write to {self}: {cause(error)}; fix that and run again, which resumes the study"
            ) from None
