"""An uploaded recording as a `Sound` for a worker's thread, with news of the progress for the page."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from functools import partial
from typing import Any

import numpy as np

from eend_flex import limits
from eend_flex.formats.audio.sound import Sound, check_amplitude
from eend_flex.serve.decoder import Decoder, decoding
from eend_flex.serve.options import Options
from eend_flex.serve.scheduler import Worker
from eend_flex.serve.uploads import Job, Upload, base_name

_MAX_TRACK = 1_000
_PEAKS_A_SECOND = 50


def picked(options: Options) -> tuple[int | None, int | None]:
    """The channel and the track."""
    return options.whole("channel", 1, limits.MAX_CHANNELS), options.whole("track", 1, _MAX_TRACK)


class Reading:
    """Each reading of the file has a decoder of its own. While ``is_followed``, its progress is reported."""

    def __init__(self, job: Job, upload: Upload, options: Options, stack: contextlib.AsyncExitStack) -> None:
        self._job, self.worker, self._wants_news = job, Worker(), options.text("format", "") == "progress"
        self.name, self.is_followed = base_name(options.text("name", upload.name)) or "upload", True
        self._open = lambda: stack.enter_async_context(decoding(upload.path, self.name, *picked(options)))

    async def open(self) -> None:
        audio = self._first = await self._open()
        if audio.expected_seconds > self._job.service.limits.max_duration:
            raise self._job.service.too_long(f"{self.name}: its length, about {audio.expected_seconds:.0f} s,")
        self._unread = [audio]
        self.sound = Sound(self.name, audio.rate, audio.channels, self._blocks, lambda: audio.expected_seconds)

    @property
    def warnings(self) -> list[str]:
        return self._first.warnings

    def report(self, line: dict[str, Any]) -> None:
        """For the worker's thread, which ends here if the client has gone."""
        self.worker.wait_for(partial(self._report, line))

    async def _report(self, line: dict[str, Any]) -> None:
        if self._wants_news:
            await self._job.report(line)

    def _blocks(self) -> Iterator[np.ndarray]:
        blocks = self._read(self._unread.pop() if self._unread else self.worker.wait_for(self._open))
        while (block := self.worker.wait_for(lambda: anext(blocks, None))) is not None:
            yield check_amplitude(block, self.name)

    async def _read(self, audio: Decoder) -> AsyncIterator[np.ndarray]:
        """The progress starts anew with each reading, and only the first brings the waveform."""
        waveform, samples = _Waveform(audio.rate), 0
        async for block in audio.blocks():
            samples += len(block)
            if (seconds := samples / audio.rate) > self._job.service.limits.max_duration:  # the header understated it
                raise self._job.service.too_long(f"{self.name}: its length")
            yield block
            if self._wants_news and self.is_followed:
                done = {"seconds": round(seconds, 3), "of": round(max(audio.expected_seconds, seconds), 3)}
                peaks = waveform.push(np.abs(block).max(axis=1)) if audio is self._first else []
                await self._report(done | {"peaks": peaks, "peak_seconds": waveform.step / audio.rate})


@contextlib.asynccontextmanager
async def reading_of(job: Job, upload: Upload, options: Options) -> AsyncIterator[Reading]:
    async with contextlib.AsyncExitStack() as stack:
        await (reading := Reading(job, upload, options, stack)).open()
        yield reading


class _Waveform:
    """The peak of every ``step`` samples, so that the page can draw formats that a browser cannot decode."""

    def __init__(self, rate: int) -> None:
        self.step = rate // _PEAKS_A_SECOND
        self._rest = np.zeros(0, np.float32)

    def push(self, block: np.ndarray) -> list[float]:
        samples = np.concatenate([self._rest, block])
        whole, self._rest = np.split(samples, [len(samples) // self.step * self.step])
        return whole.reshape(-1, self.step).max(axis=1).astype(float).round(4).tolist()
