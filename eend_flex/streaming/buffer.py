"""The speaker-tracing buffer of FLEX-STB (the paper's §3.1). Posteriors are (frames, speakers): its Y, transposed."""

from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.hungarian import hungarian
from eend_flex.streaming.selection import Strategy


def zero_pad(posteriors: np.ndarray, speakers: int) -> np.ndarray:
    """ZeroPadding (Eq. 8 and 9): add silent speakers up to ``speakers``."""
    padded = np.zeros((len(posteriors), speakers), np.float32)
    padded[:, : posteriors.shape[1]] = posteriors
    return padded


def best_permutation(stored: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """The permutation of Eq. 5: the column order of ``fresh`` that correlates best with ``stored``.

    The correlation of Eq. 6 subtracts each whole matrix's mean, which no order changes. What is left is a sum of
    inner products between pairs of columns, so the Hungarian algorithm equals the search over all orders.
    """
    rows, columns = hungarian(stored.T.astype(np.float64) @ fresh)
    return columns[np.argsort(rows)]


class Buffer(NamedTuple):
    """Past frames with the posteriors that were emitted for them. Never changed in place, so it can be shared."""

    frames: np.ndarray = np.zeros((0, 0), np.float32)
    posteriors: np.ndarray = np.zeros((0, 0), np.float32)
    positions: np.ndarray = np.zeros(0, np.int64)  # each frame's number in the recording
    frames_seen: int = 0

    @property
    def speakers(self) -> int:
        return self.posteriors.shape[1]

    def join(self, chunk: np.ndarray) -> np.ndarray:
        """The network's input in Eq. 4: the buffer's frames, then the chunk's."""
        return np.concatenate([self.frames, chunk]) if len(self.frames) else chunk

    def align(self, fresh: np.ndarray) -> np.ndarray:
        """Eq. 8 to 10: the posteriors of the joined frames, in the buffer's order of speakers."""
        kept, speakers = len(self.frames), max(self.speakers, fresh.shape[1])
        stored, fresh = zero_pad(self.posteriors, speakers), zero_pad(fresh, speakers)
        return fresh[:, best_permutation(stored, fresh[:kept])]

    def append(self, joined: np.ndarray, emitted: np.ndarray) -> "Buffer":
        """The buffer with the next of the ``joined`` frames, as many as have posteriors in ``emitted``."""
        seen = self.frames_seen + len(emitted)
        positions = np.concatenate([self.positions, np.arange(self.frames_seen, seen)])
        posteriors = np.concatenate([zero_pad(self.posteriors, emitted.shape[1]), emitted])
        return Buffer(joined[: len(positions)], posteriors, positions, seen)

    def select(self, size: int, strategy: Strategy, seed: int) -> "Buffer":
        """Eq. 11: the buffer cut down to at most ``size`` frames, in time order."""
        count = len(self.frames)
        if count <= size:
            return self
        chosen = np.asarray(strategy(self.posteriors.copy(), size, np.random.default_rng([seed, 1, self.frames_seen])))
        keep = np.unique(chosen)
        fits = chosen.dtype.kind in "iu" and 0 < len(keep) == chosen.size <= size and keep[0] >= 0 and keep[-1] < count
        if not fits:
            name = getattr(strategy, "__name__", strategy)
            raise InputError(f"the strategy {name} must return 1 to {size} different integers from 0 to {count - 1}")
        return Buffer(self.frames[keep], self.posteriors[keep], self.positions[keep], self.frames_seen)

    def only(self, frames: np.ndarray, slots: list[int]) -> "Buffer":
        """Of the true ``frames``, those that one of ``slots`` leads, with only those slots."""
        posteriors = zero_pad(self.posteriors, max(self.speakers, max(slots, default=0) + 1))
        kept = frames & np.isin(posteriors.argmax(axis=1), slots)
        return Buffer(self.frames[kept], posteriors[kept][:, slots], self.positions[kept], self.frames_seen)
