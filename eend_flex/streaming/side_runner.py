"""A model on one side of a recording. A side mostly holds one person, so a further one needs more proof there."""

from collections.abc import Mapping

import numpy as np

from eend_flex.features.frames import Moments
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.merging import merged
from eend_flex.streaming.runnable import Runnable

_FURTHER = 0.95  # the existence probability of a further speaker
_ONE_PERSON = 0.6  # the cosine of two speakers' mean embeddings


class SideRunner(Runnable):
    """Until ``is_on_a_side``, it is the model itself."""

    def __init__(self, runner: Runnable, is_on_a_side: bool = True) -> None:
        super().__init__(runner.config, runner.precision)
        self._runner, self.is_on_a_side = runner, is_on_a_side

    def weights(self) -> Mapping[str, np.ndarray]:
        return self._runner.weights()

    def embeddings(self, frames: np.ndarray, moments: Moments) -> np.ndarray:
        return self._runner.embeddings(frames, moments)

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        return self._runner.front(frames, state)

    def posteriors(
        self, frames: np.ndarray, moments: Moments, decoding: Decoding, step: int, known: int | None = None
    ) -> np.ndarray:
        if not self.is_on_a_side or decoding.num_speakers or not self.config.network.voices:
            return self._runner.posteriors(frames, moments, decoding, step, known)
        first = decoding.known_threshold if known else None
        thresholds = {
            "existence_threshold": max(_FURTHER, decoding.existence_threshold),
            "known_threshold": first or decoding.existence_threshold,
        }
        posteriors = self._runner.posteriors(frames, moments, decoding.model_copy(update=thresholds), step, known or 1)
        return merged(self.config.network, frames, posteriors, _ONE_PERSON)
