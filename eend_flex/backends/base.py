"""What both back ends do around a network: the shuffle, the attractors' thresholds, and the limit on the speakers."""

import logging
from abc import abstractmethod

import numpy as np

from eend_flex.features.frames import CmvnStats, normalized
from eend_flex.networks.config import ModelConfig
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.decoding import Decoding

log = logging.getLogger(__name__)

_SOUGHT = 15  # attractors that are decoded even under a lower limit, to find whose speech must be given away
_CONTEXT = 20  # frames before a frame that its posteriors depend on
_FOR_ALIGNING, _SPARSEST = 150, 5  # about so many old frames are decoded, but at least one in so many


def clustering_precision(config: ModelConfig, wanted: str) -> str:
    """Only CAM++ has a reduced one. The default model must take every precision that the default ever took."""
    usual = "int8" if config.features.filterbanks else "float32"
    if wanted not in ("auto", "float32", usual):
        log.info("this model has no %s path, and runs in %s", wanted, usual)
    return wanted if wanted == "float32" else usual


def limit_speakers(posteriors: np.ndarray, limit: int) -> np.ndarray:
    """The ``limit`` speakers of (frames, speakers) who speak most. The others' speech goes to the likeliest of them."""
    if posteriors.shape[1] <= limit:
        return posteriors
    order = np.argsort(-(posteriors > 0.5).sum(axis=0), kind="stable")
    kept, dropped = posteriors[:, np.sort(order[:limit])], posteriors[:, order[limit:]].max(axis=1)
    likeliest = np.arange(len(kept)), kept.argmax(axis=1)
    kept[likeliest] = np.maximum(kept[likeliest], dropped)
    return kept


class NetworkBackend(Backend):
    @abstractmethod
    def speakers(self, frames: np.ndarray, order: np.ndarray, thresholds: np.ndarray) -> list[np.ndarray]:
        """`Network.speakers`."""

    def posteriors(
        self,
        frames: np.ndarray,
        cmvn: CmvnStats,
        decoding: Decoding,
        step: int,
        previous_count: int | None = None,
        new: int | None = None,
    ) -> np.ndarray:
        inputs, thresholds = self._inputs(frames, cmvn), self._thresholds(decoding, previous_count)
        order = self._frames_to_decode(len(frames), new or len(frames))
        if self.traits.shuffles:
            np.random.default_rng([decoding.seed, 0, step]).shuffle(order)
        found, count = self.speakers(inputs, order, thresholds)
        if not self.traits.shares_speech:  # an attractor's posteriors do not depend on how many are kept
            count = np.maximum(count, decoding.least_speakers)
        posteriors = np.zeros((len(frames), count), np.float32)
        posteriors[np.sort(order)] = found[:, :count]
        return limit_speakers(posteriors, decoding.speaker_limit)

    def _frames_to_decode(self, frames: int, new: int) -> np.ndarray:
        old, step = max(0, frames - new - _CONTEXT), min(_SPARSEST, max(1, frames // _FOR_ALIGNING))
        return np.r_[: old : step if self.is_fast_path else 1, old:frames]

    def _inputs(self, frames: np.ndarray, cmvn: CmvnStats) -> np.ndarray:
        return frames if self.features.normalization == "none" else normalized(frames, cmvn, self.features)

    def _thresholds(self, decoding: Decoding, previous_count: int | None) -> np.ndarray:
        """The existence probability that each attractor needs."""
        limit, given = decoding.speaker_limit, decoding.least_speakers
        if not self.traits.shares_speech:
            limit, given = max(limit, _SOUGHT), 0
        thresholds = np.full(limit, decoding.existence_threshold, np.float32)
        thresholds[: max(previous_count or 0, given)] = decoding.keep_threshold
        # Live, some of a given number of people may not have spoken yet, and would take a share of the others' speech.
        if previous_count is None:
            thresholds[:given] = 0
        return thresholds
