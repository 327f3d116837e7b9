"""`eend-flex stream`."""

import argparse
import json
import logging
import signal
import sys
import threading
import time

from eend_flex.cli import model_options
from eend_flex.cli.live_view import LiveView

log = logging.getLogger(__name__)

SUMMARY = "diarize live audio: mono 16-bit little-endian PCM in, one JSON line a chunk out"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rate", type=int, metavar="HZ", help="the input's rate (default: the model's, or the mic's)")
    parser.add_argument("--mic", action="store_true", help="listen to the microphone, and draw a timeline")
    model_options.add_model_options(parser)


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


def run(options: argparse.Namespace) -> int:
    from eend_flex.cli.live_input import Microphone, standard_input
    from eend_flex.streaming.stream import ChunkStream, Decided

    runner, decoding = model_options.load(options)
    stop = threading.Event()
    microphone = Microphone(options.rate) if options.mic else None
    rate = microphone.rate if microphone else runner.features.sample_rate if options.rate is None else options.rate
    stream, lateness = ChunkStream(runner, decoding, rate), Lateness(max(1.0, decoding.chunk))
    view = LiveView(sys.stderr) if microphone and sys.stderr.isatty() else None

    def emit(chunks: list[Decided]) -> None:
        for start, end, turns, _ in (chunk for chunk in chunks if chunk.end > chunk.start):
            if view:
                view.show(end, turns, lateness.seconds)
            if not (view and sys.stdout.isatty()):
                print(json.dumps({"start": start, "end": end, "turns": [turn._asdict() for turn in turns]}), flush=True)

    # A flag and not an exception, so that Ctrl-C cannot strike in the middle of a chunk.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    for block in microphone.blocks(stop) if microphone else standard_input(stop, rate // 10):
        started = time.perf_counter()
        chunks = stream.push(block)
        if lateness.add(len(block) / rate, time.perf_counter() - started) and not view:
            log.warning("%.1f s behind real time; try a shorter --buffer or a longer --chunk", lateness.seconds)
        emit(chunks)
    emit(stream.finish())
    return 0
