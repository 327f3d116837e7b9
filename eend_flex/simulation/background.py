"""What a microphone hears besides the speakers and steady noise. Levels are relative to speech of power 1."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.formats.turns import Turn
from eend_flex.simulation import acoustics
from eend_flex.simulation.acoustics import amplitude, convolve, white_noise, with_unit_power
from eend_flex.simulation.config import Background
from eend_flex.simulation.draw import Draw

_FADE = 80  # samples
_REPEATS = 3  # a recording has few sources of sound, and each is heard this often on average
_MURMUR_DB = (-38, -20)
_BYSTANDER_DB = (-44, -24)
_MUSIC_DB = (-14, 4)
_DUCKED_DB = ((-26, -7), (-26, -7), (-90, -90))


def _between(low: float, high: float, draw: Draw) -> float:
    """Uniform on a logarithmic scale."""
    return low * (high / low) ** draw.uniform(0, 1)


def _coloured(count: int, rate: int, draw: Draw, slope: float) -> np.ndarray:
    """Noise whose amplitude goes with frequency to the power ``slope``, with up to four resonances."""
    size = scipy.fft.next_fast_len(count, real=True)
    hertz = scipy.fft.rfftfreq(size, 1 / rate).astype(np.float32)
    gain = (hertz + 40) ** slope
    for _ in range(draw.below(5)):
        centre, width = _between(200, rate / 2, draw), _between(40, 400, draw)
        gain *= 1 + draw.uniform(1, 8) / (1 + ((hertz - centre) / width) ** 2)
    return scipy.fft.irfft(scipy.fft.rfft(white_noise(size, draw)) * gain, size)[:count]


def _wander(count: int, knots: int, deviation: float, draw: Draw) -> np.ndarray:
    """A positive curve through random points, whose logarithm has this deviation."""
    points = white_noise(knots + 2, draw) * deviation
    return np.exp(np.interp(np.linspace(0, knots + 1, count), np.arange(knots + 2), points))


def _breath(rate: int, draw: Draw) -> np.ndarray:
    """From a hiss to a rumble on the microphone."""
    count = int(rate * _between(0.15, 1.8, draw))
    swell = np.sin(np.pi * np.linspace(0, 1, count) ** _between(0.4, 2, draw)).clip(min=0) ** draw.uniform(0.5, 2)
    turbulence = _wander(count, 40 * count // rate, draw.uniform(0, 0.6), draw)
    return _coloured(count, rate, draw, draw.uniform(-2.2, 0.5)) * swell * turbulence


def _knocks(rate: int, draw: Draw) -> np.ndarray:
    """One bump, or a run of them, as of keys or steps."""
    ring = int(rate * _between(0.01, 0.4, draw))
    knock = _coloured(ring, rate, draw, draw.uniform(-2, 1)) * np.exp(-np.linspace(0, 7, ring))
    spacing = rate * _between(0.04, 0.5, draw)
    times = np.cumsum([0, *(int(spacing * draw.uniform(0.4, 1.6)) for _ in range(int(draw.exponential(4))))])
    strikes = np.zeros(times[-1] + 1, np.float32)
    strikes[times] = [amplitude(draw.normal(4)) for _ in times]
    return convolve(strikes, knock.astype(np.float32))


def _rustle(rate: int, draw: Draw) -> np.ndarray:
    """Paper, cloth, or a machine that starts and stops."""
    count = int(rate * _between(0.2, 4, draw))
    roughness = _wander(count, int(_between(2, 150, draw) * count / rate), draw.uniform(0, 1.3), draw)
    return _coloured(count, rate, draw, draw.uniform(-1.5, 0.7)) * roughness * np.hanning(count) ** draw.uniform(0, 1)


def _tones(rate: int, draw: Draw) -> np.ndarray:
    """Beeps, a ring, or a few notes of a tune."""
    time = np.arange(int(rate * _between(0.06, 1.2, draw)), dtype=np.float32) / rate
    ratios = draw.choice(((1,), (1, draw.uniform(1.05, 2)), (1, 2, 3, 4, 5, 6, 7, 8), (1, 3, 5, 7), (1, 2.76, 5.4)))
    partials = [(ratio, amplitude(draw.normal(5)) / ratio) for ratio in ratios]
    envelope, base = np.exp(-time * draw.choice((0, draw.exponential(6)))), _between(130, 1800, draw)
    rest, leap = np.zeros(int(rate * draw.choice((0, draw.exponential(0.15))))), draw.choice((0, 4))
    notes = []
    for _ in range(min(1 + int(draw.exponential(3)), 4 * rate // len(time))):
        pitch = min(base * 2 ** (round(draw.normal(leap)) / 12), 0.45 * rate)
        waves = (gain * np.sin(2 * np.pi * pitch * k * time) for k, gain in partials if pitch * k < rate / 2)
        notes += [envelope * sum(waves), rest]
    return np.concatenate(notes)


def _squeak(rate: int, draw: Draw) -> np.ndarray:
    """A gliding tone above the pitch of voices."""
    count = int(rate * _between(0.05, 0.8, draw))
    pitch = _between(600, 2500, draw) * _wander(count, draw.below(10), draw.uniform(0.02, 0.25), draw)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    return (np.sin(phase) + draw.uniform(0, 1) * np.sin(2 * phase)) * np.hanning(count) ** 0.5


_KINDS = (_breath, _breath, _breath, _knocks, _knocks, _knocks, _rustle, _rustle, _rustle, _tones, _tones, _squeak)


def generate_event(rate: int, draw: Draw) -> np.ndarray:
    """One sound of a random kind, with a mean power of 1."""
    return with_unit_power(draw.choice(_KINDS)(rate, draw).astype(np.float32))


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
