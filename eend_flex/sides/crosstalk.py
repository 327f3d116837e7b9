"""Crosstalk suppression: a side is muted while another side has talk of its own and it has none."""

from collections.abc import Sequence

import numpy as np

from eend_flex.formats.audio.mixing import Downmix
from eend_flex.sides.detection import ECHO, MEMORY, Side, highest, levels_of, over_floor, step_samples

HISTORY = MEMORY + ECHO  # steps that a decision depends on

_MARGIN = 6.0  # dB by which talk must pass the noise floor, and the bleed that is expected
_UNDER, _OVER = 15.0, 9.0  # dB from the balance at which two sides are equally loud; see `_own_bands`
_FAINTEST = 30.0  # dB below a side's peaks
_SHARE = 0.3  # of a step's power, which must be in bands of the channel's own
_HANGOVER = 4  # steps


def _own_bands(powers: np.ndarray, channel: int, sides: Sequence[Side]) -> np.ndarray:
    """(steps, bands): where a channel holds more than the other sides' bleed and echo.

    Whoever is heard alike on two sides must get only one label, so a side has to be well over those before it.
    """
    decibels = 10 * np.log10(powers)
    place = next((place for place, side in enumerate(sides) if side.channel == channel), 0)
    own = np.ones(powers[:, 0].shape, bool)
    for other in (*sides[:place], *sides[place + 1 :]):
        least, theirs = _MARGIN - other.leads[channel], decibels[:, other.channel]
        if sides[place].channel == channel:
            balance = sides[place].level - other.level
            least = max(least, balance - _UNDER)
            if any(other is earlier for earlier in sides[:place]):
                own &= decibels[:, channel] - theirs > min(sides[place].leads[other.channel] - _MARGIN, balance + _OVER)
        own &= decibels[:, channel] - highest(theirs, ECHO) > least
    return own


def groups_of(sides: Sequence[Side], channels: int) -> list[list[int]]:
    """The channels that each side is heard through. The first also has those that are no side."""
    later = [side.channel for side in sides[1:]]
    return [[channel for channel in range(channels) if channel not in later], *([channel] for channel in later)]


def muted_steps(powers: np.ndarray, sides: Sequence[Side], in_pauses: bool = False) -> np.ndarray:
    """(steps, sides) from band powers (steps, channels, bands). It looks at no later step.

    ``in_pauses`` mutes a side also when no other talks.
    """
    levels = levels_of(powers)
    talks = over_floor(levels) > _MARGIN
    for side in sides:
        talks[:, side.channel] &= levels[:, side.channel] > side.level - _FAINTEST
    for channel in range(powers.shape[1]):
        own = (powers[:, channel] * _own_bands(powers, channel, sides)).sum(axis=1)
        talks[:, channel] &= own > _SHARE * powers[:, channel].sum(axis=1)
    talking = np.stack([talks[:, group].any(axis=1) for group in groups_of(sides, powers.shape[1])], axis=1)
    others = talking.sum(axis=1, keepdims=True) > talking
    return (highest(others, ECHO) | in_pauses) & ~highest(talking, _HANGOVER)


class Muter:
    """Makes one side's mono audio. Where it is muted it has noise at its floor, since networks hear levels."""

    def __init__(self, rate: int) -> None:
        self._size, self._downmix, self._rng = step_samples(rate), Downmix(1), np.random.default_rng(0)
        self._was_muted, self._amplitudes = False, list[float]()

    def push(self, samples: np.ndarray, muted: np.ndarray) -> np.ndarray:
        """``samples`` is (samples, the side's channels), and starts with a step."""
        if samples.shape[1] != self._downmix.channels:
            self._downmix = Downmix(samples.shape[1])
        mono = self._downmix.push(samples).copy()
        for start, now in zip(range(0, len(mono), self._size), muted.tolist(), strict=True):
            step = mono[start : start + self._size]
            self._amplitudes = [*self._amplitudes[-MEMORY:], float(step.std())]
            if now or self._was_muted:
                share = np.interp(np.arange(len(step)), [0, self._size / 10], [self._was_muted, now])
                step += share * (self._rng.normal(0, min(self._amplitudes), len(step)) - step)
            self._was_muted = now
        return mono


def unmuted(posteriors: np.ndarray, muted: np.ndarray, first: float, frame_steps: float) -> np.ndarray:
    """Zeros on the frames whose steps are all muted. The frames start at the step ``first`` of ``muted``."""
    edges = (first + np.arange(len(posteriors) + 1) * frame_steps).round().astype(int).clip(0, len(muted))
    starts, open_steps = edges[:-1].clip(max=len(muted) - 1), np.r_[0, np.cumsum(~muted)]
    return posteriors * (open_steps[np.maximum(edges[1:], starts + 1)] > open_steps[starts])[:, None]
