"""Generated sounds that are not speech: breaths, knocks, rustling, tones and squeaks."""

import numpy as np
import scipy

from eend_flex.simulation.acoustics import amplitude, convolve, white_noise, with_unit_power
from eend_flex.simulation.draw import Draw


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
