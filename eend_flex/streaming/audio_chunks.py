"""From the samples of a finished recording to spectra, or to chunks."""

import sys
from collections.abc import Iterable, Iterator

import numpy as np

from eend_flex.features.frames import Moments
from eend_flex.features.logmel import LogMelStream
from eend_flex.formats.offset import without_offset
from eend_flex.streaming.chunking import Chunk, Chunker
from eend_flex.streaming.rates import resampler_for
from eend_flex.streaming.runnable import Runnable


def _for_model(blocks: Iterable[np.ndarray], rate: int, runner: Runnable) -> Iterator[np.ndarray]:
    resampler = resampler_for(runner.config, rate)
    yield from map(resampler.push, without_offset(blocks, rate))
    yield resampler.push(np.zeros(0, np.float32), last=True)


def spectra_of(blocks: Iterable[np.ndarray], rate: int, runner: Runnable) -> LogMelStream:
    spectra = LogMelStream(runner.features)
    for block in _for_model(blocks, rate, runner):
        spectra.push(block)
    spectra.finish()
    return spectra


class AudioChunks:
    """Chunks of ``size`` frames, for which one block is held at a time. ``samples`` counts those read so far."""

    def __init__(
        self, runner: Runnable, blocks: Iterable[np.ndarray], rate: int, size: int, moments: Moments | None = None
    ) -> None:
        self._spectra = LogMelStream(runner.features)
        self._chunker = Chunker(self._spectra, runner.features, size, moments=moments)
        self._blocks = _for_model(map(self._counted, blocks), rate, runner)
        self.samples = 0

    def _counted(self, block: np.ndarray) -> np.ndarray:
        self.samples += len(block)
        return block

    def __iter__(self) -> Iterator[Chunk]:
        for block in self._blocks:
            self._spectra.push(block)
            yield from self._chunker.chunks(finished=False, heard=sys.maxsize)
        self._spectra.finish()
        yield from self._chunker.chunks(finished=True)
