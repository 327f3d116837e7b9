"""Live samples from standard input or a microphone. Each source ends early when told to stop."""

import logging
import os
import queue
import select
import sys
import threading
from collections.abc import Iterator

import numpy as np

from eend_flex.errors import InputError

log = logging.getLogger(__name__)

_PATIENCE = 0.1  # seconds between looks at the stop flag


def standard_input(stop: threading.Event, block: int) -> Iterator[np.ndarray]:
    """Whatever has arrived, at most ``block`` samples at a time."""
    if sys.stdin.isatty():
        raise InputError("standard input is a terminal; pipe 16-bit PCM in, or give --mic")
    descriptor, held, first = sys.stdin.fileno(), b"", True
    while True:
        if not select.select([descriptor], [], [], 0 if stop.is_set() else _PATIENCE)[0]:
            if stop.is_set():
                return
            continue
        last = stop.is_set()  # one more read takes what was in the pipe at Ctrl-C
        data = os.read(descriptor, 2**16 if last else 2 * block)
        if first and data[:4] in (b"RIFF", b"fLaC", b"OggS", b"NIST"):
            raise InputError("standard input is an audio file, not raw 16-bit PCM; use `eend-flex diarize`")
        held, first = held + data, False
        yield np.frombuffer(held[: len(held) // 2 * 2], "<i2")
        held = held[len(held) // 2 * 2 :]
        if last or not data:
            if held and not last:
                log.warning("standard input ended in the middle of a sample")
            return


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
        self._heard.put((samples[:, 0].copy(), bool(trouble)))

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
