"""The posteriors of one mono recording: from samples as they arrive, or in any mode from samples or stored spectra."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import AudioSpectra, Chunk, Chunker, StoredSpectra, read_chunks
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding, Mode
from eend_flex.streaming.engine import Engine, Hindsight, join_chunks
from eend_flex.streaming.identification import engine_for
from eend_flex.streaming.refine import CHUNK_SECONDS, Preview, two_passes


class Decoded(NamedTuple):
    posteriors: Posteriors
    conversation: Conversation  # for the next recording


class PosteriorStream:
    """From live samples to each chunk's posteriors."""

    def __init__(self, backend: Backend, decoding: Decoding, rate: int, before: Conversation) -> None:
        self.engine, self._spectra = engine_for(backend, decoding, before), AudioSpectra(backend, rate)
        self._chunker = self.engine.chunker(self._spectra)

    @property
    def conversation(self) -> Conversation:
        return self.engine.conversation

    @property
    def hindsight(self) -> Hindsight:
        return self.engine.hindsight

    def push(self, samples: np.ndarray, last: bool = False) -> Iterator[np.ndarray]:
        """The chunks that can now be decided. `hindsight` is as of the latest that was given."""
        self._spectra.push_audio(samples, last)
        return self.engine.steps(self._chunker.chunks(last, self._spectra.whole_frames), last)


def _one_pass(engine: Engine, whole: Iterable[Chunk]) -> np.ndarray:
    """The paper's offline system. ``whole`` has one chunk, or none of an empty recording."""
    for chunk in whole:
        engine.cmvn, frames = chunk.cmvn, engine.buffer.join(engine.backend.front(chunk.frames, [])[0])
        values = engine.align_whole(frames, engine.backend.posteriors(frames, chunk.cmvn, engine.decoding, 0))
        engine.buffer = engine.select(engine.buffer.append(frames, values))
        return values * ~chunk.silent[:, None]
    return join_chunks([])


def _decode_whole(
    engine: Engine, mode: Mode, read: Callable[[int | None], Iterable[Chunk]], preview: Preview = None
) -> np.ndarray:
    """``read`` gives the recording from its start, in chunks of so many frames, or in one."""
    if mode == "offline":
        return _one_pass(engine, read(None))
    return two_passes(engine, lambda: read(engine.backend.features.frames(CHUNK_SECONDS)), preview)


def decode_blocks(
    backend: Backend,
    decoding: Decoding,
    mode: Mode,
    blocks: Callable[[], Iterable[np.ndarray]],
    rate: int,
    before: Conversation,
    preview: Preview = None,
) -> Decoded:
    """In two passes, which hold one block at a time, or offline. ``blocks`` reads the samples from their start."""
    engine, readings = engine_for(backend, decoding, before), list[AudioSpectra]()

    def read(size: int | None) -> Iterable[Chunk]:
        readings.append(AudioSpectra(backend, rate))
        return read_chunks(readings[-1], blocks(), size, before.cmvn)

    values = _decode_whole(engine, mode, read, preview)
    return Decoded(Posteriors(values, backend.features.frame_seconds, readings[0].seconds, 0), engine.conversation)


def decode_spectra(
    backend: Backend, decoding: Decoding, mode: Mode, spectra: np.ndarray, duration: float, before: Conversation
) -> Decoded:
    """Of log-mel spectra that are not normalised and not stacked."""
    engine, features = engine_for(backend, decoding, before), backend.features

    def read(size: int | None) -> Iterable[Chunk]:
        return Chunker(StoredSpectra(spectra), features, size, cmvn=before.cmvn).chunks(finished=True)

    if mode == "online":
        chunks = engine.chunker(StoredSpectra(spectra)).chunks(finished=True)
        values, chunk_frames = join_chunks(list(engine.steps(chunks, finished=True))), engine.chunk_frames
    else:
        values, chunk_frames = _decode_whole(engine, mode, read), 0
    return Decoded(Posteriors(values, features.frame_seconds, duration, chunk_frames), engine.conversation)
