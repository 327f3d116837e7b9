"""Running the command line's blocking code for an upload, with the model's work still in the scheduler's hands."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from eend_flex.serve.scheduler import Share
from eend_flex.streaming.runnable import Runnable

T = TypeVar("T")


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


class ScheduledRunner(Runnable):
    """A model of which each call waits for its turn."""

    def __init__(self, runner: Runnable, share: Share, worker: Worker) -> None:
        super().__init__(runner.config, runner.precision)
        self._runner, self._share, self._worker = runner, share, worker

    def weights(self) -> Mapping[str, np.ndarray]:
        return self._runner.weights()

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        return self._in_turn(partial(self._runner.front, frames, state))

    def posteriors(self, *arguments: Any, **named: Any) -> np.ndarray:
        return self._in_turn(partial(self._runner.posteriors, *arguments, **named))

    def embeddings(self, *arguments: Any, **named: Any) -> np.ndarray:
        return self._in_turn(partial(self._runner.embeddings, *arguments, **named))

    def _in_turn(self, job: Callable[[], T]) -> T:
        return self._worker.wait_for(partial(self._share.run, job))
