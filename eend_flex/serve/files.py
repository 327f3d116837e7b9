"""`POST /diarize`: a whole file's turns."""

import json
from pathlib import Path, PurePosixPath

import numpy as np
from starlette.responses import JSONResponse, PlainTextResponse, Response

from eend_flex import limits
from eend_flex.formats.results import format_result
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Turn, joined
from eend_flex.serve.bodies import base_name
from eend_flex.serve.decoder import decoding
from eend_flex.serve.feed import Feed
from eend_flex.serve.options import DECODING, Options
from eend_flex.serve.scheduler import Share
from eend_flex.serve.uploads import Job

_KNOWN = ("format", "name", "channel", "track", *DECODING)
_MAX_TRACK = 1_000
_PEAKS_A_SECOND = 50


async def diarize(job: Job, folder: Path, share: Share) -> Response:
    service, query = job.service, job.request.query_params.multi_items()
    _choices(Options(query, _KNOWN), job)  # so that a slip is refused before the file is sent
    form = await job.receive(folder, ("file",), service.limits.max_upload_mb)
    options = Options([*query, *form.fields], _KNOWN)
    kind, channel, track = _choices(options, job)
    name = base_name(options.text("name", form.files["file"].name)) or "upload"

    turns: list[Turn] = []
    async with decoding(form.files["file"].path, name, channel, track) as audio:
        if audio.expected_seconds > service.limits.max_duration:
            raise service.too_long(f"{name}: its length, about {audio.expected_seconds:.0f} s,")
        feed = Feed(service.runner, options.decoding(service), audio.rate, share)
        waveform = _Waveform(audio.rate)
        async for block in audio.blocks():
            if feed.seconds + len(block) / audio.rate > service.limits.max_duration:  # the header understated it
                raise service.too_long(f"{name}: its length")
            async for chunk in feed.push(block):
                turns += chunk.turns
            if kind == "progress":
                done = {"seconds": round(feed.seconds, 3), "of": round(max(audio.expected_seconds, feed.seconds), 3)}
                await job.report(done | {"peaks": waveform.push(block), "peak_seconds": waveform.step / audio.rate})
        turns += [turn for chunk in await feed.finish() for turn in chunk.turns]

    recording, turns = id_from_name(PurePosixPath(name).stem), joined(turns)
    headers = {"X-Warnings": json.dumps(audio.warnings)} if audio.warnings else None
    if kind == "rttm":
        return PlainTextResponse(format_result("rttm", recording, turns, feed.seconds), headers=headers)
    record = json.loads(format_result("json", recording, turns, feed.seconds))
    return JSONResponse(record | ({"warnings": audio.warnings} if audio.warnings else {}), headers=headers)


def _choices(options: Options, job: Job) -> tuple[str, int | None, int | None]:
    """The format, the channel and the track. The decoding is checked too."""
    options.decoding(job.service)
    kind = options.word("format", ("json", "rttm", "progress"), "json")
    return kind, options.whole("channel", 1, limits.MAX_CHANNELS), options.whole("track", 1, _MAX_TRACK)


class _Waveform:
    """The peak of every ``step`` samples, so that the page can draw formats that a browser cannot decode."""

    def __init__(self, rate: int) -> None:
        self.step = rate // _PEAKS_A_SECOND
        self._rest = np.zeros(0, np.float32)

    def push(self, block: np.ndarray) -> list[float]:
        samples = np.concatenate([self._rest, block])
        whole, self._rest = np.split(samples, [len(samples) // self.step * self.step])
        return np.abs(whole).reshape(-1, self.step).max(axis=1).astype(float).round(4).tolist()
