"""From posteriors to turns."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from eend_flex.formats.posteriors import Posteriors
from eend_flex.formats.turns import Turn, in_order
from eend_flex.streaming.decoding import Decoding


def active_frames(posteriors: np.ndarray, decoding: Decoding, chunk: int | None, skip: int = 0) -> np.ndarray:
    """Threshold, then median-filter each speaker. The first ``skip`` frames are history, and are not returned.

    Offline (no ``chunk``), silence lies beyond the end, as published. Online, a frame cannot see past the end
    of its chunk, so the chunk's last frame stands in for what follows.
    """
    leading = posteriors == posteriors.max(axis=1, keepdims=True, initial=0)
    active = (posteriors > decoding.threshold) & (leading | (posteriors > decoding.overlap_threshold))
    half = decoding.median // 2
    if half == 0:
        return active[skip:]
    frames = np.arange(skip, len(active))
    ends = np.minimum(skip + ((frames - skip) // chunk + 1) * chunk if chunk else len(active), len(active))
    reach = np.minimum(frames + half + 1, ends)
    sums = np.concatenate([np.zeros((1, active.shape[1]), int), active.cumsum(axis=0)])
    votes = sums[reach] - sums[np.maximum(frames - half, 0)]
    if chunk:
        votes += (frames + half + 1 - reach)[:, None] * active[ends - 1]
    return votes > half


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


def floor_milliseconds(seconds: float) -> float:
    """Rounded down, so that no printed time passes the end of the audio."""
    return int(seconds * 1000 + 1e-6) / 1000


def _decided(posteriors: Posteriors, decoding: Decoding) -> tuple[list[Turn], TurnMaker]:
    maker = TurnMaker(posteriors.frame_seconds, posteriors.labels)
    turns = maker.turns(active_frames(posteriors.values, decoding, posteriors.chunk_frames), 0, posteriors.duration)
    return turns, maker


def to_turns(posteriors: Posteriors, decoding: Decoding) -> list[Turn]:
    """A whole recording's turns: those that a live stream would have given, if the posteriors are online ones."""
    return _decided(posteriors, decoding)[0]


def labels_of(posteriors: Posteriors, decoding: Decoding) -> tuple[str, ...]:
    """Each slot's label in `to_turns`. It is empty for a slot that has none."""
    return _decided(posteriors, decoding)[1].labels


def to_result(posteriors: Posteriors, decoding: Decoding) -> tuple[list[Turn], dict[str, int]]:
    """`to_turns`, and the speakers' channels if the recording's hold different talk."""
    turns, maker = _decided(posteriors, decoding)
    return turns, maker.by_label(dict(enumerate(posteriors.channels)))
