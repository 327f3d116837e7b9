"""FLEX-STB on one stream. The sweep, the commands and live audio all run this step."""

from collections.abc import Iterable, Iterator, Sequence
from functools import update_wrapper
from typing import NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import Buffer, zero_pad
from eend_flex.streaming.chunking import Chunk, Chunker, Spectra
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.selection import Strategy, extras_of, get_strategy


class Hindsight(NamedTuple):
    """What a step made of the buffer's frames, which the paper uses only to align. A row of zeros says nothing."""

    frames: np.ndarray = np.zeros(0, np.int64)  # their numbers in the recording
    posteriors: np.ndarray = np.zeros((0, 0), np.float32)


class Engine:
    """``before`` is the conversation that this recording continues. ``decoding`` may be replaced between steps."""

    def __init__(self, backend: Backend, decoding: Decoding, before: Conversation | None = None) -> None:
        self.backend, self.decoding, self.before = backend, decoding, before or Conversation()
        self.chunk_frames = backend.features.whole_frames(decoding.chunk, "chunk")
        self.buffer, self.cmvn = self.before.opening(backend), self.before.cmvn
        self.hindsight = Hindsight()  # of the latest step
        self._first, self._silent = self.buffer.frames_seen, np.zeros(0, np.int64)
        self._front_state: list = []
        self._waiting = Chunk(np.zeros((0, 0), np.float32), self.cmvn, np.zeros(0, bool))

    def step(self, chunk: Chunk | None) -> np.ndarray:
        """One step of FLEX-STB (the paper's §3.1): the posteriors (frames, speakers) of the next chunk.

        With a lookahead, the front end runs that far ahead, and its frames wait for their turn. At the end of the
        recording they are decided by steps with no ``chunk``.
        """
        # The front end. The paper's network has none: its buffer stores the features.
        if chunk is not None:
            stored, self._front_state = self.backend.front(chunk.frames, self._front_state)
            self._waiting, self.cmvn = self._waiting.then(chunk._replace(frames=stored)), chunk.cmvn
        frames = self.buffer.join(self._waiting.frames)
        decided, self._waiting = self._waiting.split(self.chunk_frames)

        if self.backend.skips(decided.frames):
            aligned = np.zeros((len(frames), self.buffer.speakers), np.float32)
        else:
            fresh = self.run_network(frames)  # Eq. 4
            aligned = self.align(frames, fresh)  # Eq. 5, and 8 to 10

        past, emitted, _ = np.split(aligned, np.cumsum([len(self.buffer.frames), len(decided.frames)]))
        self._look_back(past, decided.silent)
        self.buffer = self.select(self.buffer.append(frames, emitted))  # Eq. 11
        return emitted * ~decided.silent[:, None]

    def run_network(self, frames: np.ndarray) -> np.ndarray:
        """The latest frames are all wanted, whether or not anybody revises them: that must change nothing else."""
        buffer, recent = self.buffer, self.backend.features.frames(limits.REVISE_SECONDS)
        wanted = len(frames) - int(np.searchsorted(buffer.positions, buffer.frames_seen + self.chunk_frames - recent))
        return self.backend.posteriors(frames, self.cmvn, self.decoding, buffer.frames_seen, buffer.speakers, wanted)

    def align(self, frames: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """The posteriors of the joined ``frames``, with every speaker in their slot."""
        return self.buffer.align(fresh)

    def align_whole(self, frames: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """Those of the new frames, where these are all of a recording and ``fresh`` is not from `run_network`."""
        return self.buffer.align(fresh)[len(self.buffer.frames) :]

    def _look_back(self, posteriors: np.ndarray, silent: np.ndarray) -> None:
        """Keep the `Hindsight`, but for digital silence. ``silent`` is that of the new chunk."""
        positions = self.buffer.positions
        heard = ~np.isin(positions, self._silent)
        self.hindsight = Hindsight(positions[heard] - self._first, posteriors[heard])
        self._silent = np.concatenate([positions[~heard], self.buffer.frames_seen + np.flatnonzero(silent)])

    def select(self, buffer: Buffer) -> Buffer:
        size = self.backend.features.whole_frames(self.decoding.buffer, "buffer")
        return buffer.select(size, self.strategy_for(buffer), self.decoding.seed)

    def strategy_for(self, buffer: Buffer) -> Strategy:
        """With the extras that it asks for, which are computed only if the buffer overflows."""
        strategy = get_strategy(self.decoding.strategy)
        extras = {
            "times": lambda: buffer.positions * self.backend.features.frame_seconds,
            "embeddings": lambda: np.array(self.backend.embeddings(buffer.frames, self.cmvn)),
        }

        def with_extras(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
            return strategy(posteriors, size, rng, **{name: extras[name]() for name in extras_of(strategy)})

        return update_wrapper(with_extras, strategy)

    def chunker(self, spectra: Spectra) -> Chunker:
        """What makes the chunks for `steps`. The first is longer by the lookahead."""
        features = self.backend.features
        return Chunker(spectra, features, self.chunk_frames, features.frames(self.decoding.lookahead), self.before.cmvn)

    def steps(self, chunks: Iterable[Chunk], finished: bool) -> Iterator[np.ndarray]:
        yield from map(self.step, chunks)
        while finished and len(self._waiting.frames):
            yield self.step(None)

    @property
    def conversation(self) -> Conversation:
        """With the labels that it began with."""
        return self.before.continued(self.buffer, self.cmvn)


def join_chunks(chunks: Sequence[np.ndarray]) -> np.ndarray:
    """Chunks' posteriors in one matrix. A speaker is silent before they are first found."""
    speakers = chunks[-1].shape[1] if chunks else 0
    return np.concatenate([np.zeros((0, speakers), np.float32), *(zero_pad(chunk, speakers) for chunk in chunks)])
