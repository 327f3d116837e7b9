"""Network frames: stacked and subsampled log-mel spectra, their normalisation (CMVN), and their labels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.features.logmel import log_mel, to_log
from eend_flex.formats.turns import Turn, by_speaker


class CmvnStats(NamedTuple):
    """Sums over the spectra heard so far, for each band."""

    spectra: int = 0
    total: np.ndarray = np.zeros(1)
    squares: np.ndarray = np.zeros(1)

    def add(self, spectra: np.ndarray) -> "CmvnStats":
        values = spectra.astype(np.float64)
        return CmvnStats(self.spectra + len(values), self.total + values.sum(0), self.squares + (values**2).sum(0))


def stacked(spectra: np.ndarray, count: int, config: FeatureConfig) -> np.ndarray:
    """``count`` frames from spectra that begin with the first one's left context. NaN marks what is past the end."""
    missing = max(0, (count - 1) * config.subsampling + config.stack - len(spectra))
    padded = np.concatenate([spectra, np.full((missing, config.columns), np.nan, np.float32)])
    rows = np.arange(count)[:, None] * config.subsampling + np.arange(config.stack)
    return padded[rows].reshape(count, config.size)


def before_start(config: FeatureConfig) -> np.ndarray:
    return np.full((config.context[0], config.columns), np.nan, np.float32)


def normalized(frames: np.ndarray, cmvn: CmvnStats, config: FeatureConfig) -> np.ndarray:
    """Normalise each band, and fill the context beyond the recording's ends.

    The filling is zero after mean removal, as published. Without normalisation, zero would be a loud sound,
    so the filling is silence.
    """
    if config.normalization == "none":
        return np.where(np.isnan(frames), to_log(np.zeros(1, np.float32), config), frames)
    mean = cmvn.total / cmvn.spectra
    result = frames - np.tile(mean, config.stack).astype(np.float32)
    if config.normalization == "mean_variance":
        deviation = np.sqrt(np.maximum(cmvn.squares / cmvn.spectra - mean**2, 1e-12))
        result /= np.tile(deviation, config.stack).astype(np.float32)
    result[np.isnan(result)] = 0
    return result


def whole_frames(samples: np.ndarray, config: FeatureConfig) -> np.ndarray:
    """A signal's frames, normalised over all of it, as (frames, size)."""
    spectra = log_mel(samples, config)
    count = -(-len(spectra) // config.subsampling)
    frames = stacked(np.concatenate([before_start(config), spectra]), count, config)
    return normalized(frames, CmvnStats() if config.normalization == "none" else CmvnStats().add(spectra), config)


def frame_labels(turns: Iterable[Turn], first: int, count: int, config: FeatureConfig) -> np.ndarray:
    """Who speaks in frames ``first`` to ``first + count``, as (frames, speakers) in sorted speaker order.

    A turn covers the spectra from round(start / hop) up to round(end / hop). A frame takes the label of the
    spectrum in the middle of its stack.
    """
    speakers = by_speaker(turns)
    middle = (config.context[1] - config.context[0]) // 2
    spectrum = np.arange(first, first + count) * config.subsampling + middle
    labels = np.zeros((count, len(speakers)), np.float32)
    for column, spans in enumerate(speakers.values()):
        for start, end in np.searchsorted(spectrum, np.rint(np.array(spans) * (config.sample_rate / config.hop))):
            labels[start:end, column] = 1
    return labels
