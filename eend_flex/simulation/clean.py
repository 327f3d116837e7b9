"""One speaker's phrases as they were recorded, without the mixture's delivery, room, line and noise."""

import math
from typing import NamedTuple

import numpy as np
import soxr

from eend_flex.formats.bank import Bank
from eend_flex.simulation.layout import Track


class CleanSpeech(NamedTuple):
    samples: np.ndarray  # the phrases, joined and equally loud
    places: np.ndarray  # for each moment of the mixture, the sample that is spoken then, or -1


def clean_speech(track: Track, speech: Bank, moments: np.ndarray, rate: int) -> CleanSpeech:
    """``moments`` are samples of the mixture, and ``rate`` is that of the result.

    The speaker's own speed is kept, since it makes a new voice. A phrase's pitch is not.
    """
    phrases, places, done = [], np.full(len(moments), -1), 0
    for piece in track.pieces:
        recorded = speech.read(piece.clip, piece.offset, math.ceil(piece.length * piece.speed))
        phrase = soxr.resample(recorded, speech.rate * track.speed, rate, "QQ")
        phrases.append(phrase * np.float32(0.05 / math.sqrt(speech.power(piece.clip) + 1e-12)))
        during = (moments >= piece.start) & (moments < piece.start + piece.length)
        places[during] = done + (moments[during] - piece.start) * len(phrase) // piece.length
        done += len(phrase)
    return CleanSpeech(np.concatenate(phrases), places)
