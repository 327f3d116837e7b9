"""Removing a constant offset, which would fill the lowest bands and make all voices alike."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

_WINDOW_SECONDS = 0.1
_WINDOWS = 15  # whose median is the offset
_HARMLESS = 0.002  # of full scale
_DEVIATIONS = 5  # that a mean must lie from zero, so that chance does not explain it


class OffsetRemover:
    """Subtracts the offset of the last windows. Audio that has none passes unchanged, bit for bit.

    Only the first window is held back, to be measured itself. The result is the same however the input is cut.
    """

    def __init__(self, rate: int) -> None:
        self._size = round(rate * _WINDOW_SECONDS)
        self._taper = np.hanning(self._size) / np.hanning(self._size).sum()
        self._window = np.zeros(self._size, np.float32)
        self._filled = 0
        self._means: deque[float] = deque(maxlen=_WINDOWS)
        self._offset = 0.0
        self._started = self._after_zero = False

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        parts, start = [np.zeros(0, np.float32)], 0
        while start < len(samples):
            part = samples[start : start + self._size - self._filled]
            self._window[self._filled : self._filled + len(part)] = part
            start, self._filled = start + len(part), (self._filled + len(part)) % self._size
            if self._started:
                parts.append(self._corrected(part))
            if not self._filled:
                self._measure()
                if not self._started:
                    self._started = True
                    parts.append(self._corrected(self._window.copy()))
        if last and not self._started:
            self._started = True
            parts.append(self._window[: self._filled])
        return np.concatenate(parts, dtype=np.float32)

    def _corrected(self, part: np.ndarray) -> np.ndarray:
        after_zero, self._after_zero = self._after_zero, bool(part[-1] == 0)
        if not self._offset:
            return part
        zero = part == 0  # a run of zeros is a gap, which never had the offset
        return np.where(zero & np.r_[after_zero, zero[:-1]], part, part - np.float32(self._offset))

    def _measure(self) -> None:
        if not self._window.any():
            return
        self._means.append(float(self._taper @ self._window))
        ordered = sorted(self._means)
        median = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
        if self._offset or (abs(median) > _HARMLESS and abs(median) > self._chance()):
            self._offset = median

    def _chance(self) -> float:
        """How far from zero the mean of noise as loud as the last window could be."""
        return _DEVIATIONS * float(self._window.std() * np.linalg.norm(self._taper)) / len(self._means) ** 0.5


def without_offset(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    remover = OffsetRemover(rate)
    yield from map(remover.push, blocks)
    yield remover.push(np.zeros(0, np.float32), last=True)
