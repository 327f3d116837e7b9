"""What a line or a file format does to a whole recording."""

import io

import numpy as np
import soundfile
import soxr

from eend_flex.simulation.draw import Draw

_TELEPHONE_RATE = 8000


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
