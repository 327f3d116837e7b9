"""What a microphone hears besides the speakers and steady noise. Levels are relative to speech of power 1."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.formats.turns import Turn
from eend_flex.simulation import acoustics
from eend_flex.simulation.config import Background
from eend_flex.simulation.draw import Draw
from eend_flex.simulation.events import generate_event

_FADE = 80  # samples
_REPEATS = 3  # a recording has few sources of sound, and each is heard this often on average
_MURMUR_DB = (-38, -20)
_BYSTANDER_DB = (-44, -24)
_MUSIC_DB = (-14, 4)
_DUCKED_DB = ((-26, -7), (-26, -7), (-90, -90))


def _faded(samples: np.ndarray) -> np.ndarray:
    ramp = np.arange(1, len(samples) + 1, dtype=np.float32) / _FADE
    return samples * np.minimum(1, np.minimum(ramp, ramp[::-1]))


def _recorded(bank: Bank, clip: int, seconds: float, draw: Draw) -> np.ndarray:
    count = min(bank.length(clip), int(seconds * bank.rate))
    return acoustics.with_unit_power(_faded(bank.read(clip, draw.below(bank.length(clip) - count + 1), count)))


def scattered_events(
    config: Background, length: int, rate: int, banks: Sequence[Bank | None], draw: Draw
) -> np.ndarray:
    """Short sounds at random times: generated ones, and scraps of ``banks``."""
    result = np.zeros(length, np.float32)
    for _ in range(round(draw.exponential(config.events * length / rate / 60 / _REPEATS))):
        bank = draw.choice((None, None, None, *banks))
        clip, level, kind = draw.below(len(bank or ())), draw.uniform(*config.event_db), draw.below(2**32)
        for _ in range(1 + int(draw.exponential(_REPEATS - 0.5))):
            if bank:
                sound = _recorded(bank, clip, draw.uniform(0.2, 2.5), draw)
            else:
                sound = generate_event(rate, Draw(kind) if draw.chance(0.5) else draw)
            place = result[draw.below(length) :][: len(sound)]
            place += sound[: len(place)] * np.float32(acoustics.amplitude(level + draw.normal(2)))
    return result


def own_pauses(pauses: Bank, speaker: str, spoken: np.ndarray, draw: Draw) -> np.ndarray:
    """The breaths and room tone of a speaker's own recordings, wherever ``spoken`` is zero. They are not scaled.

    Without them, a recording's noise would start and stop with the voice, and give both speech and speaker away.
    """
    clips, pieces, count = pauses.groups.get(speaker), [], 0
    if not clips:
        return np.zeros_like(spoken)
    pool = [_faded(pauses.read(draw.choice(clips), 0, 2 * pauses.rate)) for _ in range(min(len(clips), 6))]
    spacing = draw.choice((0, 0.5, 2))
    while count < len(spoken):
        pieces += [draw.choice(pool), np.zeros(int(draw.exponential(spacing) * pauses.rate), np.float32)]
        count += len(pieces[-2]) + len(pieces[-1])
    return np.concatenate(pieces)[: len(spoken)] * (spoken == 0)


def _talk(speech: Bank, speaker: str, gap: float, result: np.ndarray, draw: Draw) -> None:
    """Add clips of power 1 to ``result``, ``gap`` seconds apart on average."""
    clips, position = speech.groups[speaker], 0
    while (position := position + int(draw.exponential(gap) * speech.rate)) < len(result):
        clip = draw.choice(clips)
        samples = speech.read(clip, 0, len(result) - position)
        result[position : position + len(samples)] += samples / np.float32(math.sqrt(speech.power(clip) + 1e-12))
        position += len(samples)


def bystander(speech: Bank, speakers: list[str], length: int, draw: Draw) -> np.ndarray:
    """Somebody who is not part of the conversation: at the next desk, behind a door, or leaking into a headset."""
    result = np.zeros(length, np.float32)
    _talk(speech, draw.choice(speakers), draw.uniform(1, 6), result, draw)
    result = acoustics.filtered(result, acoustics.equalizer(draw.uniform(0, 7), speech.rate, draw))
    return result * np.float32(acoustics.amplitude(draw.uniform(*_BYSTANDER_DB)))


def murmur(speech: Bank, speakers: list[str], length: int, draw: Draw) -> np.ndarray:
    """A few of ``speakers`` talking far away."""
    result = np.zeros(length, np.float32)
    for _ in range(2 + draw.below(4)):
        _talk(speech, draw.choice(speakers), 1.5, result, draw)
    ring = int(speech.rate * draw.uniform(0.15, 0.5))
    echo = acoustics.white_noise(ring, draw) * np.exp(-np.linspace(0, 6, ring, dtype=np.float32))
    result = acoustics.filtered(result, acoustics.convolve(echo, acoustics.equalizer(6, speech.rate, draw)))
    return result * np.float32(acoustics.amplitude(draw.uniform(*_MURMUR_DB)) / math.sqrt(acoustics.power(result)))


def music(bank: Bank, turns: list[Turn], length: int, draw: Draw) -> np.ndarray:
    """One piece at a random speed: about as loud as speech in the lulls, and lower or off around the turns."""
    clip, speed, step = draw.below(len(bank)), draw.uniform(0.75, 1.35), bank.rate // 10
    samples = np.resize(np.roll(bank.read(clip), draw.below(bank.length(clip))), math.ceil(length * speed) + step)
    samples = soxr.resample(samples, bank.rate * speed, bank.rate, "QQ")[:length]
    samples = acoustics.filtered(samples, acoustics.equalizer(5, bank.rate, draw))
    gains = np.full(length // step + 2, acoustics.amplitude(draw.uniform(*_MUSIC_DB)))
    ducked, margin = acoustics.amplitude(draw.uniform(*draw.choice(_DUCKED_DB))), 3 + draw.below(8)
    for _, start, end in turns:
        gains[max(0, int(10 * start) - margin) : int(10 * end) + margin] = ducked
    gains = scipy.ndimage.uniform_filter1d(gains, 3) / math.sqrt(acoustics.power(samples))
    return samples * np.interp(np.arange(length) / step, np.arange(len(gains)), gains).astype(np.float32)
