"""A worker's side of a store: it reads scans and writes fields, so that none passes through the scheduler."""

import time
from typing import Any

import zarr

from uqengine.errors import InputError
from uqengine.store.claim import read_claim
from uqengine.store.location import Location
from uqkernels.arrays import Array

_TRUST_SECONDS = 1.0
_ATTEMPTS = 3


class FieldStore:
    def __init__(self, location: Location, token: str) -> None:
        self._location, self._token, self._checked = location, token, -_TRUST_SECONDS
        self._arrays: dict[str, Any] = {}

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
        raise InputError(
            f"the workers cannot see {self._location}; put the store on a shared file system, or use a URL"
        )

    def _array(self, group: str, name: str) -> Any:
        self.confirm()
        path = f"{group}/{name}".lstrip("/")
        if path not in self._arrays:
            self._arrays[path] = zarr.open_array(self._location.zarr_store(), path=path, mode="r+")
        return self._arrays[path]

    def read(self, group: str, name: str, index: Any) -> Array:
        return self._array(group, name)[index]  # type: ignore[no-any-return]

    def write(self, group: str, name: str, index: Any, values: Array) -> None:
        with self._location.writing():
            self._array(group, name)[index] = values
