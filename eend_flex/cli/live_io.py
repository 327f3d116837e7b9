"""The two ends of `stream`: samples from standard input or a microphone, and a timeline for the terminal."""

import logging
import os
import queue
import shutil
import sys
import threading
import unicodedata
from collections.abc import Callable, Iterator
from typing import TextIO

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.turns import Revision, Turn

log = logging.getLogger(__name__)

_PATIENCE = 0.1  # seconds between looks at the stop flag
_PIPE_BYTES = 2**16  # what was in the pipe at Ctrl-C is still read


_COLUMN_SECONDS = 0.25
_KEPT_SECONDS = 300
_LONGEST_NAME = 16  # characters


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


def _cut(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _columns(text: str) -> int:
    """Its width in a terminal."""
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text if not unicodedata.combining(sign))


class LiveView:
    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._turns: dict[str, list[Turn]] = {}
        self._lines = 0

    def show(self, now: float, turns: list[Turn], behind: float, revised: Revision | None = None) -> None:
        kept = [old for own in self._turns.values() for old in own if old.end > now - _KEPT_SECONDS]
        self._turns = {speaker: [] for speaker in self._turns}
        for turn in (*(revised.applied_to(kept) if revised else kept), *turns):
            self._turns.setdefault(turn.speaker, []).append(turn)
        labels = {speaker: _cut(speaker) for speaker in self._turns}
        margin = max([6, *map(_columns, labels.values())])
        width = max(shutil.get_terminal_size().columns - margin - 3, 10)
        moments = [now - (width - column - 0.5) * _COLUMN_SECONDS for column in range(width)]
        status = f"{behind:.1f} s behind real time" if behind else "Ctrl-C stops"
        lines = [f"{int(now) // 60}:{int(now) % 60:02d}  {status}"]
        for index, (speaker, own) in enumerate(self._turns.items()):
            bar = "".join("█" if any(turn.start <= t < turn.end for turn in own) else "·" for t in moments)
            label = " " * (margin - _columns(labels[speaker])) + labels[speaker]
            lines.append(f"{label} \x1b[{31 + (index + 3) % 6}m{bar}\x1b[0m")
        back_up = f"\x1b[{self._lines}F" if self._lines else ""
        self._terminal.write(back_up + "".join(f"{line}\x1b[K\n" for line in lines))
        self._terminal.flush()
        self._lines = len(lines)
