"""Cutting and mixing audio that comes in blocks."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eend_flex.formats.downmix import Downmix

BLOCK = 2**16


def in_blocks(pieces: Iterable[np.ndarray], size: int = BLOCK) -> Iterator[np.ndarray]:
    """The same samples, ``size`` at a time."""
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        while count >= size:
            joined = np.concatenate(held) if held[1:] else held[0]
            held, count = [joined[size:]], count - size
            yield joined[:size]
    if count:
        yield np.concatenate(held)


def mixed(blocks: Iterable[np.ndarray], channels: int) -> Iterator[np.ndarray]:
    """Mono samples from blocks (samples, channels)."""
    return map(Downmix(channels).push, blocks)


def side_by_side(tracks: Sequence[Iterable[np.ndarray]]) -> Iterator[np.ndarray]:
    """Blocks (samples, 1) of tracks that start together, as channels. One that ends early goes on as silence."""
    for blocks in itertools.zip_longest(*map(in_blocks, tracks), fillvalue=np.zeros((0, 1), np.float32)):
        longest = max(map(len, blocks))
        yield np.hstack([np.pad(block, ((0, longest - len(block)), (0, 0))) for block in blocks])


class Abreast:
    """The same for tracks whose blocks (samples, ``width``) arrive in any order. Nothing waits longer than it must."""

    def __init__(self, tracks: int, width: int) -> None:
        self._held = [np.zeros((0, width), np.float32)] * tracks

    def push(self, track: int, block: np.ndarray) -> Iterator[np.ndarray]:
        self._held[track] = np.concatenate([self._held[track], block])
        if count := min(map(len, self._held)):
            ready, self._held = [held[:count] for held in self._held], [held[count:] for held in self._held]
            yield np.hstack(ready)

    def finish(self) -> Iterator[np.ndarray]:
        return side_by_side([[held] for held in self._held])


def between(blocks: Iterable[np.ndarray], first: int, end: int) -> Iterator[np.ndarray]:
    """The samples from ``first`` up to ``end``. Nothing later is read."""
    passed = 0
    for block in blocks:
        if len(part := block[max(0, first - passed) : end - passed]):
            yield part
        if (passed := passed + len(block)) >= end:
            return
