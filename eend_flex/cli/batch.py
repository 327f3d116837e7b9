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
from typing import NamedTuple

from eend_flex.cli.recordings import Recording
from eend_flex.errors import InputError, describe, show_messages
from eend_flex.features.stored import check_kind
from eend_flex.formats.ark import ArkEntry
from eend_flex.formats.atomic import descriptor_of
from eend_flex.formats.audio import AudioSource
from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.speech_activity import check_times
from eend_flex.formats.turns import Turn, cropped, in_order
from eend_flex.hardware.host import keep_freed_memory
from eend_flex.settings import validated
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.counting import crowd_notice
from eend_flex.streaming.decisions import to_turns
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import check_decoding
from eend_flex.streaming.recordings import Thread, from_audio, from_spectra
from eend_flex.streaming.runnable import Runnable

log = logging.getLogger(__name__)


class Result(NamedTuple):
    turns: list[Turn]
    posteriors: Posteriors


Outcome = tuple[str, Result | InputError]  # led by the recording's id


@dataclass
class Job:
    """What is done to every recording."""

    runner: Runnable
    decoding: Decoding
    offline: bool
    show_progress: bool
    refine: bool = False
    narrowband: tuple[Runnable, Decoding] | None = None  # takes stored features of its width
    conversation: Conversation = field(default_factory=Conversation)  # what each recording starts with
    continuous: bool = False  # each recording that succeeds adds to the conversation

    def __call__(self, recording: Recording) -> Outcome:
        try:
            return recording.name, self._diarize(recording)
        except (InputError, OSError) as error:
            return recording.name, InputError(describe(error))

    def _diarize(self, recording: Recording) -> Result:
        if recording.problem:
            raise InputError(recording.problem)
        runner, decoding, source = self.runner, self.decoding, recording.source
        if isinstance(source, ArkEntry):
            spectra = source.read()
            if self.narrowband and spectra.shape[1] == self.narrowband[0].features.columns:
                if self.continuous or self.conversation.labels:
                    raise InputError(f"{source}: has the features of the model telephone; give --model telephone")
                runner, decoding = self.narrowband
                log.info("%s: has the features of the model telephone, so that model is used", recording.name)
            check_kind(spectra, source, runner.features)
        if recording.speakers:
            settings = decoding.model_dump() | {"num_speakers": recording.speakers}
            decoding = validated(Decoding, settings, f"reco2num_spk: '{recording.name}'")
            check_decoding(runner, decoding)
        thread = Thread(self.conversation)
        if isinstance(source, ArkEntry):
            posteriors = from_spectra(runner, decoding, self.offline, spectra, source, self.refine, thread)
        else:
            posteriors = from_audio(runner, decoding, self.offline, source, self.show_progress, self.refine, thread)
        turns = [] if recording.speakers == 0 else to_turns(posteriors, decoding)
        if recording.speech is not None:
            check_times(recording.speech, posteriors.duration, recording.speech_file, recording.name)
            turns = in_order(cropped(turns, recording.speech))
        if notice := crowd_notice(len({turn.speaker for turn in turns}), runner.config, decoding):
            log.warning("%s: %s", recording.name, notice)
        if self.continuous:
            self.conversation = thread.conversation
        return Result(turns, posteriors)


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
    keep_freed_memory()


def _work(recording: Recording) -> Outcome:
    return _job(recording)


def _is_open_here(source: AudioSource | ArkEntry) -> bool:
    """Standard input, or a shell's ``<(...)``: no other process can read it."""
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
