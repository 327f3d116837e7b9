"""Sample-rate conversion that keeps its state between blocks."""

from collections.abc import Iterable, Iterator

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


def resampled_blocks(blocks: Iterable[np.ndarray], source_rate: int, target_rate: int) -> Iterator[np.ndarray]:
    resampler = Resampler(source_rate, target_rate)
    yield from map(resampler.push, blocks)
    yield resampler.push(np.zeros(0, np.float32), last=True)


def resampled(samples: np.ndarray, source_rate: int, target_rate: int) -> np.ndarray:
    return Resampler(source_rate, target_rate).push(samples, last=True)
