"""Bringing a recording to the rate of a model's features."""

import numpy as np

from eend_flex.formats.resample import Resampler
from eend_flex.networks.config import ModelConfig

_TELEPHONE_RATE = 8000
_TAPS = 160  # of the input, for each output sample
_CUTOFF = 0.955  # of the input's band, so that the filter has closed by the band's edge
_KAISER = 11  # about 110 dB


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


def resampler_for(config: ModelConfig, rate: int) -> Resampler | PromptUpsampler:
    """The voice networks decide a chunk of telephone audio as soon as its last sample is there."""
    factor, rest = divmod(config.features.sample_rate, rate)
    if config.network.voices and rate == _TELEPHONE_RATE and factor > 1 and not rest:
        return PromptUpsampler(factor)
    return Resampler(rate, config.features.sample_rate)
