"""Targets for frame-level distillation: CAM++'s embedding around each frame of a mixture.

A speaker's mean embedding gives one target for each person, which a small network can reach by learning their
microphone. These targets change with every second of speech, so it must learn what CAM++ listens for.

Those from clean speech do not change with the room, the line, the noise or a phrase's pitch, and teach it to hear
through these. Those from the mixture are new in every take, so they cannot be learnt by heart.
"""

import numpy as np
import soxr

from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.bank import Bank
from eend_flex.networks.campplus.encoder import teacher
from eend_flex.networks.campplus.graph import STEPS_A_FRAME
from eend_flex.networks.traits import EMBEDDING_SIZE
from eend_flex.simulation.layout import Layout, clean_speech

_REACHES = ((30, 4, 0.7), (4, 4, 0.3))  # frames before, frames after, and the share in the target
_WINDOW = 20  # frames that CAM++ hears at once, roughly


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12)


def _statistics(samples: np.ndarray) -> np.ndarray:
    """CAM++'s, for each 100 ms. The last window is filled up from the start."""
    frames = -(-len(samples) // (STEPS_A_FRAME * kaldi.HOP))
    windows = max(1, round(frames / _WINDOW))
    steps = -(-frames // windows) * STEPS_A_FRAME
    bands = kaldi.filterbanks_of(np.resize(samples, (windows * steps - 1) * kaldi.HOP + kaldi.WINDOW))
    return np.concatenate(teacher().window_statistics(bands.reshape(windows, steps, -1)))


def pooled_targets(statistics: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """An embedding for each of one speaker's ``frames`` (their numbers), from the ``statistics`` of those nearby."""
    lags = frames - frames[:, None]
    parts = [share * teacher().embeddings(statistics, (lags >= -back) & (lags <= on)) for back, on, share in _REACHES]
    return _unit(np.sum(parts, axis=0))


def clean_targets(layout: Layout, speech: Bank, frames: int, features: FeatureConfig) -> np.ndarray:
    """(frames, size): of the clean speech of whoever speaks, the mean of several, or zeros in silence."""
    middles = ((np.arange(frames) + 0.5) * features.frame_seconds * layout.rate).astype(int)
    targets = np.zeros((frames, EMBEDDING_SIZE), np.float32)
    for track in layout.tracks:
        samples, places = clean_speech(track, speech, middles, kaldi.RATE)
        if len(spoken := np.flatnonzero(places >= 0)):
            statistics = _statistics(samples)[places[spoken] // (STEPS_A_FRAME * kaldi.HOP)]
            targets[spoken] += pooled_targets(statistics, spoken)
    return _unit(targets)


def mixture_targets(samples: np.ndarray, rate: int, labels: np.ndarray) -> np.ndarray:
    """(frames, size): of the mixture in the frames nearby that have the same speakers, or zeros in silence."""
    statistics = _statistics(soxr.resample(samples, rate, kaldi.RATE))
    targets = np.zeros((len(labels), EMBEDDING_SIZE), np.float32)
    for speakers in np.unique(labels[labels.any(axis=1)], axis=0):
        frames = np.flatnonzero((labels[: len(statistics)] == speakers).all(axis=1))
        targets[frames] = pooled_targets(statistics[frames], frames)
    return targets
