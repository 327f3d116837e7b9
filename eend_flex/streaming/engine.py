"""The one engine behind the sweep, the command line and live audio."""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from torch import Tensor

from eend_flex.errors import InputError
from eend_flex.formats.posteriors import Posteriors
from eend_flex.networks.config import Decoding
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk, Chunker, Spectra
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.selection import get_strategy


def check_decoding(runner: Runner, decoding: Decoding) -> None:
    """Refuse settings that this model cannot run."""
    get_strategy(decoding.strategy)
    runner.features.whole_frames(decoding.chunk, "chunk")
    runner.features.whole_frames(decoding.buffer, "buffer")
    runner.check_fits(decoding.buffer + decoding.chunk, "buffer and chunk", "make them shorter")
    fixed = runner.network.config.network.speakers
    if fixed and (decoding.num_speakers not in (None, fixed) or decoding.max_speakers < fixed):
        raise InputError(f"this model always has {fixed} speakers; the count cannot be set")


class Engine:
    """Traces one recording under several decodings that have one chunk size.

    The front end runs once for all. Decodings hold the very same buffer for as long as they have kept the same
    frames, which is at least until it first overflows, and for that long the network runs once for them too.
    """

    def __init__(self, runner: Runner, decodings: Sequence[Decoding]) -> None:
        self._runner, self._decodings = runner, decodings
        self._strategies = [get_strategy(decoding.strategy) for decoding in decodings]
        self._sizes = [runner.features.whole_frames(decoding.buffer, "buffer") for decoding in decodings]
        self._front_state: list[Tensor] = []
        self.buffers = [Buffer()] * len(decodings)
        self.seconds = [0.0] * len(decodings)  # what each would have taken alone

    def step(self, chunk: Chunk) -> list[np.ndarray]:
        """The chunk's posteriors under each decoding."""
        started = time.perf_counter()
        frames, self._front_state = self._runner.front(chunk.frames, self._front_state)
        front_seconds = time.perf_counter() - started
        shared: dict[tuple, tuple[Buffer, np.ndarray, float]] = {}
        kept: dict[tuple, Buffer] = {}
        results = []
        for index, (decoding, buffer) in enumerate(zip(self._decodings, list(self.buffers), strict=True)):
            key = (id(buffer), decoding.seed, *decoding.for_network.items())
            if key not in shared:
                started = time.perf_counter()
                network = partial(
                    self._runner.posteriors,
                    moments=chunk.moments,
                    decoding=decoding,
                    step=buffer.heard,
                    known=buffer.posteriors.shape[1],
                )
                shared[key] = (*buffer.traced(frames, network), time.perf_counter() - started)
            grown, posteriors, seconds = shared[key]
            started = time.perf_counter()
            reduced = grown.reduced(self._sizes[index], self._strategies[index], decoding.seed)
            self.buffers[index] = kept.setdefault((key, reduced.positions.tobytes()), reduced)
            self.seconds[index] += front_seconds + seconds + time.perf_counter() - started
            results.append(posteriors * ~chunk.silent[:, None])
        return results


def run_online(runner: Runner, spectra: Spectra, duration: float, decodings: Sequence[Decoding]) -> list[Posteriors]:
    """A finished recording's posteriors under decodings that have one chunk size."""
    size = runner.features.whole_frames(decodings[0].chunk, "chunk")
    engine = Engine(runner, decodings)
    started = time.perf_counter()
    chunks = list(Chunker(spectra, runner.features, size).chunks(finished=True))
    feature_seconds = time.perf_counter() - started
    steps = [engine.step(chunk) for chunk in chunks]
    frame_seconds = runner.features.frame_seconds
    return [
        Posteriors(gathered([step[index] for step in steps]), frame_seconds, duration, size, feature_seconds + seconds)
        for index, seconds in enumerate(engine.seconds)
    ]


def gathered(chunks: Sequence[np.ndarray]) -> np.ndarray:
    """Chunks' posteriors in one matrix. A speaker is silent before they are first found."""
    speakers = chunks[-1].shape[1] if chunks else 0
    return np.concatenate([np.zeros((0, speakers), np.float32), *(zero_padded(chunk, speakers) for chunk in chunks)])


def run_offline(runner: Runner, spectra: Spectra, duration: float, decoding: Decoding) -> Posteriors:
    """A finished recording's posteriors from one pass over all of it."""
    started = time.perf_counter()
    values = np.zeros((0, 0), np.float32)
    for chunk in Chunker(spectra, runner.features, None).chunks(finished=True):
        frames, _ = runner.front(chunk.frames, [])
        values = runner.posteriors(frames, chunk.moments, decoding, 0) * ~chunk.silent[:, None]
    return Posteriors(values, runner.features.frame_seconds, duration, 0, time.perf_counter() - started)
