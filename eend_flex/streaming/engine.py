"""The one engine behind the sweep, the command line and live audio."""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk, Chunker, Spectra
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.selection import get_strategy
from eend_flex.streaming.tracing import Tracer


def check_decoding(runner: Runnable, decoding: Decoding) -> None:
    """Refuse settings that this model cannot run."""
    get_strategy(decoding.strategy)
    runner.features.whole_frames(decoding.chunk, "chunk")
    runner.features.whole_frames(decoding.buffer, "buffer")
    if decoding.lookahead:
        runner.features.whole_frames(decoding.lookahead, "lookahead")
    what = "buffer, chunk and lookahead" if decoding.lookahead else "buffer and chunk"
    runner.check_fits(decoding.buffer + decoding.chunk + decoding.lookahead, what, "make them shorter")
    fixed = runner.config.network.speakers
    if fixed and (decoding.num_speakers not in (None, fixed) or decoding.max_speakers < fixed):
        raise InputError(f"this model always has {fixed} speakers; the count cannot be set")


class Engine:
    """Traces one recording under several decodings that have one chunk size and one lookahead.

    The front end runs once for all. Decodings hold the very same buffer for as long as they have kept the same
    frames, which is at least until it first overflows, and for that long the network runs once for them too.

    With a lookahead, the front end runs that far ahead of the decisions, and its frames wait for their turn.
    """

    def __init__(self, runner: Runnable, decodings: Sequence[Decoding], before: Conversation | None = None) -> None:
        self._runner, self._before = runner, before or Conversation()
        self._tracers = [Tracer(runner, decoding, self._before.known) for decoding in decodings]
        self.chunk_frames = runner.features.whole_frames(decodings[0].chunk, "chunk")
        self._ahead = runner.features.frames(decodings[0].lookahead)
        self._front_state: list = []
        self._waiting = Chunk(np.zeros((0, 0), np.float32), self._before.moments, np.zeros(0, bool))
        self.buffers = [self._before.opening(runner)] * len(decodings)
        self.seconds = [0.0] * len(decodings)  # what each would have taken alone

    @property
    def conversation(self) -> Conversation:
        """Under the first decoding, and with the labels that it began with."""
        return self._before.went_on(self.buffers[0], self._waiting.moments)

    def set_decoding(self, decoding: Decoding) -> None:
        """In place of the first, from the next chunk on. Its chunk size and lookahead must be the same."""
        self._tracers[0] = self._tracers[0]._replace(decoding=decoding)

    def chunker(self, spectra: Spectra) -> Chunker:
        """What makes the chunks for `steps`."""
        return Chunker(spectra, self._runner.features, self.chunk_frames, self._ahead, self._before.moments)

    def steps(self, chunks: Iterable[Chunk], finished: bool) -> Iterator[list[np.ndarray]]:
        """The posteriors, under each decoding, of every chunk that can now be decided."""
        for chunk in chunks:
            self._hear(chunk)
            while len(self._waiting.frames) >= self.chunk_frames + self._ahead:
                yield self._decide(self.chunk_frames)
        while finished and len(self._waiting.frames):
            yield self._decide(min(self.chunk_frames, len(self._waiting.frames)))

    def step(self, chunk: Chunk) -> list[np.ndarray]:
        """The chunk's posteriors under each decoding, with no lookahead."""
        self._hear(chunk)
        return self._decide(len(self._waiting.frames))

    def run(self, spectra: Spectra, duration: float) -> list[Posteriors]:
        """A finished recording's posteriors under each decoding."""
        started = time.perf_counter()
        chunks = list(self.chunker(spectra).chunks(finished=True))
        feature_seconds = time.perf_counter() - started
        steps = list(self.steps(chunks, finished=True))
        facts = self._runner.features.frame_seconds, duration, self.chunk_frames
        return [
            Posteriors(gathered([step[index] for step in steps]), *facts, feature_seconds + seconds)
            for index, seconds in enumerate(self.seconds)
        ]

    def _hear(self, chunk: Chunk) -> None:
        started, waiting = time.perf_counter(), self._waiting
        frames, self._front_state = self._runner.front(chunk.frames, self._front_state)
        frames = np.concatenate([waiting.frames, frames]) if len(waiting.frames) else frames
        self._waiting = Chunk(frames, chunk.moments, np.concatenate([waiting.silent, chunk.silent]))
        front_seconds = time.perf_counter() - started
        self.seconds = [seconds + front_seconds for seconds in self.seconds]

    def _decide(self, count: int) -> list[np.ndarray]:
        frames, moments, silent = self._waiting
        shared: dict[tuple, tuple[Buffer, np.ndarray, float]] = {}
        kept: dict[tuple, Buffer] = {}
        results = []
        for index, (tracer, buffer) in enumerate(zip(self._tracers, list(self.buffers), strict=True)):
            key = (id(buffer), tracer.decoding.seed, *tracer.decoding.for_network.items())
            if key not in shared:
                started = time.perf_counter()
                shared[key] = (*tracer.step(buffer, frames, moments), time.perf_counter() - started)
            grown, posteriors, seconds = shared[key]
            started = time.perf_counter()
            reduced = tracer.reduced(grown.without_last(len(frames) - count), moments)
            self.buffers[index] = kept.setdefault((key, reduced.positions.tobytes()), reduced)
            self.seconds[index] += seconds + time.perf_counter() - started
            results.append(posteriors[:count] * ~silent[:count, None])
        self._waiting = Chunk(frames[count:], moments, silent[count:])
        return results


def run_online(runner: Runnable, spectra: Spectra, duration: float, decodings: Sequence[Decoding]) -> list[Posteriors]:
    """A finished recording's posteriors under decodings that have one chunk size and one lookahead."""
    return Engine(runner, decodings).run(spectra, duration)


def gathered(chunks: Sequence[np.ndarray]) -> np.ndarray:
    """Chunks' posteriors in one matrix. A speaker is silent before they are first found."""
    speakers = chunks[-1].shape[1] if chunks else 0
    return np.concatenate([np.zeros((0, speakers), np.float32), *(zero_padded(chunk, speakers) for chunk in chunks)])


def run_offline(runner: Runnable, spectra: Spectra, duration: float, decoding: Decoding) -> Posteriors:
    """A finished recording's posteriors from one pass over all of it."""
    return offline_after(Conversation(), runner, spectra, duration, decoding)[0]


def offline_after(
    before: Conversation, runner: Runnable, spectra: Spectra, duration: float, decoding: Decoding
) -> tuple[Posteriors, Conversation]:
    """As `run_offline`, for the next recording of a conversation."""
    started, tracer = time.perf_counter(), Tracer(runner, decoding, before.known)
    values, after = np.zeros((0, 0), np.float32), before
    for chunk in Chunker(spectra, runner.features, None, moments=before.moments).chunks(finished=True):
        network = partial(runner.posteriors, moments=chunk.moments, decoding=decoding, step=0)
        grown, values = tracer.whole(before.opening(runner), runner.front(chunk.frames, [])[0], chunk.moments, network)
        values = values * ~chunk.silent[:, None]
        after = before.went_on(tracer.reduced(grown, chunk.moments), chunk.moments)
    return Posteriors(values, runner.features.frame_seconds, duration, 0, time.perf_counter() - started), after
