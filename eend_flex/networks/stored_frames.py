"""What can be read from, and changed in, the frames that a network gives the buffer to store.

`voices.Described` names the columns of a voice network's frames.
"""

import numpy as np

from eend_flex.networks.config import NetworkConfig

VOICE_SIZE = 192
POSITION = 3  # the column of a frame's number
POSITIONS = 2**22  # frame numbers wrap here, where float32 is still exact
LINE_BANDS = 64  # the last columns. Before them come the level, the peak level and the brightness, in bels.
NARROW = -3.2  # the brightness of telephone audio lies below this

_PEAK, _BRIGHTNESS = -LINE_BANDS - 2, -LINE_BANDS - 1
_SURE = 3  # the logit, in the first column, from which a frame is surely speech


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


def speech_levels(config: NetworkConfig, frames: np.ndarray) -> np.ndarray:
    """The recent peak level of each frame that is surely speech. The others, and any other network's, get -inf."""
    if not config.voices:
        return np.full(len(frames), -np.inf, np.float32)
    return np.where(frames[:, 0] > _SURE, frames[:, _PEAK], -np.inf)


def is_wideband(config: NetworkConfig, frames: np.ndarray) -> bool:
    """Whether these frames are known to hold speech that reaches beyond the telephone band."""
    speech = np.isfinite(speech_levels(config, frames))
    return bool(speech.any() and np.median(frames[speech, _BRIGHTNESS]) > NARROW)


def renumbered(config: NetworkConfig, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The frames as if they had been heard at these places in the recording, for a network that stores that."""
    if not config.voices or not len(frames):
        return frames
    frames = frames.copy()
    frames[:, POSITION] = numbers
    return frames
