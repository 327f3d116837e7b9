"""The endpoints that take a whole recording: for its turns, its transcript, or its sound as it was decoded."""

import json
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import soundfile
from starlette.responses import JSONResponse, PlainTextResponse, Response

from eend_flex.errors import InputError
from eend_flex.formats.audio.mixing import mixed
from eend_flex.formats.audio.resample import resampled_blocks
from eend_flex.formats.results import as_records, format_result
from eend_flex.formats.text import title_from_name
from eend_flex.formats.turns import DetailedTurns, Turn
from eend_flex.inference.details import detailed
from eend_flex.inference.recordings import diarize_sound
from eend_flex.serve.limits import MAX_RTTM_MB, MAX_RTTM_SPEAKERS, Refusal
from eend_flex.serve.options import DECODING, Options
from eend_flex.serve.reading import Reading, picked, reading_of
from eend_flex.serve.scheduler import ScheduledBackend, Share
from eend_flex.serve.service import Service
from eend_flex.serve.uploads import Form, Job, Upload
from eend_flex.streaming.decisions import TurnMaker, active_frames
from eend_flex.streaming.decoding import chosen_mode
from eend_flex.transcription.recognizer import load_recognizer
from eend_flex.transcription.transcriber import Transcriber
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.labelling import checked_turns
from eend_flex.transcripts.writing import FORMATS, format_transcript, to_document

_OF_SOUND = ("name", "channel", "track")
_OF_TURNS = (*_OF_SOUND, "format", "mix", "online", "fill_gaps", "min_turn", *DECODING)
_PLAYING_RATE = 16000


class _Diarization:
    """What a request asks for. It is checked as it is made."""

    def __init__(self, options: Options, service: Service, formats: tuple[str, ...]) -> None:
        self._service, self._decoding, self._details = service, options.decoding(service), options.details(service)
        self.kind, self._mix = options.word("format", (*formats, "progress"), "json"), bool(options.flag("mix"))
        sets_latency = service.sets_latency or bool(options.text("chunk", ""))
        self._mode, self._previewed = chosen_mode(None, options.flag("online"), False, sets_latency), 0
        self._maker = TurnMaker(service.backend.features.frame_seconds)
        picked(options)
        if self._details.embeddings and self.kind == "rttm":
            raise InputError("embeddings are given in JSON only")

    def run(self, reading: Reading, share: Share) -> tuple[DetailedTurns, float]:
        """In the worker's thread. Returns the duration too."""

        def preview(posteriors: np.ndarray) -> None:
            turns = self._maker.turns(active_frames(posteriors, self._decoding, len(posteriors)), self._previewed, 1e9)
            self._previewed += len(posteriors)
            reading.report({"provisional": as_records(turns, {})})

        backend, watcher = (
            ScheduledBackend(self._service.backend, share, reading.worker),
            preview if self.kind == "progress" else None,
        )
        result = diarize_sound(backend, self._decoding, self._mode, reading.sound, None, self._mix, watcher)
        return detailed(result, backend, self._decoding, self._details), result.posteriors.duration


async def _receive(
    job: Job, folder: Path, known: tuple[str, ...], check: Callable[[Options], object], optional: tuple[str, ...] = ()
) -> tuple[Form, Options]:
    query = job.request.query_params.multi_items()
    check(Options(query, known))  # so that a slip is refused before the file is sent
    form = await job.receive(folder, ("file",), job.service.limits.max_upload_mb, optional)
    return form, Options([*query, *form.fields], known)


def _answer(content: dict[str, Any] | str, warnings: list[str]) -> Response:
    headers = {"X-Warnings": json.dumps(warnings)} if warnings else None
    if isinstance(content, str):
        return PlainTextResponse(content, headers=headers)
    return JSONResponse(content | ({"warnings": warnings} if warnings else {}), headers=headers)


def _title(reading: Reading) -> str:
    return title_from_name(PurePosixPath(reading.name).stem)


async def diarize(job: Job, folder: Path, share: Share) -> Response:
    def asked(options: Options) -> _Diarization:
        return _Diarization(options, job.service, ("json", "rttm"))

    form, options = await _receive(job, folder, (*_OF_TURNS, "embeddings"), asked)
    work = asked(options)
    async with reading_of(job, form.files["file"], options) as reading:
        turns, duration = await reading.worker.run(lambda: work.run(reading, share))
    result = _title(reading), turns, duration, job.service.model_name, turns.channels
    content = format_result("rttm", *result) if work.kind == "rttm" else json.loads(format_result("json", *result))
    return _answer(content, reading.warnings)


def _given_turns(upload: Upload, channel_count: int) -> tuple[list[Turn], dict[str, int]]:
    """From the JSON of `/diarize`, with the speakers' channels."""
    if upload.path.stat().st_size > MAX_RTTM_MB * 1e6:
        raise Refusal(413, f"the turns are over the limit of {MAX_RTTM_MB} MB")
    try:
        records = json.loads(upload.path.read_bytes())["turns"]
        turns = checked_turns([[record[key] for key in Turn._fields] for record in records])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("the turns must be JSON as /diarize gives it") from None
    channels = {record["speaker"]: record["channel"] for record in records if "channel" in record}
    if not all(type(channel) is int and 1 <= channel <= channel_count for channel in channels.values()):
        raise InputError(f"the turns name a channel that is not among the file's {channel_count}")
    if len({turn.speaker for turn in turns}) > MAX_RTTM_SPEAKERS:
        raise InputError(f"the turns have more than {MAX_RTTM_SPEAKERS} speakers")
    return turns, channels


async def transcribe(job: Job, folder: Path, share: Share) -> Response:
    """Whisper runs beside the model's thread, which it would hold up for seconds."""

    def asked(options: Options) -> _Diarization:
        return _Diarization(options, job.service, FORMATS)

    def transcribed() -> Transcript:
        transcriber = Transcriber(load_recognizer(job.service.asr), options.text("language", "") or None)
        if "turns" in form.files:
            turns, channels = _given_turns(form.files["turns"], reading.sound.channels)
        else:
            channels = (turns := work.run(reading, share)[0]).channels
        reading.is_followed = False
        reading.report({"transcribed": 0})
        return transcriber.transcript(
            reading.sound, turns, channels, lambda done: reading.report({"transcribed": done})
        )

    if not job.service.asr:
        raise Refusal(501, "this server does not transcribe; it needs the extra `transcribe`")
    form, options = await _receive(job, folder, (*_OF_TURNS, "language"), asked, ("turns",))
    work = asked(options)
    async with reading_of(job, form.files["file"], options) as reading:
        transcript = await reading.worker.run(transcribed)
    transcript.fields |= {"recording": _title(reading), "diarization_model": job.service.model_name}
    is_json = work.kind in ("json", "progress")
    return _answer(to_document(transcript) if is_json else format_transcript(transcript, work.kind), reading.warnings)


async def decode(job: Job, folder: Path, _share: Share) -> Response:
    """As WAV, on the clock of the turns. Browsers play few formats, and seek in some only roughly."""

    def write() -> None:
        sound = reading.sound
        with soundfile.SoundFile(folder / "sound.wav", "w", _PLAYING_RATE, 1, "PCM_16") as file:
            for block in resampled_blocks(mixed(sound.blocks(), sound.channels), sound.rate, _PLAYING_RATE):
                file.write(block.clip(-1, 1))

    form, options = await _receive(job, folder, _OF_SOUND, picked)
    async with reading_of(job, form.files["file"], options) as reading:
        await reading.worker.run(write)
    return await job.send_file(folder / "sound.wav", "audio/wav")
