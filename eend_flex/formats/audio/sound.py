"""A finished recording as inference reads it: from a file or from an array, and as often as it needs."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.mixing import in_blocks
from eend_flex.formats.audio.reader import Audio
from eend_flex.progress import progress


def peak_of(array: np.ndarray) -> float:
    return max(float(array.max(initial=0)), -float(array.min(initial=0)))


def check_amplitude(samples: np.ndarray, name: object) -> np.ndarray:
    if limits.MAX_AMPLITUDE < peak_of(samples) < np.inf:
        raise InputError(f"{name}: float samples must lie about between -1 and 1; divide 16-bit values by 32768")
    return samples


class Sound(NamedTuple):
    name: object
    rate: int
    channels: int
    blocks: Callable[[], Iterable[np.ndarray]]  # (samples, channels), from the start at every call
    seconds: Callable[[], float]

    @classmethod
    def of(cls, audio: Audio, name: object, show_progress: bool = False) -> "Sound":
        def blocks() -> Iterable[np.ndarray]:
            read = map(partial(check_amplitude, name=name), audio.channel_blocks())
            return progress(read, str(name), audio.block_count) if show_progress else read

        return cls(name, audio.rate, audio.channels, blocks, lambda: audio.duration)

    @classmethod
    def of_samples(cls, samples: np.ndarray, rate: int) -> "Sound":
        return cls("samples", rate, samples.shape[1], lambda: in_blocks([samples]), lambda: len(samples) / rate)
