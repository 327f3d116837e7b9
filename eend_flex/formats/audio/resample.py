"""Sample-rate conversion that keeps its state between blocks."""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr

_TELEPHONE_RATE = 8000
_TAPS = 160  # of the input, for each output sample
_CUTOFF = 0.955  # of the input's band, so that the filter has closed by the band's edge
_KAISER = 11  # about 110 dB


class Resampler:
    """Gives the same samples however the input is cut into blocks: (samples,), or (samples, ``channels``)."""

    def __init__(self, source_rate: int, target_rate: int, channels: int | None = None) -> None:
        same = source_rate == target_rate
        self._stream = None if same else soxr.ResampleStream(source_rate, target_rate, channels or 1, dtype="float32")
        self._nothing = np.zeros((0, channels) if channels else 0, np.float32)

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        return self._stream.resample_chunk(np.ascontiguousarray(samples, dtype=np.float32), last=last)

    def finish(self) -> np.ndarray:
        return self.push(self._nothing, last=True)


def resampled_blocks(
    blocks: Iterable[np.ndarray], source_rate: int, target_rate: int, channels: int | None = None
) -> Iterator[np.ndarray]:
    resampler = Resampler(source_rate, target_rate, channels)
    yield from map(resampler.push, blocks)
    yield resampler.finish()


def resampled(samples: np.ndarray, source_rate: int, target_rate: int) -> np.ndarray:
    return Resampler(source_rate, target_rate).push(samples, last=True)


class PromptUpsampler:
    """Multiplies the rate by a whole number, and holds nothing back: the sound comes 80 input samples late instead."""

    def __init__(self, factor: int) -> None:
        times = np.arange(-_TAPS * factor // 2, _TAPS * factor // 2) / factor
        response = _CUTOFF * np.sinc(_CUTOFF * times) * np.kaiser(len(times) + 1, _KAISER)[:-1]
        self._phases = [response[phase::factor].copy() for phase in range(factor)]
        self._past = np.zeros(_TAPS - 1)

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if not len(samples):
            return np.zeros(0, np.float32)
        joined = np.concatenate([self._past, samples])
        self._past = joined[len(samples) :]
        return (
            np.stack([np.convolve(joined, taps, "valid") for taps in self._phases], axis=1).ravel().astype(np.float32)
        )


def resampler_for(source_rate: int, target_rate: int, promptly: bool) -> Resampler | PromptUpsampler:
    """With ``promptly``, a chunk of telephone audio can be decided as soon as its last sample is there."""
    factor, rest = divmod(target_rate, source_rate)
    if promptly and source_rate == _TELEPHONE_RATE and factor > 1 and not rest:
        return PromptUpsampler(factor)
    return Resampler(source_rate, target_rate)
