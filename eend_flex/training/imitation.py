"""What CAM++ hears around each frame of a mixture: a target for the voice branch.

A speaker's mean embedding gives one target for each person, which a small network can reach by learning their
microphone. These targets change with every second of speech, so it must learn what CAM++ listens for.

Those from clean speech do not change with the room, the line, the noise or a phrase's pitch, and teach it to hear
through these. Those from the mixture are new in every take, so they cannot be learnt by heart.
"""

import numpy as np
import soxr
import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.bank import Bank
from eend_flex.networks import campplus
from eend_flex.networks.moments import powers_of, voice_of, window_moments
from eend_flex.simulation.clean import clean_speech
from eend_flex.simulation.layout import Layout

_REACHES = ((30, 4, 0.7), (4, 4, 0.3))  # frames before, frames after, and the share in the target
_STEPS = 10  # of CAM++'s filterbanks, in one row of moments
_WINDOW = 20  # rows that it hears at once, roughly


def _moments(samples: np.ndarray) -> Tensor:
    """`window_moments` for each 100 ms. The last window is filled up from the start."""
    rows = -(-len(samples) // (_STEPS * kaldi.HOP))
    windows = max(1, round(rows / _WINDOW))
    size = -(-rows // windows)
    filled = np.resize(samples, (windows * size * _STEPS - 1) * kaldi.HOP + kaldi.WINDOW)
    heard = torch.from_numpy(kaldi.filterbanks_of(filled)).view(windows, size, _STEPS, -1)
    return window_moments(campplus.for_training().steps, heard, size).flatten(0, 1)


def pooled_voices(moments: Tensor, frames: Tensor) -> Tensor:
    """A voice for each of one speaker's ``frames`` (their numbers), from the ``moments`` of those nearby."""
    lags, powers, voices = frames - frames[:, None], powers_of(moments), []
    for before, after, share in _REACHES:
        weights = ((lags >= -before) & (lags <= after)).float()
        voice = voice_of(campplus.for_training(), weights / weights.sum(dim=1, keepdim=True) @ powers)
        voices.append(share * functional.normalize(voice, dim=1))
    return functional.normalize(torch.stack(voices).sum(dim=0), dim=1)


def heard_voices(layout: Layout, speech: Bank, frames: int, features: FeatureConfig) -> np.ndarray:
    """(frames, size): the clean voice of whoever speaks, the mean of several, or zeros in silence."""
    middles = ((np.arange(frames) + 0.5) * features.frame_seconds * layout.rate).astype(int)
    voices = torch.zeros(frames, campplus.SIZE)
    for track in layout.tracks:
        samples, places = clean_speech(track, speech, middles, kaldi.RATE)
        if len(spoken := np.flatnonzero(places >= 0)):
            moments = _moments(samples)[places[spoken] // (_STEPS * kaldi.HOP)]
            voices[spoken] += pooled_voices(moments, torch.from_numpy(spoken))
    return functional.normalize(voices, dim=1).numpy()


def mixed_voices(samples: np.ndarray, rate: int, labels: np.ndarray) -> np.ndarray:
    """(frames, size): the mixture's voice in the frames nearby that have the same speakers, or zeros in silence."""
    moments, voices = _moments(soxr.resample(samples, rate, kaldi.RATE)), torch.zeros(len(labels), campplus.SIZE)
    for speakers in np.unique(labels[labels.any(axis=1)], axis=0):
        frames = torch.from_numpy(np.flatnonzero((labels[: len(moments)] == speakers).all(axis=1)))
        voices[frames] = pooled_voices(moments[frames], frames)
    return voices.numpy()
