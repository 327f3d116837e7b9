"""Cutting audio that comes in blocks, and downmixing its channels without losing those that cancel each other."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError

_WINDOW = 512  # samples between looks at the polarities
_MEMORY = 0.95  # the share of the evidence that outlives a window
_CANCELLED = 0.25  # of the energy that unrelated channels would sum to


BLOCK = 2**16


class Downmix:
    """The mean of the channels, with any that cancel the others inverted first.

    Polarities follow from the samples that have gone by, so there is no delay, and the result is the same
    however the input is cut into blocks.
    """

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._signs = np.ones(channels, np.float32)
        self._covariance = np.zeros((channels, channels))
        self._window = np.zeros((channels, _WINDOW), np.float32)
        self._filled = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Mono samples from float32 ones shaped (samples, channels)."""
        if self.channels == 1:
            return samples[:, 0]
        mono, start = np.empty(len(samples), np.float32), 0
        while start < len(samples):
            part = samples[start : start + _WINDOW - self._filled].T
            count = part.shape[1]
            self._window[:, self._filled : self._filled + count] = part
            mono[start : start + count] = sum(part * self._signs[:, None]) / self.channels
            start, self._filled = start + count, (self._filled + count) % _WINDOW
            if not self._filled:
                self._choose_signs()
        return mono

    def _choose_signs(self) -> None:
        if not np.isfinite(self._window).all():
            return
        centred = self._window - self._window.mean(axis=1, keepdims=True, dtype=np.float64)
        covariance = self._covariance = _MEMORY * self._covariance + centred @ centred.T
        if self._signs @ covariance @ self._signs < _CANCELLED * covariance.trace():
            power = covariance.diagonal()
            leader = int(np.argmax(power > power.max() / 2))
            opposed = covariance[leader] * self._signs * self._signs[leader] < -0.25 * power[leader]
            self._signs[opposed] *= -1


class Mixer:
    """Brings blocks (samples, channels) to ``width`` channels, or picks ``channel``, counted from 1.

    A recording's channels may change on the way. Where they are not ``width``, each gets their downmix.
    """

    def __init__(self, channel: int | None, name: object, width: int = 1) -> None:
        self._channel, self._name, self._downmix = channel, name, Downmix(1)
        self.width = width if channel is None else 1

    def check(self, channels: int) -> None:
        if channels > limits.MAX_CHANNELS:
            raise InputError(f"{self._name}: has {channels} channels; the limit is {limits.MAX_CHANNELS}")
        if self._channel is not None and not 1 <= self._channel <= channels:
            raise InputError(f"{self._name}: has no channel {self._channel}; its channels are 1 to {channels}")

    def push(self, samples: np.ndarray) -> np.ndarray:
        self.check(samples.shape[1])
        if self._channel is not None:
            return samples[:, self._channel - 1 : self._channel]
        if samples.shape[1] == self.width:
            return samples
        if samples.shape[1] != self._downmix.channels:
            self._downmix = Downmix(samples.shape[1])
        return self._downmix.push(samples)[:, None].repeat(self.width, axis=1)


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
