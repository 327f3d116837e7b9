"""Prosody perturbation: one speaker's voice varies from phrase to phrase. Read speech varies far less than talk."""

import math
from functools import cache

import numpy as np
import scipy

from eend_flex.simulation.acoustics import power, random_curve
from eend_flex.simulation.draw import Draw

_WINDOW_SECONDS = 0.032
_ENVELOPE_SECONDS = 0.0025  # the cepstrum below this holds the formants, and no pitch under 400 Hz
_LARGEST_CHANGE = 2.3  # nepers: 20 dB
_SWELL_SECONDS = 0.6
_EFFORT_HERTZ = (150, 600, 2200, 7000)


@cache
def _tables(rate: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The window, each bin's place between 0 and 1, and the map from a log spectrum to its low cepstrum."""
    hop = round(rate * _WINDOW_SECONDS / 2)
    places = np.linspace(0, 1, hop + 1)
    cosines = np.cos(np.pi * np.arange(round(rate * _ENVELOPE_SECONDS))[:, None] * places)
    window = np.sqrt(np.hanning(2 * hop + 1)[:-1])
    return window.astype(np.float32), places, np.linalg.pinv(cosines).astype(np.float32)


def restyled(
    samples: np.ndarray, rate: int, pitch: float, colour_db: float, swell_db: float, draw: Draw, bright_db: float = 0
) -> np.ndarray:
    """A phrase under a random equaliser and a wandering level, with its formants lowered by the factor ``pitch``.

    Played ``pitch`` times as fast, it then has a new pitch and nearly its own formants. Its power is kept.
    ``bright_db`` lifts the harmonics above the lowest few, as vocal effort does.
    """
    window, places, to_cepstrum = _tables(rate)
    hop = len(window) // 2
    halves = np.pad(samples, (hop, hop + -len(samples) % hop)).reshape(-1, hop)
    spectra = scipy.fft.rfft(np.concatenate([halves[:-1], halves[1:]], axis=1) * window)

    orders = np.pi * np.arange(to_cepstrum.shape[1])[:, None]
    moved = (np.cos(orders * np.minimum(places * pitch, 1)) - np.cos(orders * places)).astype(np.float32)
    change = (np.log(np.abs(spectra) + np.float32(1e-6)) @ to_cepstrum @ moved).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
    colour = random_curve(len(places), colour_db, draw)
    if bright_db:
        colour = colour + bright_db * np.interp(places * rate / 2, _EFFORT_HERTZ, (-0.5, 0, 0.5, 0.2))
    knots = [draw.normal(swell_db) for _ in range(2 + int(len(samples) / rate / _SWELL_SECONDS))]
    swell = np.interp(np.linspace(0, len(knots) - 1, len(spectra)), np.arange(len(knots)), knots)
    change += ((colour + swell[:, None]) * (math.log(10) / 20)).astype(np.float32)

    frames = scipy.fft.irfft(spectra * np.exp(change)) * window
    result = (frames[1:, :hop] + frames[:-1, hop:]).ravel()[: len(samples)]
    return result * np.float32(math.sqrt(power(samples) / power(result)))
