"""What CAM++ hears in the clean speech behind each frame of a mixture: a target for the voice branch.

A speaker's mean embedding gives one target for each person, which a small network can reach by learning their
microphone. These targets change with every second of speech, so it must learn what CAM++ listens for. They do not
change with the room, the line, the noise or a phrase's pitch, so it must learn to hear through those.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from eend_flex.features import kaldi
from eend_flex.features.config import FeatureConfig
from eend_flex.formats.bank import Bank
from eend_flex.networks import campplus
from eend_flex.networks.voices import powers_of, voice_of, window_moments
from eend_flex.simulation.clean import clean_speech
from eend_flex.simulation.layout import Layout

_REACHES = ((30, 4, 0.7), (4, 4, 0.3))  # frames before, frames after, and the share in the target
_STEPS = 10  # of CAM++'s filterbanks, in one row of moments
_WINDOW = 20  # rows that it hears at once, roughly


def _moments(samples: np.ndarray) -> Tensor:
    """`window_moments` for each 100 ms of one voice. The last window is filled up from the start."""
    rows = -(-len(samples) // (_STEPS * kaldi.HOP))
    windows = max(1, round(rows / _WINDOW))
    size = -(-rows // windows)
    filled = np.resize(samples, (windows * size * _STEPS - 1) * kaldi.HOP + kaldi.WINDOW)
    bands = kaldi.filterbanks(np.lib.stride_tricks.sliding_window_view(filled, kaldi.WINDOW)[:: kaldi.HOP])
    heard = torch.from_numpy(bands).view(windows, size, _STEPS, -1)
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
    """(frames, size): the voice of whoever speaks, the mean of several, or zeros in silence."""
    middles = ((np.arange(frames) + 0.5) * features.frame_seconds * layout.rate).astype(int)
    voices = torch.zeros(frames, campplus.SIZE)
    for track in layout.tracks:
        samples, places = clean_speech(track, speech, middles, kaldi.RATE)
        if len(spoken := np.flatnonzero(places >= 0)):
            moments = _moments(samples)[places[spoken] // (_STEPS * kaldi.HOP)]
            voices[spoken] += pooled_voices(moments, torch.from_numpy(spoken))
    return functional.normalize(voices, dim=1).numpy()
