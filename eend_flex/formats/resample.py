"""Sample-rate conversion that keeps its state between blocks."""

import numpy as np
import soxr


class Resampler:
    """Gives the same samples however the input is cut into blocks."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        same = source_rate == target_rate
        self._stream = None if same else soxr.ResampleStream(source_rate, target_rate, 1, dtype="float32")

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        return self._stream.resample_chunk(np.ascontiguousarray(samples, dtype=np.float32), last=last)


def resampled(samples: np.ndarray, source_rate: int, target_rate: int) -> np.ndarray:
    return Resampler(source_rate, target_rate).push(samples, last=True)
