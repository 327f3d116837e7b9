"""Live samples from standard input or a microphone. Each source ends early when told to stop."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator

import numpy as np

from eend_flex.errors import InputError

log = logging.getLogger(__name__)

_PATIENCE = 0.1  # seconds between looks at the stop flag
_PIPE_BYTES = 2**16  # what was in the pipe at Ctrl-C is still read


class _StoppableReader:
    """Reads in a thread, since only Unix can wait on a pipe with a time limit. It reads nothing before it is asked."""

    def __init__(self, descriptor: int, stop: threading.Event) -> None:
        self._descriptor, self._stop, self._left = descriptor, stop, _PIPE_BYTES
        self._asked: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bytes | OSError] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            count = self._asked.get()
            try:
                self._answers.put(os.read(self._descriptor, count))
            except OSError as error:
                self._answers.put(error)

    def _answer(self) -> bytes:
        while True:
            stopped = self._stop.is_set()
            try:
                answer = self._answers.get(timeout=_PATIENCE)
            except queue.Empty:
                if stopped:
                    return b""
                continue
            if isinstance(answer, OSError):
                raise answer
            return answer

    def read(self, count: int) -> bytes:
        if not self._left:
            return b""
        stopped = self._stop.is_set()
        self._asked.put(min(count, self._left) if stopped else count)
        data = self._answer()
        self._left = self._left - len(data) * stopped if data else 0
        return data


def standard_input(stop: threading.Event) -> Callable[[int], bytes]:
    """A function that gives whatever has arrived, up to a number of bytes, and nothing at the end."""
    if sys.stdin.isatty():
        raise InputError("standard input is a terminal; pipe audio in, or give --mic")
    return _StoppableReader(sys.stdin.fileno(), stop).read


class Microphone:
    """The default input device, at ``rate`` or else at its own."""

    def __init__(self, rate: int | None) -> None:
        try:
            import sounddevice
        except (ImportError, OSError) as error:
            raise InputError(f"--mic needs PortAudio and the extra `mic`: pip install '.[mic]' ({error})") from None
        self._heard: queue.SimpleQueue[tuple[np.ndarray, bool]] = queue.SimpleQueue()
        try:
            self._stream = sounddevice.InputStream(samplerate=rate, channels=1, dtype="int16", callback=self._hear)
        except (sounddevice.PortAudioError, ValueError) as error:
            raise InputError(f"the microphone cannot be opened: {error}") from None
        self.rate = int(self._stream.samplerate)

    def _hear(self, samples: np.ndarray, _count: int, _time: object, trouble: object) -> None:
        self._heard.put((samples[:, 0] / np.float32(32768), bool(trouble)))

    def blocks(self, stop: threading.Event) -> Iterator[np.ndarray]:
        with self._stream:
            while not stop.is_set() and self._stream.active:
                yield from self._waiting(_PATIENCE)
        while not self._heard.empty():
            yield from self._waiting(0)

    def _waiting(self, seconds: float) -> Iterator[np.ndarray]:
        try:
            samples, trouble = self._heard.get(timeout=seconds)
        except queue.Empty:
            return
        if trouble:
            log.warning("the microphone dropped some samples")
        yield samples
