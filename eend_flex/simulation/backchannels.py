"""What read speech lacks: single words, hums, filled pauses and laughs, all made from a speaker's own clips."""

import math
from typing import Literal

import numpy as np
import scipy

from eend_flex.simulation.acoustics import amplitude, convolve, power, white_noise
from eend_flex.simulation.draw import Draw

Vocalization = Literal["hum", "vowel", "laugh"]

_BLOCKS = 100  # a second
_VALLEY_DB = 12  # below the sound on both sides
_PITCHES = (70, 400)  # Hz
_VOWEL_SECONDS = 0.06


def word_boundaries(samples: np.ndarray, rate: int) -> np.ndarray:
    """A clip's ends and the valleys of its energy, in samples. A cut there splits no syllable, and seldom a word."""
    block = rate // _BLOCKS
    energy = np.square(samples[: len(samples) // block * block]).reshape(-1, block).mean(axis=1)
    levels = 10 * np.log10(scipy.ndimage.uniform_filter1d(energy, 5).clip(min=1e-12))
    return np.r_[0, scipy.signal.find_peaks(-levels, prominence=_VALLEY_DB)[0] * block + block // 2, len(samples)]


def _glottal_pulse(samples: np.ndarray, rate: int) -> tuple[np.ndarray, float]:
    """Two windowed periods from the loudest vowel, and its pitch."""
    size = round(_VOWEL_SECONDS * rate)
    padded = np.pad(samples, size)
    energy = np.square(padded).cumsum()
    start = int((energy[size:] - energy[:-size]).argmax())
    vowel, shortest = padded[start : start + size], rate // _PITCHES[1]
    period = shortest + int(np.correlate(vowel, vowel, "full")[size - 1 :][shortest : rate // _PITCHES[0]].argmax())
    peak = period + int(np.abs(vowel[period:-period]).argmax())
    return vowel[peak - period : peak + period] * np.hanning(2 * period).astype(np.float32), rate / period


def vocalization(kind: Vocalization, samples: np.ndarray, count: int, rate: int, draw: Draw) -> np.ndarray:
    """PSOLA: "mm-hm", "uh" or "ha-ha" of ``count`` samples, in the voice of ``samples`` and as loud."""
    (pulse, pitch), time = _glottal_pulse(samples, rate), np.linspace(0, 1, count)
    if kind == "laugh":
        syllables, semitones = max(2, round(draw.uniform(4, 6) * count / rate)), draw.uniform(3, 12) - 4 * time
        voicing = np.abs(np.sin(np.pi * syllables * time)) ** draw.uniform(2, 6)
        voicing *= 10 ** (-draw.uniform(0, 12) * time / 20)
        breath = voicing**0.3 * amplitude(draw.uniform(-22, -6))
    else:
        syllables = draw.choice((1, 2)) if kind == "hum" else 1
        knots = [draw.normal(2.5 if kind == "hum" else 0.8) - 2 for _ in range(syllables + 2)]
        semitones = np.interp(time, np.linspace(0, 1, len(knots)), knots)
        voicing = np.abs(np.sin(np.pi * syllables * time)) ** draw.uniform(0.3, 1)
        breath = voicing * amplitude(draw.uniform(-40, -22))
    cycles = np.cumsum(pitch * 2 ** (semitones / 12) / rate * (1 + 0.15 * white_noise(count, draw)))
    # Each impulse is shared between two samples, since a period is no whole number of them.
    source = np.diff(np.floor(cycles) + (cycles % 1 * rate / pitch).clip(max=1), prepend=0) * voicing
    source += white_noise(count, draw) * breath * math.sqrt(pitch / rate)
    sound = convolve(source.astype(np.float32), pulse)[len(pulse) // 2 :][:count]
    if kind == "hum":  # through the nose, with the lips closed
        sound = scipy.signal.lfilter(*scipy.signal.butter(2, draw.uniform(250, 600), fs=rate), sound)
    return (sound * math.sqrt(power(samples) / power(sound))).astype(np.float32)
