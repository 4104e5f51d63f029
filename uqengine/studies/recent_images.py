"""The images that this process has drawn lately, so that the solves of a sample need not draw it again."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from uqkernels.arrays import Array

_SHARED_BYTES, _MOST_SHARED = 2**25, 4096
_LARGEST_BYTES = 2**28
"""A larger image is not kept, since it would hold on to its memory after the study."""


@dataclass
class _Entry:
    image: Array | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class _InUse(threading.local):
    """A thread keeps the images of its present sample, on all grids."""

    sample: Hashable = None
    entries: dict[Hashable, _Entry]


class RecentImages:
    def __init__(self) -> None:
        self._entries: WeakValueDictionary[Hashable, _Entry] = WeakValueDictionary()
        self._latest: deque[tuple[_Entry, int]] = deque()
        self._bytes, self._in_use, self._lock = 0, _InUse(), threading.Lock()

    def get(self, sample: Hashable, variant: Hashable, draw: Callable[[], Array]) -> Array:
        """The caller must not change the image. A thread that wants one which another is drawing waits for it."""
        if self._in_use.sample != sample:
            self._in_use.sample, self._in_use.entries = sample, {}
        with self._lock:
            entry = self._in_use.entries[variant] = self._entries.setdefault((sample, variant), _Entry())
        with entry.lock:
            if entry.image is None:
                if (image := draw()).nbytes > _LARGEST_BYTES:
                    return image
                entry.image = image
                self._remember(entry, image.nbytes)
            return entry.image

    def _remember(self, entry: _Entry, size: int) -> None:
        with self._lock:
            self._latest.append((entry, size))
            self._bytes += size
            while self._bytes > _SHARED_BYTES or len(self._latest) > _MOST_SHARED:
                self._bytes -= self._latest.popleft()[1]
