"""Spreading many items over workers that may join, leave or die."""

import itertools
import logging
import math
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from types import FunctionType
from typing import Any, Generic, TypeVar

import cloudpickle
from distributed import Future, KilledWorker

from uqengine.cluster import stalls, tasks
from uqengine.cluster.adaptive_target import AdaptiveTarget
from uqengine.cluster.delivery import deliver
from uqengine.cluster.local import Pool
from uqengine.cluster.tasks import Boxed, Parcel, run_batch
from uqengine.errors import InputError, RunError

Item = TypeVar("Item")
Result = TypeVar("Result")
log = logging.getLogger("uqengine")

_BATCH_SECONDS = 0.5
_MOST_TOGETHER, _LONGEST_TOGETHER = 8, 20.0
"""Items, and seconds, up to which a batch grows so that its items share their data."""
_POLL_SECONDS = 1.0
_SCHEDULER_PATIENCE = 60.0
_GATHER_PATIENCE = 20.0
_MOST_SCATTERS = 10
_EMPTY_NOTICE_SECONDS = 10.0
_MOST_LOSSES = 5
_LARGE_BYTES = 2**16
_WORTH_A_WORKER_SECONDS = 5.0
_LOST = "the scheduler was lost; what had finished is kept, and running again resumes"


def check_wanted(stop: threading.Event) -> None:
    if stop.is_set():
        raise RunError("the work was cancelled; what had finished is kept, and running again resumes")


@dataclass(frozen=True)
class Crash:
    """In place of a result: the item kills its worker, even when it runs alone."""

    reason: str = "its worker died each time; it may have run out of memory"


def _installed_versions(names: list[str]) -> dict[str, str | None]:
    from importlib.metadata import distributions

    return {name: next((found.version for found in distributions(name=name)), None) for name in names}


def check_workers(pool: Pool, probe: Callable[[], object] | None = None) -> None:
    """Refuses the workers now present if they lack our versions or fail `probe`. Tasks check later ones."""
    # By value, since a worker may have no uqengine to find it in.
    standalone, ours = FunctionType(_installed_versions.__code__, {}), tasks.versions()
    try:
        for address, found in pool.client.run(standalone, list(ours), on_error="ignore").items():
            tasks.check_versions(f"worker {address}", found, ours)
        outcomes = pool.client.run(probe, on_error="return") if probe else {}
    except OSError as error:
        raise RunError(_LOST) from error
    for address, outcome in outcomes.items():
        if isinstance(outcome, InputError):
            raise InputError(f"worker {address}: {outcome}")


class Dispatcher(Generic[Item, Result]):
    """Applies `function(item)`, or `function(item, shared)`, on the workers.

    Only a window of tasks is in flight, so memory does not grow with the number of items. Cheap items travel
    in batches; those of one `kind` are expected to cost alike. Adjacent items with the same `data` stay in
    one batch while there is enough work for all workers, so that they can share what a worker has prepared.
    """

    def __init__(
        self,
        pool: Pool,
        function: Callable[..., Result],
        stop: threading.Event,
        shared: Any = None,
        kind: Callable[[Item], Hashable] = lambda _: None,
        data: Callable[[Item], Hashable] | None = None,
    ) -> None:
        self._client, self._stop, self._shared, self._kind = pool.client, stop, shared, kind
        self._pool, self._function, self._adaptive_target = pool, function, AdaptiveTarget(pool.client)
        self._data, self._unsent = data, 0
        """The items of the present call that no task holds yet."""
        self._scattered: Future[Any] | None = None
        self._seconds: dict[Hashable, float] = {}
        self._kinds_sent: set[Hashable] = set()
        self._slots, self._polled, self._staffed = 0, -_POLL_SECONDS, time.monotonic()

    @cached_property
    def _parcel(self) -> Parcel:
        pool, pickled = self._pool, cloudpickle.dumps(self._function)
        if len(pickled) > _LARGE_BYTES:
            pool.deliveries.append(pickled := deliver(self._client, pickled))
        return Parcel(tasks.versions(), pool.run, pool.device, pool.task_memory, pool.threads, pickled)

    def map(self, items: Iterable[Item], count: int) -> Iterator[list[tuple[Item, Result | Crash]]]:
        """Yields results as they finish, and an empty list when a while passes without any."""
        # Dask blames every task that was assigned to a dead worker, so suspects run again, alone and last.
        suspects: list[list[Item]] = []
        self._unsent = count
        yield from self._run(self._batches(iter(items)), suspects.append)
        while suspects:
            guilty: list[list[Item]] = []
            yield from self._run(iter([suspects.pop()]), guilty.append)
            for batch in guilty:
                if len(batch) == 1:
                    yield [(batch[0], Crash())]
                else:
                    suspects += [batch[: len(batch) // 2], batch[len(batch) // 2 :]]

    def in_order(self, items: Iterable[Item]) -> list[Result]:
        """All results, for work that needs every one."""
        items, found = list(items), {}
        for results in self.map(items, len(items)):
            for item, result in results:
                if isinstance(result, Crash):
                    raise RunError(f"a sample failed: {result.reason}")
                found[id(item)] = result
        return [found[id(item)] for item in items]

    def _batches(self, items: Iterator[Item]) -> Iterator[list[Item]]:
        batch: list[Item] = []
        seconds = 0.0
        for item, following in itertools.pairwise(itertools.chain(items, [None])):
            assert item is not None
            batch.append(item)
            self._kinds_sent.add(self._kind(item))
            seconds += self._seconds.get(self._kind(item), _BATCH_SECONDS)
            shares = self._data and following is not None and self._data(item) == self._data(following)
            has_room = len(batch) < _MOST_TOGETHER and seconds < _LONGEST_TOGETHER
            is_plenty = self._slots == 1 or 0 < self._slots * (len(batch) + 1) <= self._unsent
            if shares and has_room and is_plenty:
                continue
            # Batches shrink towards the end, so that all workers finish together.
            if seconds >= _BATCH_SECONDS or 2 * self._slots * len(batch) >= self._unsent:
                yield batch
                batch, seconds, self._unsent = [], 0.0, self._unsent - len(batch)
        self._unsent = 0
        if batch:
            yield batch

    def _run(
        self, batches: Iterator[list[Item]], suspect: Callable[[list[Item]], None]
    ) -> Iterator[list[tuple[Item, Result | Crash]]]:
        running: dict[Future[Any], list[Item]] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        again: deque[list[Item]] = deque()
        losses, answered, reports = 0, time.monotonic(), 0
        try:
            while True:
                self._poll()
                # More than the workers can take, so that none waits for the driver.
                while len(running) < 2 * self._slots + 2 and (
                    batch := again.popleft() if again else next(batches, None)
                ):
                    future = self._submit(batch)
                    running[future] = batch
                    future.add_done_callback(finished.put)
                if not running:
                    return
                ready = []
                with suppress(queue.Empty):
                    ready.append(finished.get(timeout=_POLL_SECONDS / 4))
                    while True:
                        ready.append(finished.get_nowait())
                if ready or not self._slots:  # A cluster without workers has a notice of its own.
                    answered, reports = time.monotonic(), 0
                elif (silence := time.monotonic() - answered) > 2**reports * self._patience():
                    stalls.report_silence(self._client, [str(future.key) for future in running], silence)
                    reports += 1
                results: list[tuple[Item, Result | Crash]] = []
                for future, outcome in self._outcomes(ready):
                    batch = running.pop(future)
                    if isinstance(outcome, KilledWorker):
                        suspect(batch)
                    elif isinstance(outcome, CancelledError):  # Its shared data, or its result, died with a worker.
                        again.append(batch)
                        losses += 1
                    elif isinstance(outcome, BaseException):
                        yield results
                        raise outcome
                    else:
                        losses = 0
                        results += self._timed(batch, outcome)
                if losses > _MOST_LOSSES * (2 * self._slots + 2):
                    raise RunError("the cluster keeps cancelling the tasks; do its workers keep dying?")
                yield results
        finally:
            self._adaptive_target.ask_for(0)
            for future in running:
                future.release()

    def _patience(self) -> float:
        return max(stalls.SILENT_SECONDS, 3 * max(self._seconds.values(), default=0))

    def _outcomes(self, ready: list["Future[Any]"]) -> Iterator[tuple["Future[Any]", Any]]:
        """Each future's result or error. Results come in one round trip, and are then released."""
        done = [future for future in ready if future.status == "finished"]
        try:
            # A plain gather would wait for ever on a result that died with the last worker.
            gather = partial(self._client.gather, done, errors="skip", asynchronous=True)
            values = self._client.sync(gather, callback_timeout=_GATHER_PATIENCE) if done else []
        except (OSError, CancelledError):
            values = []
        results = dict(zip(done, values, strict=True)) if len(values) == len(done) else {}
        for future in ready:
            error: BaseException | None = CancelledError()
            with suppress(TimeoutError, CancelledError):  # Its state may be reset while we ask.
                error = future.exception(_GATHER_PATIENCE) if future.status == "error" else error
            yield future, results.get(future, error)
            future.release()

    def _timed(self, batch: list[Item], outcome: list[tuple[Result, float]]) -> list[tuple[Item, Result]]:
        for item, (_, seconds) in zip(batch, outcome, strict=True):
            kind = self._kind(item)
            known = self._seconds.get(kind, seconds)
            self._seconds[kind] = (known + seconds) / 2
        return [(item, result) for item, (result, _) in zip(batch, outcome, strict=True)]

    def _submit(self, batch: list[Item]) -> "Future[Any]":
        shared = [] if self._shared is None else [self._on_a_worker()]
        try:
            # Boxed, so that Dask does not search the items for tasks and keys.
            return self._client.submit(
                run_batch, self._parcel, Boxed(batch), *shared, key=f"uqengine-{uuid.uuid4().hex}"
            )
        except Exception:
            self._check_scheduler()
            raise

    def _on_a_worker(self) -> "Future[Any]":
        """The shared data, sent straight to a worker, and again if it has died there."""
        if self._scattered is not None and self._scattered.status == "finished":
            return self._scattered
        for _ in range(_MOST_SCATTERS):
            while not self._slots:
                time.sleep(_POLL_SECONDS / 4)
                self._poll()
            try:
                self._scattered = self._scatter()
                return self._scattered
            except KeyError:  # The worker left on the way, as an idle one of an adaptive cluster does.
                self._slots = 0
        raise RunError("the workers keep leaving before they have their data; do they keep dying?")

    def _scatter(self) -> "Future[Any]":
        scatter: Callable[..., Future[Any]] = partial(self._client.scatter, Boxed(self._shared), hash=False)
        try:
            return scatter(direct=True)
        except (OSError, TimeoutError):  # A firewall may leave only the way through the scheduler.
            self._check_scheduler()
            return scatter(direct=False)

    def _check_scheduler(self) -> None:
        if (
            self._client.status != "running"
            or self._client.scheduler_comm is None
            or self._client.scheduler_comm.closed()
        ):
            raise RunError(_LOST)

    def _poll(self) -> None:
        check_wanted(self._stop)
        self._check_scheduler()
        now = time.monotonic()
        if now - self._polled < _POLL_SECONDS:
            return
        try:
            scheduler: Any = self._client.scheduler
            threads = self._client.sync(scheduler.ncores, callback_timeout=_SCHEDULER_PATIENCE)
        except (OSError, TimeoutError, CancelledError, AttributeError) as error:
            raise RunError(_LOST) from error
        self._slots, self._polled = sum(threads.values()), now
        if self._slots:
            self._staffed = now
        elif now - self._staffed > _EMPTY_NOTICE_SECONDS:
            log.warning("the cluster has no workers; waiting for some to join")
            self._staffed = now + 30 * _EMPTY_NOTICE_SECONDS
        if self._pool.may_grow:
            try:
                self._adaptive_target.ask_for(self._threads_worth_having())
            except Exception:
                self._check_scheduler()
                raise

    def _threads_worth_having(self) -> int:
        """For the items not yet sent. Until each kind has been timed, any may be long."""
        longest = max((self._seconds.get(kind, math.inf) for kind in self._kinds_sent), default=math.inf)
        wanted = math.ceil(self._unsent * min(longest / _WORTH_A_WORKER_SECONDS, 1))
        return wanted if self._slots else max(wanted, 1)
