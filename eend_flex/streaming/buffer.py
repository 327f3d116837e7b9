"""FLEX-STB, the speaker-tracing buffer. It knows a network only as "frames in, posteriors out"."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.streaming.alignment import best_order, zero_padded
from eend_flex.streaming.selection import Strategy


class Buffer(NamedTuple):
    """Past frames with the posteriors that were emitted for them. Never changed in place, so it can be shared."""

    frames: np.ndarray = np.zeros((0, 0), np.float32)
    posteriors: np.ndarray = np.zeros((0, 0), np.float32)
    positions: np.ndarray = np.zeros(0, np.int64)  # each frame's number in the recording
    heard: int = 0

    def joined(self, chunk: np.ndarray) -> np.ndarray:
        return np.concatenate([self.frames, chunk]) if len(self.frames) else chunk

    def extended(self, frames: np.ndarray, result: np.ndarray) -> "Buffer":
        """The buffer that holds the `joined` frames, of which the new ones have the posteriors ``result``."""
        heard = self.heard + len(result)
        positions = np.concatenate([self.positions, np.arange(self.heard, heard)])
        return Buffer(frames, np.concatenate([zero_padded(self.posteriors, result.shape[1]), result]), positions, heard)

    def without_last(self, count: int) -> "Buffer":
        """The buffer as if its newest ``count`` frames had not been heard."""
        end = len(self.frames) - count
        return Buffer(self.frames[:end], self.posteriors[:end], self.positions[:end], self.heard - count)

    def only(self, frames: np.ndarray, slots: list[int]) -> "Buffer":
        """Of the true ``frames``, those that one of ``slots`` leads, with only those slots."""
        posteriors = zero_padded(self.posteriors, max(self.posteriors.shape[1], max(slots, default=0) + 1))
        kept = frames & np.isin(posteriors.argmax(axis=1), slots)
        return Buffer(self.frames[kept], posteriors[kept][:, slots], self.positions[kept], self.heard)

    def traced(self, chunk: np.ndarray, network: Callable[[np.ndarray], np.ndarray]) -> tuple["Buffer", np.ndarray]:
        """The buffer with ``chunk`` appended, and the chunk's posteriors in the buffer's speaker order."""
        kept, frames = len(self.frames), self.joined(chunk)
        fresh = network(frames)
        speakers = max(self.posteriors.shape[1], fresh.shape[1])
        stored, fresh = zero_padded(self.posteriors, speakers), zero_padded(fresh, speakers)
        result = fresh[kept:, best_order(stored, fresh[:kept])]
        return self.extended(frames, result), result

    def reduced(self, size: int, strategy: Strategy, seed: int) -> "Buffer":
        """The buffer cut down to at most ``size`` frames, in time order."""
        count = len(self.frames)
        if count <= size:
            return self
        chosen = np.asarray(strategy(self.posteriors.copy(), size, np.random.default_rng([seed, 1, self.heard])))
        keep = np.unique(chosen)
        fits = chosen.dtype.kind in "iu" and 0 < len(keep) == chosen.size <= size and keep[0] >= 0 and keep[-1] < count
        if not fits:
            name = getattr(strategy, "__name__", strategy)
            raise InputError(f"the strategy {name} must return 1 to {size} different integers from 0 to {count - 1}")
        return Buffer(self.frames[keep], self.posteriors[keep], self.positions[keep], self.heard)
