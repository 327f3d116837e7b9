"""`POST /diarize`: a whole file's turns."""

import contextlib
import json
from collections.abc import AsyncIterator, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
from starlette.responses import JSONResponse, PlainTextResponse, Response

from eend_flex import limits
from eend_flex.formats.audio.sound import Sound, check_amplitude
from eend_flex.formats.results import format_result
from eend_flex.formats.text import title_from_name
from eend_flex.inference.recordings import diarize_sound
from eend_flex.serve.decoder import Decoder, decoding
from eend_flex.serve.options import DECODING, Options
from eend_flex.serve.scheduler import ScheduledBackend, Share, Worker
from eend_flex.serve.uploads import Job, base_name
from eend_flex.streaming.decoding import Mode, chosen_mode

_KNOWN = ("format", "name", "channel", "track", "mix", "online", *DECODING)
_MAX_TRACK = 1_000
_PEAKS_A_SECOND = 50


class _Choices(NamedTuple):
    kind: str
    channel: int | None
    track: int | None
    mode: Mode
    mix: bool

    @classmethod
    def of(cls, options: Options, job: Job) -> "_Choices":
        """The decoding is checked too."""
        options.decoding(job.service)
        kind = options.word("format", ("json", "rttm", "progress"), "json")
        picked = options.whole("channel", 1, limits.MAX_CHANNELS), options.whole("track", 1, _MAX_TRACK)
        sets_latency = job.service.sets_latency or bool(options.text("chunk", ""))
        mode = chosen_mode(None, options.flag("online"), False, sets_latency)
        return cls(kind, *picked, mode, bool(options.flag("mix")))


async def diarize(job: Job, folder: Path, share: Share) -> Response:
    service, query = job.service, job.request.query_params.multi_items()
    _Choices.of(Options(query, _KNOWN), job)  # so that a slip is refused before the file is sent
    form = await job.receive(folder, ("file",), service.limits.max_upload_mb)
    options = Options([*query, *form.fields], _KNOWN)
    choices, settings = _Choices.of(options, job), options.decoding(service)
    name = base_name(options.text("name", form.files["file"].name)) or "upload"

    async with contextlib.AsyncExitStack() as stack:
        opened = partial(decoding, form.files["file"].path, name, choices.channel, choices.track)
        audio, worker = await stack.enter_async_context(opened()), Worker()
        if audio.expected_seconds > service.limits.max_duration:
            raise service.too_long(f"{name}: its length, about {audio.expected_seconds:.0f} s,")
        unread = [audio]

        def blocks() -> Iterator[np.ndarray]:
            decoder = unread.pop() if unread else worker.wait_for(lambda: stack.enter_async_context(opened()))
            reading = _read(job, decoder, name, reports=choices.kind == "progress", is_first=decoder is audio)
            while (block := worker.wait_for(lambda: anext(reading, None))) is not None:
                yield check_amplitude(block, name)

        sound = Sound(name, audio.rate, audio.channels, blocks, lambda: audio.expected_seconds)
        backend = ScheduledBackend(service.backend, share, worker)
        turns, posteriors, channels, _ = await worker.run(
            partial(diarize_sound, backend, settings, choices.mode, sound, mix=choices.mix)
        )

    result = title_from_name(PurePosixPath(name).stem), turns, posteriors.duration, service.model_name, channels
    headers = {"X-Warnings": json.dumps(audio.warnings)} if audio.warnings else None
    if choices.kind == "rttm":
        return PlainTextResponse(format_result("rttm", *result), headers=headers)
    record = json.loads(format_result("json", *result))
    return JSONResponse(record | ({"warnings": audio.warnings} if audio.warnings else {}), headers=headers)


async def _read(job: Job, audio: Decoder, name: str, reports: bool, is_first: bool) -> AsyncIterator[np.ndarray]:
    """One reading of the file. The progress starts anew with each, and only the first brings the waveform."""
    waveform, samples = _Waveform(audio.rate), 0
    async for block in audio.blocks():
        samples += len(block)
        if (seconds := samples / audio.rate) > job.service.limits.max_duration:  # the header understated it
            raise job.service.too_long(f"{name}: its length")
        yield block
        if reports:
            done = {"seconds": round(seconds, 3), "of": round(max(audio.expected_seconds, seconds), 3)}
            peaks = waveform.push(np.abs(block).max(axis=1)) if is_first else []
            await job.report(done | {"peaks": peaks, "peak_seconds": waveform.step / audio.rate})


class _Waveform:
    """The peak of every ``step`` samples, so that the page can draw formats that a browser cannot decode."""

    def __init__(self, rate: int) -> None:
        self.step = rate // _PEAKS_A_SECOND
        self._rest = np.zeros(0, np.float32)

    def push(self, block: np.ndarray) -> list[float]:
        samples = np.concatenate([self._rest, block])
        whole, self._rest = np.split(samples, [len(samples) // self.step * self.step])
        return whole.reshape(-1, self.step).max(axis=1).astype(float).round(4).tolist()
