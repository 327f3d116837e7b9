"""What happens to sound on its way: rooms, equalisers, noise, lines and codecs."""

import io
import math
from functools import cache

import numpy as np
import scipy
import soundfile
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.simulation.draw import Draw

_TAPS = 256
_DIRECT = 12  # samples after the peak of a room response


SEATS = 4


_TELEPHONE_RATE = 8000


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


def simulate_room(rate: int, draw: Draw) -> list[np.ndarray]:
    """The responses from ``SEATS`` places to one microphone, in a random shoebox room."""
    import pyroomacoustics  # in the `recipe` extra

    pyroomacoustics.constants.set("num_threads", 1)  # more threads sum in another order
    size = [draw.uniform(3, 9), draw.uniform(3, 7), draw.uniform(2.4, 3.5)]
    reverberation = draw.uniform(0.2, 0.7)
    absorption, order = pyroomacoustics.inverse_sabine(reverberation, size)
    room = pyroomacoustics.ShoeBox(size, rate, materials=pyroomacoustics.Material(absorption), max_order=min(order, 30))
    microphone = np.array([draw.uniform(0.7, size[0] - 0.7), draw.uniform(0.7, size[1] - 0.7), draw.uniform(0.8, 1.5)])
    room.add_microphone(microphone)
    reach = draw.uniform(0.4, 3)
    for _ in range(SEATS):
        angle, distance = draw.uniform(0, 2 * np.pi), reach * draw.uniform(0.6, 1)
        place = microphone + np.array([distance * np.cos(angle), distance * np.sin(angle), draw.uniform(0.1, 0.5)])
        room.add_source(place.clip(0.3, np.array(size) - 0.3))
    room.compute_rir()
    responses = [response[: int(rate * min(reverberation, 0.5))] for response in room.rir[0]]
    return [(0.9 * response / np.abs(response).max()).astype(np.float32) for response in responses]


def generate_noise(seconds: float, rate: int, draw: Draw) -> np.ndarray:
    """Noise of a random colour that swells slowly, half the time with a mains hum."""
    count = round(seconds * rate)
    time, hertz = np.arange(count) / rate, np.fft.rfftfreq(count, 1 / rate)
    white = np.random.default_rng(draw.below(2**32)).standard_normal(count)
    noise = np.fft.irfft(np.fft.rfft(white) * (hertz + 50) ** -draw.uniform(0, 1), count)
    noise *= (1 + draw.uniform(0, 0.6) * np.sin(2 * np.pi * draw.uniform(0.1, 2) * time)) / noise.std()
    if draw.chance(0.5):
        mains = draw.choice((50, 60))
        noise += sum(draw.uniform(0, 1 / k) * np.sin(2 * np.pi * k * mains * time) for k in range(1, 6))
    return (0.05 * noise).astype(np.float32)


def _fitted(samples: np.ndarray, length: int) -> np.ndarray:
    return np.pad(samples[:length], (0, max(0, length - len(samples))))


def _coded(samples: np.ndarray, rate: int, draw: Draw) -> np.ndarray:
    """Through one of libsndfile's lossy codecs, at a level that suits it."""
    kinds = [("WAV", "GSM610"), ("WAV", "ULAW"), ("WAV", "IMA_ADPCM")] if rate == _TELEPHONE_RATE else []
    kind, subtype = draw.choice([*kinds, ("OGG", "OPUS"), ("OGG", "VORBIS")])
    peak, file = max(float(np.abs(samples).max()), 1e-9) / 0.8, io.BytesIO()
    level = draw.uniform(0.88, 0.98) if kind == "OGG" else None
    with soundfile.SoundFile(file, "w", rate, 1, subtype, format=kind, compression_level=level) as writer:
        for start in range(0, len(samples), rate):  # the Vorbis encoder overflows its stack on a long write
            writer.write(samples[start : start + rate] / peak)
    file.seek(0)
    return _fitted(soundfile.read(file, dtype="float32")[0], len(samples)) * np.float32(peak)


def transmitted(samples: np.ndarray, rate: int, narrow: bool, coded: bool, draw: Draw) -> np.ndarray:
    """The samples after a stay at a lower rate, mostly the telephone's, or in a lossy codec, or both."""
    low = min(rate, draw.choice((_TELEPHONE_RATE,) * 7 + (12000,))) if narrow else rate
    result = soxr.resample(samples, rate, low) if low != rate else samples
    if coded:
        result = _coded(result, low, draw)
    return _fitted(soxr.resample(result, low, rate), len(samples)) if low != rate else result
