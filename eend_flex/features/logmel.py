"""Log-mel spectra, whole or as the samples arrive."""

from functools import cache

import numpy as np

from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig

POWER_FLOOR = 1e-10


def mel_filters(config: FeatureConfig) -> np.ndarray:
    """Slaney's triangles with area normalisation, as (bins, mels)."""
    step = np.log(6.4) / 27
    nyquist = config.sample_rate / 2
    top = 15 + np.log(nyquist / 1000) / step if nyquist >= 1000 else 3 * nyquist / 200
    mels = np.linspace(0, top, config.mels + 2)
    edges = np.where(mels < 15, 200 * mels / 3, 1000 * np.exp((mels - 15) * step))
    low, centre, high = edges[:-2], edges[1:-1], edges[2:]
    bins = np.fft.rfftfreq(config.fft, 1 / config.sample_rate)[:, None]
    triangles = np.minimum((bins - low) / (centre - low), (high - bins) / (high - centre)).clip(min=0)
    return (triangles * 2 / (high - low)).astype(np.float32)


@cache
def tables(config: FeatureConfig) -> tuple[np.ndarray, np.ndarray]:
    periodic_hann = np.hanning(config.window + 1)[:-1].astype(np.float32)
    return periodic_hann, mel_filters(config)


def lead_samples(config: FeatureConfig) -> int:
    """The samples of a window that lie before its centre."""
    return config.fft // 2 - (config.fft - config.window) // 2


def kaldi_windows(config: FeatureConfig) -> list[slice]:
    """The two of Kaldi's windows that lie within one of ours."""
    first = (config.window - kaldi.HOP - kaldi.WINDOW) // 2
    return [slice(start, start + kaldi.WINDOW) for start in (first, first + kaldi.HOP)]


def to_log(power: np.ndarray, config: FeatureConfig) -> np.ndarray:
    return (np.log10 if config.log == "log10" else np.log)(np.maximum(power, np.float32(POWER_FLOOR)))


def _spectra(samples: np.ndarray, count: int, config: FeatureConfig) -> np.ndarray:
    """The first ``count`` frames, of which the first window starts at sample 0."""
    if count <= 0:
        return np.zeros((0, config.columns), np.float32)
    window, filters = tables(config)
    pieces = np.lib.stride_tricks.sliding_window_view(samples, config.window)[:: config.hop][:count]
    padded = np.zeros((count, config.fft), np.float32)
    np.multiply(pieces, window, out=padded[:, : config.window])
    spectra = to_log(kaldi.power_spectra(padded) @ filters, config)
    if not config.filterbanks:
        return spectra
    return np.concatenate([spectra, *(kaldi.filterbanks(pieces[:, part]) for part in kaldi_windows(config))], axis=1)


class LogMelStream:
    """Frame t is centred on sample ``t * hop``; both ends of the recording are padded.

    Frames are computed only in the groups that ``take`` asks for, so rounding does not depend on how the
    samples were cut into pushes.
    """

    def __init__(self, config: FeatureConfig) -> None:
        self.config = config
        self._before = lead_samples(config)
        self._pending: list[np.ndarray] = [np.zeros(0, np.float32)]
        self._received = 0
        self._taken = 0
        self._finished = False

    def push(self, samples: np.ndarray) -> None:
        self._pending.append(np.array(samples, dtype=np.float32))
        self._received += len(samples)

    def finish(self) -> None:
        self._finished = True

    @property
    def available(self) -> int:
        """Frames that can be taken now."""
        config = self.config
        if self._finished:
            total = self._received // config.hop + 1 if config.keep_last_frame else -(-self._received // config.hop)
        elif self._received <= self._before:  # the reflection at the start is not known yet
            total = 0
        else:
            total = (self._received + self._before - config.window) // config.hop + 1
        return total - self._taken if self._received else 0

    def take(self, count: int) -> np.ndarray:
        config = self.config
        if count <= 0:
            return _spectra(self._pending[0], 0, config)
        samples = self._pending[0] if len(self._pending) == 1 else np.concatenate(self._pending)
        history = config.window  # kept behind the next frame, for the reflection at the end
        if self._taken == 0:
            samples = np.pad(samples, (history + self._before, 0), mode=config.padding)
        missing = history + (count - 1) * config.hop + config.window - len(samples)
        if missing > 0:
            samples = np.pad(samples, (0, config.window + config.hop), mode=config.padding)
        self._pending = [samples[count * config.hop :]]
        self._taken += count
        return _spectra(samples[history:], count, config)

    def take_all(self) -> np.ndarray:
        blocks = [self.take(0)]
        while self.available:
            blocks.append(self.take(min(self.available, 512)))  # in blocks that stay in the cache
        return np.concatenate(blocks)


def log_mel(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """A whole signal's spectra, as (frames, columns)."""
    stream = LogMelStream(config)
    stream.push(samples)
    stream.finish()
    return stream.take_all()
