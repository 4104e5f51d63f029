"""Finding damage. Every chunk carries a checksum."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any


def damaged_chunks(array: Any, check: Callable[[], object] = lambda: None) -> Iterator[tuple[slice, ...]]:
    """The regions of the chunks that fail to decode."""
    if not array.nchunks_initialized:
        return
    edges = [
        [slice(at, min(at + step, size)) for at in range(0, size, step)]
        for size, step in zip(array.shape, array.chunks, strict=True)
    ]
    for region in itertools.product(*edges):
        check()
        try:
            array[region]
        except (RuntimeError, ValueError):
            yield region
