"""Speech segments of single-speaker recordings, from WebRTC's detector."""

import numpy as np
import scipy
from pydantic import Field

from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.audio.resample import resampled
from eend_flex.formats.turns import Span, union
from eend_flex.settings import Settings, optional

_RATE = 8000
_FRAME = 160
_CLEARANCE = 0.1  # seconds between speech and a pause
_SHORTEST_PAUSE = 0.15
_PAUSE_DB = 15  # below the speech, at least
_PERIODS = slice(16, 134)  # samples: 500 to 60 Hz
_VOICED = 0.5  # a frame's correlation with itself one period later


class VadConfig(Settings):
    aggressiveness: int = Field(2, ge=0, le=3)
    range_db: float = Field(35, gt=0)  # frames this far below the loud ones are silence
    bridge: float = Field(0.3, ge=0)  # seconds, like the rest
    padding: float = Field(0.2, ge=0)
    min_length: float = Field(1.5, ge=0)
    max_length: float = Field(10, ge=1)
    unvoiced: float | None = optional(None, ge=0)  # sound further than this from any pitch is a click or a breath


def speech_segments(samples: np.ndarray, rate: int, config: VadConfig) -> list[Span]:
    import webrtcvad  # in the `recipe` extra

    narrow = resampled(samples, rate, _RATE)
    frames = narrow[: len(narrow) // _FRAME * _FRAME].reshape(-1, _FRAME)
    if not frames.any():
        return []
    level = 10 * np.log10(frames.var(axis=1) + 1e-12)
    quiet, loud = np.percentile(level, [5, 98])
    # The detector depends on the level and holds on after speech has ended: fix the first, gate the second.
    detector = webrtcvad.Vad(config.aggressiveness)
    pcm = to_int16(frames * 10 ** ((-18 - loud) / 20))
    active = np.array([detector.is_speech(frame.tobytes(), _RATE) for frame in pcm])
    active &= level > max(loud - config.range_db, min(quiet + 6, loud - 15))
    if config.unvoiced is not None:
        voiced = scipy.ndimage.binary_opening(active & _has_pitch(frames), np.ones(2))
        active &= scipy.ndimage.maximum_filter1d(voiced, 1 + 2 * round(config.unvoiced * _RATE / _FRAME))

    runs = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
    seconds = _FRAME / _RATE
    speech = union(((a * seconds, b * seconds) for a, b in runs.tolist() if b - a >= 3), config.bridge)
    duration = len(samples) / rate
    padded = union((max(0, a - config.padding), min(duration, b + config.padding)) for a, b in speech)
    pieces = [piece for span in padded for piece in _split(span, level, config.max_length)]
    return [(start, end) for start, end in pieces if end - start > config.min_length]


def _has_pitch(frames: np.ndarray) -> np.ndarray:
    """Whether the 40 ms from each frame's start repeat themselves. Rumble is taken out first, as it would seem to."""
    window = np.hanning(2 * _FRAME).astype(np.float32)
    pairs = np.concatenate([frames, np.roll(frames, -1, axis=0)], axis=1) * window
    power = np.abs(scipy.fft.rfft(pairs, 4 * _FRAME)) ** 2
    power[:, :8] = 0
    smooth = scipy.ndimage.uniform_filter1d(power, 41, axis=1)  # 500 Hz: a resonance is no pitch either
    echoes = scipy.fft.irfft(power / np.sqrt(np.abs(smooth) + 1e-12))
    taper = scipy.fft.irfft(np.abs(scipy.fft.rfft(window, 4 * _FRAME)) ** 2)
    return (echoes[:, _PERIODS] * taper[0] / taper[_PERIODS]).max(axis=1) > _VOICED * echoes[:, 0]


def pause_segments(samples: np.ndarray, rate: int, config: VadConfig) -> list[Span]:
    """The stretches that are well clear of any speech, however short, and quieter than it."""
    speech = speech_segments(samples, rate, config.model_copy(update={"padding": _CLEARANCE, "min_length": 0}))
    if not speech:
        return []
    loudest = max(float(cut(samples, rate, span).var()) for span in speech) * 10 ** (-_PAUSE_DB / 10)
    edges = [0, *(time for span in speech for time in span), len(samples) / rate]
    gaps = [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end - start >= _SHORTEST_PAUSE]
    return [gap for gap in gaps if 0 < cut(samples, rate, gap).var() < loudest]


def _split(span: Span, level: np.ndarray, longest: float) -> list[Span]:
    """Cut a span that is too long at the quietest frames."""
    (start, end), pieces, per_second = span, [], _RATE / _FRAME
    while end - start > longest:
        low = int((start + longest / 3) * per_second)
        high = int(min(start + longest, end - longest / 3) * per_second)
        split = (low + int(level[low:high].argmin())) / per_second
        pieces.append((start, split))
        start = split
    return [*pieces, (start, end)]


def cut(samples: np.ndarray, rate: int, span: Span) -> np.ndarray:
    return samples[round(span[0] * rate) : round(span[1] * rate)]
