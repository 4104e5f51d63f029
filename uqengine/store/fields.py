"""A worker's side of a store: it reads scans and writes fields, so that none passes through the scheduler."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import zarr

from uqengine.errors import InputError, RunError
from uqengine.store.checksums import image_checksums
from uqengine.store.chunks import space_axes
from uqengine.store.claim import read_claim
from uqengine.store.location import Location, cause
from uqengine.store.syncing import sync
from uqkernels.arrays import Array

_TRUST_SECONDS = 1.0
_ATTEMPTS = 3

Receipts = dict[tuple[int, ...], dict[str, Array]]
"""By a row's place and a field's name, the checksums of the images that were written."""
_receipts: ContextVar[Receipts] = ContextVar("receipts")


@contextmanager
def receipts() -> Iterator[Receipts]:
    """Of what this thread writes meanwhile."""
    token = _receipts.set({})
    try:
        yield _receipts.get()
    finally:
        _receipts.reset(token)


class FieldStore:
    def __init__(self, location: Location, token: str) -> None:
        self._location, self._token, self._checked = location, token, -_TRUST_SECONDS

    def __reduce__(self) -> tuple[Any, ...]:
        """Trust stays in this process."""
        return FieldStore, (self._location, self._token)

    def confirm(self) -> None:
        """Raises unless this machine sees the very store that the driver holds, and the driver still does."""
        if time.monotonic() - self._checked < _TRUST_SECONDS:
            return
        for attempt in range(_ATTEMPTS):  # A network file system may lag.
            time.sleep(0.5 * attempt)
            try:
                if (read_claim(self._location) or {}).get("token") == self._token:
                    self._checked = time.monotonic()
                    return
            except self._location.faults:
                continue
        if self._checked > 0:
            raise RunError(
                f"a worker can no longer reach {self._location}; fix that and run again, which resumes the study"
            )
        raise InputError(
            f"the workers cannot see {self._location}; put the store on a shared file system, or use a URL"
        )

    def _array(self, group: str, name: str) -> Any:
        """Opened anew each time, since the store may have grown."""
        return zarr.open_array(
            self._location.zarr_store(), path=f"{group}/{name}".lstrip("/"), mode="r+", zarr_format=3
        )

    def read(self, group: str, name: str, index: Any) -> Array:
        """A failure is the store's and not a sample's, so it stops the study."""
        self.confirm()
        try:
            return self._array(group, name)[index]  # type: ignore[no-any-return]
        except Exception as error:
            raise RunError(
                f"cannot read {self._location}: {cause(error)}; run again, which resumes the study"
            ) from None

    def write(self, group: str, name: str, index: tuple[Any, ...], values: Array) -> None:
        """`index` is the place of a row. It may start with a slice of samples."""
        self.confirm()
        with self._location.writing():
            array = self._array(group, name)
            array[index] = values = np.asarray(values, array.dtype)
            sync(array.store)
        samples, *rest = index
        sums = image_checksums(values, space_axes(array))
        rows = enumerate(sums, samples.start) if isinstance(samples, slice) else [(samples, sums)]
        for sample, own in rows:
            _receipts.get({}).setdefault((sample, *rest), {})[name] = own
