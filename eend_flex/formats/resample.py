"""Sample-rate conversion that keeps its state between blocks."""

from collections.abc import Iterable, Iterator

import numpy as np
import soxr


class Resampler:
    """Gives the same samples however the input is cut into blocks: (samples,), or (samples, ``channels``)."""

    def __init__(self, source_rate: int, target_rate: int, channels: int | None = None) -> None:
        same = source_rate == target_rate
        self._stream = None if same else soxr.ResampleStream(source_rate, target_rate, channels or 1, dtype="float32")
        self._nothing = np.zeros((0, channels) if channels else 0, np.float32)

    def push(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        return self._stream.resample_chunk(np.ascontiguousarray(samples, dtype=np.float32), last=last)

    def finish(self) -> np.ndarray:
        return self.push(self._nothing, last=True)


def resampled_blocks(
    blocks: Iterable[np.ndarray], source_rate: int, target_rate: int, channels: int | None = None
) -> Iterator[np.ndarray]:
    resampler = Resampler(source_rate, target_rate, channels)
    yield from map(resampler.push, blocks)
    yield resampler.finish()


def resampled(samples: np.ndarray, source_rate: int, target_rate: int) -> np.ndarray:
    return Resampler(source_rate, target_rate).push(samples, last=True)
