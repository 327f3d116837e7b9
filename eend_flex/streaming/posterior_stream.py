"""From live mono samples to each chunk's posteriors."""

import numpy as np

from eend_flex.features.logmel import LogMelStream
from eend_flex.formats.offset import OffsetRemover
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.rates import resampler_for
from eend_flex.streaming.runnable import Runnable


class PosteriorStream:
    def __init__(self, runner: Runnable, decoding: Decoding, rate: int, before: Conversation) -> None:
        self.engine = Engine(runner, [decoding], before)
        self._rate, self._features, self._samples = rate, runner.features, 0
        self._offset, self._resampler = OffsetRemover(rate), resampler_for(runner.config, rate)
        self._spectra = LogMelStream(runner.features)
        self._chunker = self.engine.chunker(self._spectra)

    @property
    def conversation(self) -> Conversation:
        return self.engine.conversation

    def push(self, samples: np.ndarray, last: bool = False) -> list[np.ndarray]:
        """The chunks that can now be decided."""
        self._samples += len(samples)
        self._spectra.push(self._resampler.push(self._offset.push(samples, last), last))
        if last:
            self._spectra.finish()
        heard = self._samples * self._features.sample_rate // (self._rate * self._features.frame_samples)
        return [posteriors for (posteriors,) in self.engine.steps(self._chunker.chunks(last, heard), last)]
