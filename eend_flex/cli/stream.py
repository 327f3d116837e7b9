"""`eend-flex stream`."""

import argparse
import contextlib
import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from eend_flex import limits
from eend_flex.cli import speaker_options, written
from eend_flex.cli.live_io import LiveView
from eend_flex.cli.options import add_mix, add_model_options, add_revise, crowd_notice, load_chosen_model
from eend_flex.cli.outputs import Protected, model_files
from eend_flex.errors import InputError, describe

if TYPE_CHECKING:
    from eend_flex.formats.audio.live import LiveAudio

log = logging.getLogger(__name__)

SUMMARY = "diarize live audio from standard input or a microphone: one JSON line a chunk"

_SAVE_SECONDS = 30  # of audio, which is all that a crash can take from the state


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rate", type=int, metavar="HZ", help="of raw PCM, which needs it, or of the microphone")
    add("--encoding", metavar="NAME", help="of raw PCM: s16le (the default), f32le or mulaw")
    add("--channels", type=int, metavar="N", help="interleaved in raw PCM (default: 1)")
    add("--track", type=int, metavar="N", help="use only this audio track, counted from 1")
    add_mix(parser)
    add_revise(parser)
    add("--mic", action="store_true", help="listen to the microphone, and draw a timeline")
    speaker_options.add_speakers(parser)
    speaker_options.add_state(parser)
    add_model_options(parser)


class Lateness:
    """How far a listener would have been kept waiting, had the audio come in real time."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = self._next_warning = tolerance
        self._backlog = 0.0

    @property
    def seconds(self) -> float:
        """Zero while it is within the tolerance."""
        return self._backlog if self._backlog > self._tolerance else 0.0

    def add(self, audio: float, work: float) -> bool:
        """Count one block, and say whether a warning is due."""
        self._backlog = max(0.0, self._backlog + work - audio)
        due = self._backlog > self._next_warning
        self._next_warning = 2 * self._backlog if due else self._next_warning if self._backlog else self._tolerance
        return due


@contextlib.contextmanager
def _listen(options: argparse.Namespace, stop: threading.Event) -> "Iterator[LiveAudio]":
    from eend_flex.cli.live_io import Microphone, standard_input
    from eend_flex.formats.audio.live import Layout, LiveAudio, PcmDecoder, open_live

    given = {name: value for name in Layout._fields if (value := getattr(options, name)) is not None}
    if options.mic:
        if given.keys() - {"rate"} or options.track is not None:
            raise InputError("--encoding, --channels and --track describe standard input; leave them out with --mic")
        microphone = Microphone(options.rate)
        yield LiveAudio("the microphone", microphone.rate, microphone.blocks(stop))
        return
    layout = Layout(**given)
    if options.rate is not None:
        limits.check_sample_rate(layout.rate, "--rate")
    PcmDecoder(layout.encoding, layout.channels)  # refuses bad options before any input is waited for
    with open_live(standard_input(stop), "standard input", layout, options.track) as audio:
        if audio.is_raw:
            unset = ", ".join(f"--{name}" for name in Layout._fields if name not in given)
            log.info("standard input is taken for %s%s", audio.description, unset and f"; if it is not, give {unset}")
        else:
            unused = ", ".join(f"--{name}" for name in given)
            log.info("standard input is %s%s", audio.description, unused and f"; that takes the place of {unused}")
        yield audio


def run(options: argparse.Namespace) -> int:
    read = [*model_files(options.model, options.encoder), *speaker_options.sample_files(options.speakers)]
    speaker_options.check_state(options.state, Protected("stream", False, read))
    with written.only_writer(options.state):
        return _stream(options)


def _stream(options: argparse.Namespace) -> int:
    from eend_flex.inference.stream import ChunkStream, Decided
    from eend_flex.streaming.revision import check_revise

    check_revise(options.revise)
    model = load_chosen_model(options, speaker_options.model_of_state(options))
    backend, decoding, _ = model
    conversation = speaker_options.load(model, options.speakers, options.state)
    stop, lateness = threading.Event(), Lateness(max(1.0, decoding.chunk))
    view = LiveView(sys.stderr) if options.mic and sys.stderr.isatty() else None
    speakers: set[str] = set()
    told, saved_at, unsaved = False, 0.0, False

    def emit(chunks: list[Decided], last: bool = False) -> None:
        nonlocal told, saved_at, unsaved
        before = len(speakers)
        speakers.update(turn.speaker for chunk in chunks for turn in chunk.turns)
        if options.state and (last or len(speakers) > before or stream.duration >= saved_at + _SAVE_SECONDS):
            try:
                stream.save(options.state)  # first, so that no label is printed that a restart would not know
                unsaved = False
            except OSError as error:
                if last or not unsaved:
                    log.warning("%s, so the state is not saved%s", describe(error), "; the stream goes on" * (not last))
                unsaved = True
            saved_at = stream.duration
        if not told and (notice := crowd_notice(len(speakers), model)):
            log.warning("%s", notice)
            told = True
        for chunk in (chunk for chunk in chunks if not chunk.is_empty):
            if view:
                view.show(chunk.end, chunk.turns, lateness.seconds, chunk.revised)
            if not (view and sys.stdout.isatty()):
                print(chunk.as_json(), flush=True)

    # A flag and not an exception, so that Ctrl-C cannot strike in the middle of a chunk.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with _listen(options, stop) as audio:
        stream = ChunkStream(backend, decoding, audio.rate, conversation, options.mix, options.revise)
        try:
            for block in audio.blocks:
                started = time.perf_counter()
                chunks = stream.push(block)
                if lateness.add(len(block) / audio.rate, time.perf_counter() - started) and not view:
                    log.warning("%.1f s behind real time; try a shorter --buffer or a longer --chunk", lateness.seconds)
                emit(chunks)
        except InputError:
            if not stop.is_set():  # stopping cuts a container off, which is no fault
                emit(stream.finish(), last=True)
                raise
    emit(stream.finish(), last=True)
    return int(unsaved)
