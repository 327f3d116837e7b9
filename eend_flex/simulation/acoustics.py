"""Rooms, equalisers and noise."""

import math
from functools import cache

import numpy as np
import scipy

from eend_flex.formats.bank import Bank
from eend_flex.simulation.draw import Draw

_TAPS = 256
_DIRECT = 12  # samples after the peak of a room response


def power(samples: np.ndarray) -> float:
    return max(float(np.dot(samples, samples)) / len(samples), 1e-20)


def with_unit_power(samples: np.ndarray) -> np.ndarray:
    return samples / np.float32(math.sqrt(power(samples)))


def amplitude(decibels: float) -> float:
    return 10 ** (decibels / 20)


def convolve(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Full convolution by overlap-add."""
    size = max(2048, 2 ** math.ceil(math.log2(3 * len(response))))
    step = size - len(response) + 1
    count = -(-len(samples) // step)
    blocks = np.zeros((count, size), np.float32)
    blocks[:, :step] = np.pad(samples, (0, count * step - len(samples))).reshape(count, step)
    used = blocks.any(axis=1)  # a speaker's track is mostly silence
    blocks[used] = scipy.fft.irfft(scipy.fft.rfft(blocks[used]) * scipy.fft.rfft(response, size))
    result = np.zeros((count + 1, step), np.float32)
    result[:-1] = blocks[:, :step]
    result[1:, : size - step] += blocks[:, step:]
    return result.ravel()[: len(samples) + len(response) - 1]


def filtered(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Apply a response as Kaldi does: no delay at its peak, the same length, the same power."""
    peak = int(np.abs(response).argmax())
    wet = convolve(samples, response)[peak : peak + len(samples)]
    return wet * np.float32(math.sqrt(power(samples) / power(wet)))


@cache
def ripples(bins: int) -> np.ndarray:
    """Smooth curves over frequency. Their sum with weights of deviation 1 has a deviation of about 1."""
    position = np.sqrt(np.linspace(0, 1, bins))
    return np.array([np.cos(math.pi * k * position) / math.sqrt(k) for k in range(1, 9)]) / 1.2


def random_curve(bins: int, deviation: float, draw: Draw) -> np.ndarray:
    """A smooth curve over frequency."""
    shapes = ripples(bins)
    return np.array([draw.normal(deviation) for _ in shapes]) @ shapes


def equalizer(deviation_db: float, rate: int, draw: Draw, telephone: bool = False) -> np.ndarray:
    """The response of a smooth random filter, cut to the telephone band on request."""
    gain = 10 ** (random_curve(_TAPS // 2 + 1, deviation_db, draw) / 20)
    if telephone:
        hertz = np.linspace(1, rate / 2, len(gain))
        gain /= np.sqrt((1 + (draw.uniform(100, 350) / hertz) ** 8) * (1 + (hertz / draw.uniform(3200, 3800)) ** 60))
    return (np.roll(scipy.fft.irfft(gain), _TAPS // 2) * np.hanning(_TAPS)).astype(np.float32)


def closer(response: np.ndarray, decibels: float) -> np.ndarray:
    """A room response with all but its direct sound lowered."""
    direct = np.arange(len(response)) < np.abs(response).argmax() + _DIRECT
    return np.where(direct, response, response * np.float32(amplitude(-decibels)))


def distorted(samples: np.ndarray, rate: int, draw: Draw) -> np.ndarray:
    """Speech of power 1 through a noise gate, a compressor, soft clipping or a coarse mu-law code."""
    kind = draw.choice(("gate", "gate", "compressor", "clipping", "code"))
    if kind == "clipping":
        ceiling = draw.uniform(1, 5)
        return np.tanh(samples / ceiling) * ceiling
    if kind == "code":
        scale, steps = draw.uniform(0.05, 0.4), draw.uniform(4, 20)
        return np.sign(samples) * np.expm1(np.rint(np.log1p(np.abs(samples) / scale) * steps) / steps) * scale
    block = rate // 50
    levels = 10 * np.log10(
        np.square(np.pad(samples, (0, -len(samples) % block))).reshape(-1, block).mean(axis=1) + 1e-9
    )
    above = scipy.ndimage.maximum_filter1d(levels, 3 + draw.below(12)) - draw.uniform(-32, -14)
    gains = (4 * above).clip(-draw.uniform(10, 60), 0) if kind == "gate" else (8 - above / 2).clip(max=8)
    return samples * np.interp(np.arange(len(samples)) / block, np.arange(len(gains)) + 0.5, 10 ** (gains / 20))


def white_noise(length: int, draw: Draw) -> np.ndarray:
    """Uniform noise of power 1."""
    return _random_words(length, draw) * np.float32(math.sqrt(3) / 32768)


def _random_words(length: int, draw: Draw) -> np.ndarray:
    """NumPy keeps a bit generator's raw output the same in every version, but not its distributions."""
    return np.random.PCG64(draw.below(2**32)).random_raw(length // 4 + 1).view("<i2")[:length]


def plain_noise(noises: Bank, length: int, draw: Draw) -> np.ndarray:
    """One file from its start, repeated or cut."""
    return np.resize(noises.read(draw.below(len(noises)), 0, length), length)


def varied_noise(noises: Bank, length: int, draw: Draw) -> np.ndarray:
    """One file from anywhere, with hiss and a few bursts of other files, under a random equaliser."""

    def excerpt(count: int) -> np.ndarray:
        clip = draw.below(len(noises))
        start = draw.below(max(1, noises.length(clip) - min(count, noises.length(clip) // 2)))
        return np.resize(noises.read(clip, start, count), count) / math.sqrt(noises.power(clip) + 1e-12)

    hiss = _random_words(length, draw)
    noise = excerpt(length) + hiss * np.float32(amplitude(draw.uniform(-40, 5)) / 19000)
    for _ in range(int(draw.exponential(length / noises.rate / 12))):
        start = draw.below(length)
        burst = excerpt(min(length - start, int(noises.rate * draw.uniform(0.05, 1.5))))
        noise[start : start + len(burst)] += burst * np.hanning(len(burst)) * amplitude(draw.uniform(0, 15))
    return filtered(noise, equalizer(8, noises.rate, draw))
