"""A back end: a model as the buffer needs it, with NumPy frames in and posteriors out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.features.frames import CmvnStats
from eend_flex.hardware import host
from eend_flex.networks.checkpoint import Arrays, fingerprint_of
from eend_flex.networks.config import ModelConfig
from eend_flex.networks.traits import traits_of
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.selection import get_strategy


class Backend(ABC):
    """Holds nothing about any recording, so any number of streams and threads can share one."""

    def __init__(self, config: ModelConfig, precision: str) -> None:
        self.config, self.features, self.traits, self.precision = config, config.features, traits_of(config), precision

    @abstractmethod
    def weights(self) -> Arrays: ...

    @abstractmethod
    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        """The front end: what the buffer stores of a chunk, and the state for the next. The first state is empty.

        Frames that are normalised by the mean so far are stored raw.
        """

    @abstractmethod
    def posteriors(
        self,
        frames: np.ndarray,
        cmvn: CmvnStats,
        decoding: Decoding,
        step: int,
        previous_count: int | None = None,
        new: int | None = None,
    ) -> np.ndarray:
        """(frames, speakers) for stored frames. The shuffle depends on the seed and ``step`` alone.

        ``previous_count`` is how many speakers the recording has had so far; none if these frames are all of it.
        If only the last ``new`` frames are wanted, and the others just for aligning, some of those may get zeros.
        """

    def embeddings(self, frames: np.ndarray, cmvn: CmvnStats) -> np.ndarray:
        """A speaker embedding of length 1 for each stored frame."""
        return self.traits.embeddings(frames)

    @property
    def is_fast_path(self) -> bool:
        """Whether work that hardly changes the result is left out, as it is where a speaker encoder runs in 8 bits."""
        return self.features.filterbanks and self.precision == "int8"

    def skips(self, frames: np.ndarray) -> bool:
        """Whether these stored frames are so surely silent that the network need not run for them."""
        return self.is_fast_path and bool(self.traits.is_silent(frames).all())

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self.features, self.weights())

    def check_decoding(self, decoding: Decoding) -> None:
        """Refuse settings that this model cannot run."""
        get_strategy(decoding.strategy)
        for name in ("chunk", "buffer", *["lookahead"] * bool(decoding.lookahead)):
            self.features.whole_frames(getattr(decoding, name), name)
        what = "buffer, chunk and lookahead" if decoding.lookahead else "buffer and chunk"
        self.check_fits(decoding.buffer + decoding.chunk + decoding.lookahead, what, "make them shorter")
        fixed = self.traits.fixed_speakers
        if fixed and not decoding.least_speakers <= fixed <= min(decoding.speaker_limit, decoding.max_speakers):
            raise InputError(f"this model always has {fixed} speakers; the count cannot be set")

    def check_fits(self, seconds: float, what: object, advice: str) -> None:
        """Refuse an input to the network that would exhaust the memory, before any work is done."""
        needed, room = self.traits.bytes_for(self.features.frames(seconds)), 0.8 * host.memory_bytes()
        if needed > room:
            raise InputError(
                f"{what}: {seconds:.0f} s at once needs about {needed / 1e9:.1f} GB of {room / 1e9:.1f} GB; {advice}"
            )
        if seconds > limits.MAX_OFFLINE_SECONDS:
            raise InputError(
                f"{what}: {seconds:.0f} s at once is over the limit of {limits.MAX_OFFLINE_SECONDS:.0f}; {advice}"
            )


class Wrapper(Backend):
    """Another back end, whose work goes through `call`. A subclass changes that, or one of the methods."""

    def __init__(self, inner: Backend) -> None:
        super().__init__(inner.config, inner.precision)
        self.inner = inner

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return method(*arguments)

    def weights(self) -> Arrays:
        return self.inner.weights()

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        return self.call(self.inner.front, frames, state)

    def posteriors(
        self,
        frames: np.ndarray,
        cmvn: CmvnStats,
        decoding: Decoding,
        step: int,
        previous_count: int | None = None,
        new: int | None = None,
    ) -> np.ndarray:
        return self.call(self.inner.posteriors, frames, cmvn, decoding, step, previous_count, new)

    def embeddings(self, frames: np.ndarray, cmvn: CmvnStats) -> np.ndarray:
        return self.call(self.inner.embeddings, frames, cmvn)
