"""From posteriors to decisions (the threshold of the paper's §2.1), and from those to turns."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.turns import Turn, in_order
from eend_flex.streaming.decoding import Decoding


def leading_frames(posteriors: np.ndarray, threshold: float) -> np.ndarray:
    """True where a speaker is active, and the frame's most active."""
    return (posteriors > threshold) & (posteriors == posteriors.max(axis=1, keepdims=True, initial=0))


def merge_speakers(
    embeddings: np.ndarray, posteriors: np.ndarray, similarity: float = -1, count: int = 1
) -> np.ndarray:
    """Centroid-linkage AHC of speakers: join the likest while they have this ``similarity`` and are over ``count``.

    It mends a speaker whom the network has split. With embeddings of no columns, it joins nobody.
    """
    while embeddings.shape[1] and posteriors.shape[1] > count:
        centroids = leading_frames(posteriors, 0.5).T @ embeddings
        centroids /= np.maximum(np.linalg.norm(centroids, axis=1, keepdims=True), 1e-9)
        firsts, seconds = np.triu_indices(len(centroids), 1)
        similarities = (centroids[firsts] * centroids[seconds]).sum(axis=1)
        if similarities.max() < similarity:
            break
        kept, dropped = firsts[similarities.argmax()], seconds[similarities.argmax()]
        joined = (posteriors[:, kept] + posteriors[:, dropped]).clip(max=1)
        posteriors = np.delete(posteriors, dropped, axis=1)
        posteriors[:, kept] = joined
    return posteriors


def active_frames(posteriors: np.ndarray, decoding: Decoding, chunk: int | None, skip: int = 0) -> np.ndarray:
    """Threshold, then median-filter each speaker. The first ``skip`` frames are history, and are not returned.

    Offline (no ``chunk``), silence lies beyond the end, as published. Online, a frame cannot see past the end
    of its chunk, so the chunk's last frame stands in for what follows.
    """
    leading = posteriors == posteriors.max(axis=1, keepdims=True, initial=0)
    active = (posteriors > decoding.threshold) & (leading | (posteriors > decoding.overlap_threshold))
    votes, half = _votes(active, decoding.median // 2, chunk, skip), decoding.median // 2
    if not (decoding.exclusive and active.size):
        return votes > half
    # Of those who are active, the one who has led for the most of the filter's frames.
    ranks = (votes > half) * (_votes(active & leading, half, chunk, skip) + 1 + posteriors[skip:] / 2)
    return (votes > half) & (np.arange(active.shape[1]) == ranks.argmax(axis=1)[:, None])


def _votes(active: np.ndarray, half: int, chunk: int | None, skip: int) -> np.ndarray:
    """In how many of the frames within ``half`` of each frame each speaker is active."""
    if half == 0:
        return active[skip:].astype(int)
    frames = np.arange(skip, len(active))
    ends = np.minimum(skip + ((frames - skip) // chunk + 1) * chunk if chunk else len(active), len(active))
    reach = np.minimum(frames + half + 1, ends)
    sums = np.concatenate([np.zeros((1, active.shape[1]), int), active.cumsum(axis=0)])
    votes = sums[reach] - sums[np.maximum(frames - half, 0)]
    return votes + (frames + half + 1 - reach)[:, None] * active[ends - 1] if chunk else votes


class TurnMaker:
    """Names speakers ``spk0``, ``spk1``, ... in the order in which they first speak, unless ``labels`` has the slot."""

    def __init__(self, frame_seconds: float, labels: Sequence[str] = ()) -> None:
        self._frame_seconds = frame_seconds
        self._names = {slot: label for slot, label in enumerate(labels) if label}

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self._names.get(slot, "") for slot in range(max(self._names, default=-1) + 1))

    def by_label(self, values: Mapping[int, int]) -> dict[str, int]:
        """From a value for some slots. Those with no label or a value of 0 are left out."""
        return {self._names[slot]: value for slot, value in values.items() if value and slot in self._names}

    def _name(self, slot: int) -> str:
        if slot not in self._names:
            taken = set(self._names.values())
            self._names[slot] = next(name for n in itertools.count() if (name := f"spk{n}") not in taken)
        return self._names[slot]

    def turns(self, active: np.ndarray, first_frame: int, duration: float) -> list[Turn]:
        slots, frames = np.nonzero(np.diff(active, axis=0, prepend=False, append=False).T)
        times = ((frames + first_frame) * self._frame_seconds).round(6).clip(max=floor_milliseconds(duration))
        turns = []
        for start, slot, end in sorted(
            zip(times[::2].tolist(), slots[::2].tolist(), times[1::2].tolist(), strict=True)
        ):
            if end > start:
                turns.append(Turn(self._name(slot), start, end))
        return in_order(turns)

    def all_turns(self, posteriors: Posteriors, decoding: Decoding) -> list[Turn]:
        """A whole recording's: those that a live stream would have given, if the posteriors are online ones."""
        return self.turns(active_frames(posteriors.values, decoding, posteriors.chunk_frames), 0, posteriors.duration)


def floor_milliseconds(seconds: float) -> float:
    """Rounded down, so that no printed time passes the end of the audio."""
    return int(seconds * 1000 + 1e-6) / 1000


def to_turns(posteriors: Posteriors, decoding: Decoding) -> list[Turn]:
    return TurnMaker(posteriors.frame_seconds, posteriors.labels).all_turns(posteriors, decoding)
