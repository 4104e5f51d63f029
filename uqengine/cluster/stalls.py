"""Reporting what a run is waiting for when it makes no progress."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, FunctionType
from typing import Any

from distributed import Client

log = logging.getLogger("uqengine")

BLOCKED_SECONDS = 60.0
SILENT_SECONDS = 300.0
_ANSWER_SECONDS = 20.0
_AWAITED = {
    "uqengine.cluster": "the scheduler or a worker to answer; check that none is frozen or cut off",
    "uqengine.store": "the store to answer; check its disk or its network",
}


def _blocking_call(thread: int) -> tuple[FrameType, FrameType] | None:
    """Our innermost frame and the call that it has made, if that call is waiting on another thread."""
    call = sys._current_frames().get(thread)
    if call is None or call.f_globals.get("__name__") != "threading":
        return None
    while caller := call.f_back:
        if (module := caller.f_globals.get("__name__", "")).startswith("uqengine."):
            return (caller, call) if module.startswith(tuple(_AWAITED)) else None
        call = caller
    return None


def _watch(thread: int, over: threading.Event) -> None:
    last, since, patience = None, 0.0, BLOCKED_SECONDS
    while not over.wait(BLOCKED_SECONDS / 12):
        blocked, now = _blocking_call(thread), time.monotonic()
        if blocked is None or blocked != last:
            last, since, patience = blocked, now, BLOCKED_SECONDS
        elif now - since > patience:
            caller, call = blocked
            module, patience = caller.f_globals["__name__"], 2 * patience
            awaited = next(text for folder, text in _AWAITED.items() if module.startswith(folder))
            place = f"{call.f_code.co_qualname}, called from {module}, line {caller.f_lineno}"
            log.warning("the run has waited %.0f s for %s (in %s)", now - since, awaited, place)


@contextmanager
def reporting_blocked_calls() -> Iterator[None]:
    """Dask and Zarr wait without a limit in many calls, so another thread looks at where this one stands."""
    over = threading.Event()
    threading.Thread(target=_watch, args=(threading.get_ident(), over), daemon=True, name="uqengine-watchdog").start()
    try:
        yield
    finally:
        over.set()


def _whereabouts(keys: list[str], dask_scheduler: Any) -> list[str]:
    """It runs on the scheduler."""
    places = []
    for task in map(dask_scheduler.tasks.get, keys):
        if task is not None and (worker := task.processing_on):
            places.append(f"on worker {worker.address} ({worker.status.name})")
        else:
            places.append("unknown to the scheduler" if task is None else f"in the scheduler's state {task.state!r}")
    return places


def report_silence(client: Client, keys: list[str], seconds: float) -> None:
    """Says where the tasks are, none of which has finished for this long."""
    try:
        # By value, since the scheduler need not have uqengine.
        question = FunctionType(_whereabouts.__code__, {})
        places = client.sync(lambda: client.run_on_scheduler(question, keys), callback_timeout=_ANSWER_SECONDS)
    except (OSError, TimeoutError):
        places = ["with a scheduler that does not answer"] * len(keys)
    counts = sorted(((places.count(place), place) for place in set(places)), reverse=True)
    listed = ", ".join(f"{count} {place}" for count, place in counts[:5]) + (", and more" if counts[5:] else "")
    log.warning(
        "no task has finished for %.0f s; the run is waiting for these tasks: %s. A large solve can take this long, "
        "but a paused worker needs a restart with --memory-limit 0",
        seconds,
        listed,
    )
