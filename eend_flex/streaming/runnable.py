"""A model as the buffer needs it: NumPy frames in, posteriors out."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import Moments
from eend_flex.hardware import host
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.espnet_cost import bytes_a_frame
from eend_flex.networks.stored_frames import voices_of
from eend_flex.settings import digest
from eend_flex.streaming.decoding import Decoding

log = logging.getLogger(__name__)

_VOICE_BYTES = 60_000  # for each frame and kind of voice


def fingerprint_of(features: FeatureConfig, weights: Mapping[str, np.ndarray]) -> str:
    return digest([features, [hashlib.sha256(weights[name].tobytes()).hexdigest() for name in sorted(weights)]])


def always_float32(wanted: str) -> str:
    """The precision of a voice network. The default model must take every precision that the default ever took."""
    if wanted not in ("auto", "float32"):
        log.info("this model has no %s path, and runs in float32", wanted)
    return "float32"


class Runnable(ABC):
    """Holds nothing about any recording, so any number of streams and threads can share one."""

    def __init__(self, config: ModelConfig, precision: str) -> None:
        self.config, self.features, self.precision = config, config.features, precision

    @abstractmethod
    def weights(self) -> Mapping[str, np.ndarray]: ...

    @abstractmethod
    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        """What the buffer stores of a chunk, and the state for the next. A recording starts with an empty state.

        Frames that are normalised by the mean so far are stored raw.
        """

    @abstractmethod
    def posteriors(
        self, frames: np.ndarray, moments: Moments, decoding: Decoding, step: int, known: int | None = None
    ) -> np.ndarray:
        """(frames, speakers) for stored frames. The shuffle depends on the seed and ``step`` alone.

        ``known`` is how many speakers the recording has had so far; none means that these frames are all of it.
        """

    def embeddings(self, frames: np.ndarray, moments: Moments) -> np.ndarray:
        """A vector of length 1 for each stored frame, like those of the same voice."""
        voices = voices_of(self.config.network, frames)
        assert voices is not None
        return voices

    @cached_property
    def fingerprint(self) -> str:
        """Of the features and the weights, which give stored frames their meaning."""
        return fingerprint_of(self.features, self.weights())

    def check_fits(self, seconds: float, what: object, advice: str) -> None:
        """Refuse an input to the network that would exhaust the memory, before any work is done."""
        config, frames = self.config.network, self.features.frames(seconds)
        per_frame = 16 * (self.features.size + config.feed_forward + 4 * config.width)
        if config.conv:
            per_frame += 12 * self.features.subsampling * (config.conv.channels + config.conv.pooled)
        if config.voices:
            per_frame += _VOICE_BYTES * (1 + config.voices.campplus)
        if config.espnet:
            per_frame += bytes_a_frame(self.config, frames)
        needed, room = frames * per_frame, 0.8 * host.memory_bytes()
        if needed > room:
            raise InputError(
                f"{what}: {seconds:.0f} s at once needs about {needed / 1e9:.1f} GB of {room / 1e9:.1f} GB; {advice}"
            )
        if seconds > limits.MAX_OFFLINE_SECONDS:
            raise InputError(
                f"{what}: {seconds:.0f} s at once is over the limit of {limits.MAX_OFFLINE_SECONDS:.0f}; {advice}"
            )
