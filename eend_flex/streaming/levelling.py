"""Gain control for a finished recording: the front end's output, with quiet stretches raised to the level of the rest.

The clustering network ignores speech that is far below the rest of its input, and its embeddings change with the
level. So a stretch in which all speech is quiet would be missed, or taken for somebody else's.
"""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eend_flex.errors import naming
from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import CmvnStats
from eend_flex.features.logmel import to_log
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import Chunk

_STRETCH_SECONDS = 15  # a shorter one, between louder talk, is more often a bystander's
_LEAST_SPEECH_SECONDS = 3
_QUIET = 1.5  # bels below the recording's speech

OnChunk = Callable[[Chunk], object]


def gains(levels: np.ndarray, features: FeatureConfig) -> np.ndarray:
    """Bels for each frame, from `speech_levels`: what brings the quietest stretch around it up to the usual level."""
    span, speech = features.frames(_STRETCH_SECONDS), np.isfinite(levels)
    if len(levels) <= span or not speech.any():
        return np.zeros(len(levels), np.float32)
    usual = np.average(levels[speech], weights=np.exp(1.5 * levels[speech]))  # as the network weighs them
    below = usual - sliding_window_view(levels, span).max(axis=1)
    has_speech = sliding_window_view(speech, span).sum(axis=1) >= features.frames(_LEAST_SPEECH_SECONDS)
    wanted = np.where(has_speech & (below > _QUIET), below, 0)
    return sliding_window_view(np.pad(wanted, span - 1), span).max(axis=1).astype(np.float32)


def _raised(frames: np.ndarray, bels: np.ndarray, features: FeatureConfig) -> np.ndarray:
    """CAM++'s filterbanks stay, since it takes their mean away."""
    spectra = frames.reshape(len(frames), features.stack, features.columns).copy()
    spectra[..., : features.mels] += to_log(10**bels, features)[:, None, None]
    return spectra.reshape(frames.shape)


class LevelledFrames:
    """Gives the chunks, with the front end's output as their frames, from a file, as often as it is iterated."""

    def __init__(
        self, backend: Backend, chunks: Callable[[], Iterable[Chunk]], file: IO[bytes], on_chunk: OnChunk
    ) -> None:
        self._backend, self._file, self._places = backend, file, list[int]()
        self.cmvn = CmvnStats()
        state, levels = list[object](), [np.zeros(0, np.float32)]
        for chunk in chunks():
            frames, state = backend.front(chunk.frames, state)
            self._places.append(file.tell())
            np.save(file, frames)
            np.save(file, chunk.silent)
            on_chunk(chunk._replace(frames=frames))
            self.cmvn = chunk.cmvn
            levels.append(backend.traits.speech_levels(frames))
        if (bels := gains(np.concatenate(levels), backend.features)).any():
            self._raise(chunks(), bels)

    def _raise(self, chunks: Iterable[Chunk], bels: np.ndarray) -> None:
        """Run the front end again on the chunks that change."""
        backend, state, first = self._backend, list[object](), 0
        for place, chunk in zip(self._places, chunks, strict=True):
            numbers = np.arange(first, first := first + len(chunk.frames))
            if bels[numbers].any():
                frames, state = backend.front(_raised(chunk.frames, bels[numbers], backend.features), state)
                self._file.seek(place)
                np.save(self._file, backend.traits.renumber(frames, numbers))
            else:
                state = []

    def __iter__(self) -> Iterator[Chunk]:
        self._file.seek(0)
        for _ in self._places:
            yield Chunk(np.load(self._file), self.cmvn, np.load(self._file))


@contextlib.contextmanager
def levelled_frames(
    backend: Backend, chunks: Callable[[], Iterable[Chunk]], on_chunk: OnChunk
) -> Iterator[LevelledFrames]:
    """``on_chunk`` gets each as it is first heard."""
    with naming(tempfile.gettempdir()), tempfile.TemporaryFile(prefix="eend-flex-") as file:
        yield LevelledFrames(backend, chunks, file, on_chunk)
