"""Kaldi's log filterbanks with its default options and no dither, as speaker encoders take them."""

from functools import cache

import numpy as np

RATE = 16000
BANDS = 80
WINDOW = 400
HOP = 160

FFT = 512
_LOWEST_HERTZ = 20
_PREEMPHASIS = np.float32(0.97)
_SCALE = 32768  # Kaldi reads 16-bit values


@cache
def tables() -> tuple[np.ndarray, np.ndarray]:
    """Povey's window, and triangles on the mel scale as (bins, BANDS)."""
    mels = np.log1p(np.fft.rfftfreq(FFT, 1 / RATE) / 700)[:, None]
    edges, step = np.linspace(np.log1p(_LOWEST_HERTZ / 700), mels[-1, 0], BANDS + 2, retstep=True)
    triangles = (1 - np.abs(mels - edges[1:-1]) / step).clip(min=0)
    return (_SCALE * np.hanning(WINDOW) ** 0.85).astype(np.float32), triangles.astype(np.float32)


def windowed(pieces: np.ndarray) -> np.ndarray:
    """(pieces, FFT), ready for the transform. It is linear in the samples."""
    window = tables()[0]
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    padded = np.zeros((len(pieces), FFT), np.float32)
    padded[:, 1:WINDOW] = (pieces[:, 1:] - _PREEMPHASIS * pieces[:, :-1]) * window[1:]  # the window starts at 0
    return padded


def power_spectra(pieces: np.ndarray) -> np.ndarray:
    """Of each row. With its default scale, NumPy would take float32 through float64, at a fifth of the speed."""
    spectra = np.fft.rfft(pieces, norm="forward") * pieces.shape[1]
    return spectra.real**2 + spectra.imag**2


def filterbanks(pieces: np.ndarray) -> np.ndarray:
    """(pieces, BANDS) from pieces of WINDOW samples between -1 and 1."""
    return np.log(np.maximum(power_spectra(windowed(pieces)) @ tables()[1], np.finfo(np.float32).eps))


def filterbanks_of(samples: np.ndarray) -> np.ndarray:
    """`filterbanks` of every whole window of a signal."""
    return filterbanks(np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::HOP])
