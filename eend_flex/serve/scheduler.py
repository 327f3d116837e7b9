"""One thread runs the model for all clients, and those that ask little of it go first."""

import asyncio
import contextlib
import heapq
import itertools
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from eend_flex.features.frames import CmvnStats
from eend_flex.streaming.backend import Backend, Wrapper
from eend_flex.streaming.decoding import Decoding

T = TypeVar("T")

_MAX_DEBT = 5.0  # seconds for which a greedy client can be passed over
_LOAD_WINDOW = 10.0


class Scheduler:
    """Runs one job at a time, lowest rank first."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "model")
        self._waiting: list[tuple[float, int, Callable[[], Any], asyncio.Future[Any]]] = []
        self._arrivals = itertools.count()
        self._worker: asyncio.Task[None] | None = None
        self._recent: deque[tuple[float, float]] = deque()  # when each job ended, and how long it took

    @property
    def busy(self) -> float:
        """The share of the last ten seconds in which the model was running."""
        self._forget_old()
        return min(1.0, sum(seconds for _, seconds in self._recent) / _LOAD_WINDOW)

    async def run(self, rank: float, job: Callable[[], T]) -> T:
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (rank, next(self._arrivals), job, result))
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())
        return await result

    async def _work(self) -> None:
        while self._waiting:
            _, _, job, result = heapq.heappop(self._waiting)
            started = time.monotonic()
            try:
                value = await asyncio.get_running_loop().run_in_executor(self._thread, job)
            except Exception as error:
                if not result.cancelled():
                    result.set_exception(error)
            else:
                if not result.cancelled():
                    result.set_result(value)
            self._recent.append((time.monotonic(), time.monotonic() - started))
            self._forget_old()

    def _forget_old(self) -> None:
        while self._recent and self._recent[0][0] < time.monotonic() - _LOAD_WINDOW:
            self._recent.popleft()


class Share:
    """One client's claim on the scheduler, kept as a virtual clock.

    Each job moves the clock on by its CPU time, times the number of clients. A client within its share so stays
    level with real time, and goes before any whose clock has run ahead: an upload, or a stream that is sent too fast.
    """

    def __init__(self, scheduler: Scheduler, clients: Callable[[], int]) -> None:
        self._scheduler, self._clients = scheduler, clients
        self._clock = 0.0

    async def run(self, job: Callable[[], T]) -> T:
        def timed() -> tuple[T, float]:
            started = time.thread_time()
            return job(), time.thread_time() - started

        now = time.monotonic()
        self._clock = min(max(self._clock, now), now + _MAX_DEBT)
        value, seconds = await self._scheduler.run(self._clock, timed)
        self._clock += seconds * self._clients()
        return value


class Worker:
    """A thread of one request's own, which can wait for the event loop."""

    def __init__(self) -> None:
        self._loop, self._given_up = asyncio.get_running_loop(), threading.Event()
        self._step: asyncio.Task[Any] | None = None

    async def run(self, work: Callable[[], T]) -> T:
        """If this is cancelled, the work ends in its `wait_for`, before anything that it uses is closed."""
        thread = ThreadPoolExecutor(1, "upload")
        result = asyncio.wrap_future(thread.submit(work))
        thread.shutdown(wait=False)
        try:
            return await asyncio.shield(result)
        finally:
            self._given_up.set()
            if self._step:
                self._step.cancel()
            with contextlib.suppress(Exception, asyncio.CancelledError):
                await result

    def wait_for(self, start: Callable[[], Awaitable[T]]) -> T:
        """For the thread to call."""

        async def step() -> T:
            if self._given_up.is_set():
                raise CancelledError
            self._step = asyncio.current_task()
            return await start()

        return asyncio.run_coroutine_threadsafe(step(), self._loop).result()


class ScheduledBackend(Wrapper):
    """A model of which each call waits for its turn."""

    def __init__(self, backend: Backend, share: Share, worker: Worker) -> None:
        super().__init__(backend)
        self._share, self._worker = share, worker

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        return self._worker.wait_for(partial(self._share.run, partial(method, *arguments)))


def streams_per_core(backend: Backend, decoding: Decoding) -> int:
    """How many streams would take half of this core, from the CPU time of one step on a full buffer."""
    features, seconds = backend.features, []
    frames = np.random.default_rng(0).normal(-3, 1, (features.frames(decoding.chunk), features.size)).astype(np.float32)
    cmvn = CmvnStats().add(frames.reshape(-1, features.columns))
    count = features.frames(decoding.buffer + decoding.chunk + decoding.lookahead)
    for _ in range(3):
        started = time.thread_time()
        stored = np.resize(chunk := backend.front(frames, [])[0], (count, chunk.shape[1]))
        backend.posteriors(backend.traits.renumber(stored, np.arange(count)), cmvn, decoding, 0, 0, count // 4)
        seconds.append(time.thread_time() - started)
    return max(1, int(decoding.chunk / 2 / max(min(seconds), 1e-4)))
