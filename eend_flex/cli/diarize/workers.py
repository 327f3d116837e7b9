"""Diarizing many recordings, in this process or in several."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from eend_flex.cli.diarize.inputs import Recording
from eend_flex.cli.options import Model, crowd_notice
from eend_flex.errors import InputError, describe, show_messages
from eend_flex.features.stored import check_kind
from eend_flex.formats.ark import ArkEntry
from eend_flex.formats.audio.reader import Audio, open_audio
from eend_flex.formats.audio.sound import Sound
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.files import descriptor_of
from eend_flex.formats.oracle_vad import check_times
from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.turns import Turn
from eend_flex.hardware.host import keep_freed_memory
from eend_flex.inference.details import Details, detailed
from eend_flex.inference.recordings import Diarization, diarize_sound, diarize_spectra
from eend_flex.settings import validated
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding, Mode
from eend_flex.streaming.strategy_files import load_strategy

log = logging.getLogger(__name__)


class Result(NamedTuple):
    turns: list[Turn]
    posteriors: Posteriors
    model: str
    channels: dict[str, int]  # of the speakers, where channels hold different talk


Outcome = tuple[str, Result | InputError]  # led by the recording's id


@dataclass
class Job:
    """What is done to every recording."""

    model: Model
    mode: Mode
    mix: bool
    show_progress: bool
    conversation: Conversation = field(default_factory=Conversation)  # what each recording starts with
    continuous: bool = False  # each recording that succeeds adds to the conversation
    strategy: str | None = None  # as the user gave it, for workers to load
    details: Details = field(default_factory=Details)
    for_archives: dict[Path, Model] = field(default_factory=dict)  # those that another model has made

    def __call__(self, recording: Recording) -> Outcome:
        try:
            if recording.problem:
                raise InputError(recording.problem)
            if isinstance(recording.source, ArkEntry):
                return recording.name, self.result_for(recording, recording.source)
            with open_audio(recording.source) as audio:
                return recording.name, self.result_for(recording, audio)
        except (InputError, OSError) as error:
            return recording.name, InputError(describe(error))
        except MemoryError:
            return recording.name, InputError(f"{recording.source}: needs more memory than this process may have")

    def _model_for(self, recording: Recording) -> Model:
        source, model = recording.source, self.model
        if isinstance(source, ArkEntry) and source.path in self.for_archives:
            model = self.for_archives[source.path]
            if self.continuous or self.conversation.labels:
                raise InputError(f"{source}: has the features of the model {model.name}; give --model {model.name}")
        if recording.speakers:
            settings = model.decoding.model_dump() | {"num_speakers": recording.speakers}
            model = model._replace(decoding=validated(Decoding, settings, f"reco2num_spk: '{recording.name}'"))
            model.backend.check_decoding(model.decoding)
        return model

    def _decode(self, backend: Backend, decoding: Decoding, name: object, opened: Audio | ArkEntry) -> Diarization:
        if isinstance(opened, ArkEntry):
            check_kind(spectra := opened.read(), opened, backend.features)
            return diarize_spectra(backend, decoding, self.mode, spectra, name, self.conversation)
        sound = Sound.of(opened, name, self.show_progress)
        return diarize_sound(backend, decoding, self.mode, sound, self.conversation, self.mix)

    def result_for(self, recording: Recording, opened: Audio | ArkEntry) -> Result:
        model = self._model_for(recording)
        result = self._decode(model.backend, model.decoding, recording.source, opened)
        if recording.speakers == 0:
            result = result._replace(turns=[], channels={})
        _, posteriors, channels, after = result
        if recording.speech is not None:
            check_times(recording.speech, posteriors.duration, recording.speech_file, recording.name)
        turns = detailed(result, model.backend, model.decoding, self.details, recording.speech)
        if numbers := ", ".join(map(str, sorted(set(channels.values())))):
            apart = "hold different talk, and are diarized apart; --mix would mix them"
            log.info("%s: the channels %s %s", recording.name, numbers, apart)
        if notice := crowd_notice(len({turn.speaker for turn in turns}), model):
            log.warning("%s: %s", recording.name, notice)
        if self.continuous:
            self.conversation = after
        return Result(turns, posteriors, model.name, channels)


_job: Job  # of a worker


def _start_worker(job: Job, scratch: str) -> None:
    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    global _job
    _job, tempfile.tempdir = job, scratch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    show_messages()
    load_strategy(job.strategy or "")
    keep_freed_memory()


def _work(recording: Recording) -> Outcome:
    return _job(recording)


def _is_open_here(source: AudioSource | ArkEntry) -> bool:
    """Standard input, or a shell's ``<(...)``: no other process can read it."""
    if parts := getattr(source, "parts", ()):
        return any(map(_is_open_here, parts))
    return bool(getattr(source, "file", None)) or (source.path is not None and descriptor_of(source.path) is not None)


def outcomes(job: Job, recordings: list[Recording], jobs: int) -> Generator[Outcome, None, None]:
    """As they finish. Closing the generator ends the workers at once."""
    here = [recording for recording in recordings if _is_open_here(recording.source)]
    elsewhere = [recording for recording in recordings if recording not in here]
    if (jobs := min(jobs, len(elsewhere))) < 2:
        yield from map(job, recordings)
        return
    yield from map(job, here)
    others = set(multiprocessing.active_children())
    with (
        tempfile.TemporaryDirectory(prefix="eend-flex-", ignore_cleanup_errors=True) as scratch,
        ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (job, scratch)) as pool,
    ):
        try:
            for future in as_completed(pool.submit(_work, recording) for recording in elsewhere):
                yield future.result()
        except BrokenProcessPool:
            raise InputError("a job was killed, perhaps for want of memory; try fewer --jobs, and --resume") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
