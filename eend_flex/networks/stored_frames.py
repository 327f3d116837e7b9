"""What can be read from, and changed in, the frames that a network gives the buffer to store.

`voices.Described` names the columns of a voice network's frames.
"""

import numpy as np

from eend_flex.networks.config import NetworkConfig

VOICE_SIZE = 192
POSITION = 3  # the column of a frame's number
POSITIONS = 2**22  # frame numbers wrap here, where float32 is still exact


def first_voice_column(width: int, has_telephone: bool) -> int:
    return POSITION + 1 + width * (1 + has_telephone)


def voices_of(config: NetworkConfig, frames: np.ndarray) -> np.ndarray | None:
    """A vector of length 1 for each frame, like those of the same voice. None if the buffer stores plain spectra."""
    if voices := config.voices:
        first = first_voice_column(config.width, voices.telephone) + VOICE_SIZE * voices.campplus
        return frames[:, first : first + VOICE_SIZE]
    if not config.conv:
        return None
    return frames / np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-9)


def renumbered(config: NetworkConfig, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The frames as if they had been heard at these places in the recording, for a network that stores that."""
    if not config.voices or not len(frames):
        return frames
    frames = frames.copy()
    frames[:, POSITION] = numbers
    return frames
