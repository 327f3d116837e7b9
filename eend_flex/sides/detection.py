"""Telling whether a recording's channels hold different talk, and which of them has talk of its own at each moment.

A *side* is a channel whose speakers are far louder there, relative to the other sides, than the other sides' speakers
are. Only differences of levels between channels are used, so the channels' gains do not matter. Levels are in dB.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

STEPS_A_SECOND = 20
ECHO = 8  # steps for which one channel's sound can linger in another
MEMORY = 40  # steps over which a channel's noise floor is found

_FIRST_BIN, _BINS, _BANDS = 8, 6, 30  # bands of 120 Hz, from 160 Hz
_SILENCE = 1e-12
_ABOVE_FLOOR = 12.0  # for a peak
_PEAK = 3.0  # below the loudest step nearby
_FARTHEST = 40.0  # a larger lead says no more
_APART = 18.0  # two sides' leads on each other add up to this. Bleed at -12 dB gives 24, and stereo of one room less.


def step_samples(rate: int) -> int:
    return rate // STEPS_A_SECOND


def band_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """(steps, channels, bands) of (samples, channels). A last step that is not whole is filled with zeros."""
    size = step_samples(rate)
    steps = np.pad(samples, ((0, -len(samples) % size), (0, 0))).reshape(-1, size, samples.shape[1]).mT
    spectra = np.fft.rfft((steps - steps.mean(axis=2, keepdims=True)) * (np.hanning(size) / size))
    bands = min(_BANDS, (spectra.shape[2] - _FIRST_BIN) // _BINS)
    powers = np.abs(spectra[..., _FIRST_BIN : _FIRST_BIN + bands * _BINS]) ** 2
    return powers.reshape(*powers.shape[:2], bands, _BINS).sum(axis=3) + _SILENCE


def levels_of(powers: np.ndarray) -> np.ndarray:
    """From the bands' mean amplitude. Their mean power would follow one harmonic, and so a room's resonances."""
    return 20 * np.log10(np.sqrt(powers).mean(axis=-1))


def highest(values: np.ndarray, before: int, after: int = 0) -> np.ndarray:
    """The running maximum along the first axis."""
    result, reach = np.concatenate([values, values[-1:].repeat(after, axis=0)]), 0
    while shift := min(reach + 1, before + after - reach):
        result[shift:], reach = np.maximum(result[shift:], result[:-shift]), reach + shift
    return result[after:]


def over_floor(levels: np.ndarray) -> np.ndarray:
    return levels + highest(-levels, MEMORY)


class Peaks(NamedTuple):
    """The loudest moments of speech in each channel."""

    steps: np.ndarray
    channels: np.ndarray
    speakers: np.ndarray
    levels: np.ndarray
    leads: np.ndarray  # (peaks, channels): on the most that each channel holds within an echo's time

    @classmethod
    def of(cls, levels: np.ndarray, speakers: np.ndarray, first: int = 0) -> "Peaks":
        """``levels`` is (steps, channels) from the step ``first``, and ``speakers`` has each step's, or -1."""
        if not len(levels):
            return cls(speakers, speakers, speakers, np.zeros(0), levels)
        nearby = highest(levels, ECHO, ECHO)
        steps, channels = np.nonzero(
            (levels > nearby - _PEAK) & (over_floor(levels) > _ABOVE_FLOOR) & (speakers >= 0)[:, None]
        )
        own = levels[steps, channels]
        leads = (own[:, None] - nearby[steps]).clip(-_FARTHEST, _FARTHEST)
        return cls(steps + first, channels, speakers[steps], own, leads)

    def only(self, kept: np.ndarray | slice) -> "Peaks":
        return Peaks(*(values[kept] for values in self))

    def then(self, later: "Peaks") -> "Peaks":
        return Peaks(*map(np.concatenate, zip(self, later, strict=True)))

    def loudest_channel(self) -> int:
        return int(np.bincount(self.channels, 10 ** (self.levels / 20), 1).argmax())

    def _leads(self, one: int, other: int) -> tuple[float, float]:
        """How far each channel leads the other during its own talk: k-medians, started from the extremes."""
        ours, theirs = self.leads[self.channels == one, other], self.leads[self.channels == other, one]
        lead, reply = ours.max(initial=-np.inf), theirs.max(initial=-np.inf)
        for _ in range(4):
            if lead + reply < _APART:
                break
            middle = (lead - reply) / 2
            lead, reply = np.median(ours[ours > middle]), np.median(theirs[theirs > -middle])
        return float(lead), float(reply)

    def own(self, channel: int, others: Iterable[int]) -> tuple[np.ndarray, float]:
        """Which peaks are the channel's own talk and not the others', and how far it is from the nearest of them."""
        own, distance = self.channels == channel, np.inf
        for other in set(others) - {channel}:
            lead, reply = self._leads(channel, other)
            distance = min(distance, lead + reply)
            own = own & (distance >= _APART and self.leads[:, other] > (lead - reply) / 2)
        return own, distance

    def candidates(self, sides: Sequence[int]) -> list[int]:
        """The channels that have talk which none of ``sides`` has, the most distinct first."""
        found = {channel: self.own(channel, sides) for channel in set(self.channels.tolist()) - set(sides)}
        return sorted((channel for channel in found if found[channel][0].any()), key=lambda c: (-found[c][1], c))

    def side(self, channel: int, others: Iterable[int]) -> "Side | None":
        if not (own := self.own(channel, others)[0]).any():
            return None
        return Side(channel, float(np.median(self.levels[own])), np.median(self.leads[own], axis=0))


class Side(NamedTuple):
    channel: int  # counted from 0
    level: float  # of its talk's peaks
    leads: np.ndarray  # of those on every channel


def speakers_of(posteriors: np.ndarray, threshold: float, frames: np.ndarray) -> np.ndarray:
    """The leading slot at each of ``frames``. It is -1 where nobody speaks, and beyond the end."""
    nobody = np.full((len(posteriors), 1), threshold)
    return np.append(np.hstack([nobody, posteriors]).argmax(axis=1) - 1, -1)[
        frames.astype(int).clip(max=len(posteriors))
    ]
