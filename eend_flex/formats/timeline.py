"""Decoded pieces of one track, placed at the times that their container gives them."""

from collections.abc import Iterator

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.resample import Resampler

JITTER = 0.06  # seconds by which timestamps may be off before they are followed
_RESTART = 1.0  # a longer step back is a clock that starts again, as where two files were joined


class Timeline:
    """Gives (samples, channels) at one rate from time zero on: gaps become silence, and what overlaps is dropped."""

    def __init__(self, rate: int, channels: int, origin: float, name: object, longest_gap: float = np.inf) -> None:
        """``origin`` is the timestamp of time zero. A jump over ``longest_gap`` is a new clock and not a gap."""
        self._rate, self._origin, self._name, self._longest_gap = rate, origin, name, longest_gap
        self._channels, self._input_rate, self._resampler = channels, rate, Resampler(rate, rate, channels)
        self.seconds = 0.0

    def place(self, samples: np.ndarray, rate: int, timestamp: float | None) -> Iterator[np.ndarray]:
        """With no timestamp, the samples follow the last ones."""
        if rate != self._input_rate:
            limits.check_sample_rate(rate, self._name)
            yield self.finish()
            self._input_rate, self._resampler = rate, Resampler(rate, self._rate, self._channels)
        gap = 0.0 if timestamp is None else timestamp - self._origin - self.seconds
        if not -_RESTART < gap <= self._longest_gap:
            self._origin += gap
        elif gap > limits.MAX_GAP_SECONDS:
            raise InputError(f"{self._name}: damaged: its timestamps jump by {gap:.0f} s at {self.seconds:.1f} s")
        elif gap > JITTER:
            yield from self.silence(gap)
        elif gap < -JITTER:
            samples = samples[round(-gap * rate) :]
        yield self._add(samples)

    def silence(self, seconds: float) -> Iterator[np.ndarray]:
        for left in range(round(seconds * self._input_rate), 0, -self._input_rate):
            yield self._add(np.zeros((min(left, self._input_rate), self._channels), np.float32))

    def finish(self) -> np.ndarray:
        return self._resampler.finish()

    def _add(self, samples: np.ndarray) -> np.ndarray:
        self.seconds += len(samples) / self._input_rate
        return self._resampler.push(samples)
