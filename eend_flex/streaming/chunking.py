"""From samples to log-mel spectra, and from those to chunks of network frames."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import CmvnStats, before_start, stacked
from eend_flex.features.logmel import POWER_FLOOR, LogMelStream, to_log
from eend_flex.formats.audio.dc_offset import OffsetRemover
from eend_flex.formats.audio.resample import resampler_for
from eend_flex.streaming.backend import Backend

SILENCE = 10 * POWER_FLOOR
NO_SAMPLES = np.zeros(0, np.float32)


class Spectra(Protocol):
    """Where log-mel spectra come from: samples as they arrive, or a stored matrix."""

    @property
    def available(self) -> int: ...

    def take(self, count: int) -> np.ndarray: ...


class AudioSpectra(LogMelStream):
    """The spectra of mono audio at any rate: DC offset removal, resampling, then the log-mel analysis."""

    def __init__(self, backend: Backend, rate: int) -> None:
        super().__init__(backend.features)
        self._rate, self._samples, self._offset = rate, 0, OffsetRemover(rate)
        self._resampler = resampler_for(rate, backend.features.sample_rate, backend.traits.upsamples_promptly)

    @property
    def seconds(self) -> float:
        return self._samples / self._rate

    @property
    def whole_frames(self) -> int:
        """Those that have wholly gone by."""
        return self._samples * self.config.sample_rate // (self._rate * self.config.frame_samples)

    def push_audio(self, samples: np.ndarray, last: bool = False) -> None:
        self._samples += len(samples)
        self.push(self._resampler.push(self._offset.push(samples, last), last))
        if last:
            self.finish()


def spectra_of(blocks: Iterable[np.ndarray], rate: int, backend: Backend) -> AudioSpectra:
    """Of a whole recording."""
    spectra = AudioSpectra(backend, rate)
    for block in blocks:
        spectra.push_audio(block)
    spectra.push_audio(NO_SAMPLES, last=True)
    return spectra


class StoredSpectra:
    def __init__(self, spectra: np.ndarray) -> None:
        self._rest = spectra

    @property
    def available(self) -> int:
        return len(self._rest)

    def take(self, count: int) -> np.ndarray:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


class Chunk(NamedTuple):
    frames: np.ndarray  # not normalised yet
    cmvn: CmvnStats  # of all spectra up to the chunk's end
    silent: np.ndarray  # true on frames of digital silence

    def then(self, later: "Chunk") -> "Chunk":
        frames = np.concatenate([self.frames, later.frames]) if len(self.frames) else later.frames
        return Chunk(frames, later.cmvn, np.concatenate([self.silent, later.silent]))

    def split(self, count: int) -> "tuple[Chunk, Chunk]":
        frames, cmvn, silent = self
        return Chunk(frames[:count], cmvn, silent[:count]), Chunk(frames[count:], cmvn, silent[count:])


class Chunker:
    """Yields each chunk as soon as its last frame's context has arrived. A size of none waits for the end.

    The first chunk is longer by ``lead`` frames. ``cmvn`` are those of the conversation's earlier recordings.
    """

    def __init__(
        self, spectra: Spectra, config: FeatureConfig, size: int | None, lead: int = 0, cmvn: CmvnStats | None = None
    ) -> None:
        self._spectra, self._config, self._size, self._lead = spectra, config, size, lead
        self._held = before_start(config)  # from the next frame's left context onward
        self._taken = 0
        self._made = 0
        self._cmvn = cmvn or CmvnStats()

    def chunks(self, finished: bool, elapsed: int = 0) -> Iterator[Chunk]:
        """Until the recording is finished, no chunk passes the ``elapsed`` frames that have wholly gone by."""
        config = self._config
        while True:
            total = self._taken + self._spectra.available
            left = -((config.context[1] * config.drop_incomplete - total) // config.subsampling) - self._made
            size = self._size and self._size + self._lead * (self._made == 0)
            count = min(size or left, left)
            needed = (self._made + count - 1) * config.subsampling + config.context[1] + 1
            if count <= 0 or not (finished or (count == size and needed <= total and self._made + count <= elapsed)):
                return
            if self._size is None:
                needed = total
            while self._taken < min(needed, total):
                self._take(min(needed, total) - self._taken)
            start = self._made * config.subsampling - (self._taken + config.context[0] - len(self._held))
            frames = stacked(self._held[start:], count, config)
            self._held = self._held[start + count * config.subsampling :]
            self._made += count
            yield Chunk(frames, self._cmvn, np.nanmax(frames, axis=1) <= to_log(np.array(SILENCE), config))

    def _take(self, count: int) -> None:
        spectra = self._spectra.take(min(count, 2**15))
        self._held = np.concatenate([self._held, spectra])
        self._taken += len(spectra)
        if self._config.normalization != "none":
            self._cmvn = self._cmvn.add(spectra)


def read_chunks(
    spectra: AudioSpectra, blocks: Iterable[np.ndarray], size: int | None, cmvn: CmvnStats | None = None
) -> Iterator[Chunk]:
    """A whole recording's, for which one block is held at a time."""
    chunker = Chunker(spectra, spectra.config, size, cmvn=cmvn)
    for block in blocks:
        spectra.push_audio(block)
        yield from chunker.chunks(False, spectra.whole_frames)
    spectra.push_audio(NO_SAMPLES, last=True)
    yield from chunker.chunks(finished=True)
