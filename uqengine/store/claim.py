"""One driver at a time: a small file in the store says who runs it.

Workers read it too, which proves that they see the driver's store and not a folder of their own.
"""

import json
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from uqengine.errors import InputError, RunError
from uqengine.store.location import Location

NAME = ".claim"
_BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 12.0
_SETTLE_SECONDS = 0.5
_WANDER_SECONDS = 3.0
"""On Windows, the start of one and the same process differs from look to look."""
_given_up: set[str] = set()
"""The tokens that this process has released. A store that was out of reach then still shows them."""


def read_claim(location: Location) -> dict[str, Any] | None:
    """None if there is none, and empty if it cannot be understood."""
    try:
        return dict(json.loads(location.read_file(NAME)))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        return {}


def _identity(pid: int) -> dict[str, Any]:
    return {
        "host": socket.gethostname(),
        "pid": pid,
        "started": round(psutil.Process(pid).create_time() - psutil.boot_time(), 1),
    }


def _is_alive(location: Location, holder: dict[str, Any]) -> bool:
    """A driver on this host is looked up. One elsewhere is watched, which needs no common clock."""
    if holder.get("token") in _given_up:
        return False
    if holder.get("host") == socket.gethostname():
        try:
            process = psutil.Process(holder["pid"])
            is_same = abs(_identity(process.pid)["started"] - holder["started"]) <= _WANDER_SECONDS
            return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False
    deadline = time.monotonic() + _SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_SETTLE_SECONDS)
        if (now := read_claim(location)) != holder:
            return now is not None
    return False


class Claim:
    def __init__(self, location: Location) -> None:
        self._location, self.token = location, uuid.uuid4().hex
        self._files, root = location.files()
        self._path, self._released, self._lost = f"{root}/{NAME}", threading.Event(), False
        self._record = _identity(psutil.Process().pid) | {"token": self.token}
        with location.writing():
            if (holder := read_claim(location)) is not None and _is_alive(location, holder):
                raise self._in_use(holder)
            if location.is_local:
                self._files.makedirs(root, exist_ok=True)
            try:
                self._write(0, first=holder is None)
            except FileExistsError:
                raise self._in_use(read_claim(location) or {}) from None
            if holder is not None or not location.is_local:  # Of two that took it at once, the later one keeps it.
                time.sleep(_SETTLE_SECONDS)
                if (holder := read_claim(location) or {}).get("token") != self.token:
                    raise self._in_use(holder)
        self._heart = threading.Thread(target=self._beat, daemon=True, name="uqengine-claim")
        self._heart.start()

    def _in_use(self, holder: dict[str, Any]) -> InputError:
        who = f"process {holder['pid']} on {holder['host']}" if "pid" in holder else "another process"
        return InputError(f"{self._location} is in use by {who}; wait for that run to finish, or stop it")

    def _write(self, beat: int, first: bool = False) -> None:
        data = json.dumps(self._record | {"beat": beat}).encode()
        if first and self._location.is_local:
            with self._files.open(self._path, "xb") as file:
                file.write(data)
        else:
            self._location.write_file(NAME, data)

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(self._location.faults):  # The writes of results report a full disk or a lost link.
                if (read_claim(self._location) or {}).get("token") != self.token:
                    self._lost = True
                    return
                self._write(beat := beat + 1)

    def check(self) -> None:
        if self._lost:
            raise RunError(f"{self._location} was removed, or another process has taken it over")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        _given_up.add(self.token)
        for path in () if self._lost else (self._path, f"{self._path}.partial"):
            with suppress(self._location.faults):
                self._files.rm_file(path)
