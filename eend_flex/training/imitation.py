"""What CAM++ hears around each frame of a mixture: a target for the voice branch.

A speaker's mean embedding gives one target for each person, which a small network can reach by learning their
microphone. These targets change with every second of sound, so it must learn what CAM++ listens for.
"""

import numpy as np
import torch
from torch.nn import functional

from eend_flex.networks import campplus
from eend_flex.networks.voices import powers_of, voice_of

_REACHES = ((30, 4, 0.7), (4, 4, 0.3))  # frames before, frames after, and the share in the target


def heard_voices(moments: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(frames, size): CAM++'s voice of the frames nearby that have the same speakers, or zeros in silence.

    ``moments`` are the frames' `channel_moments`.
    """
    same = torch.from_numpy((labels[:, None] == labels).all(axis=2)).float()
    powers, voices = powers_of(torch.from_numpy(np.array(moments, np.float32))), []
    for before, after, share in _REACHES:
        weights = same.triu(-before).tril(after)
        voice = voice_of(campplus.for_training(), weights / weights.sum(dim=1, keepdim=True) @ powers)
        voices.append(share * functional.normalize(voice, dim=1))
    return functional.normalize(torch.stack(voices).sum(dim=0), dim=1).numpy() * labels.any(axis=1, keepdims=True)
