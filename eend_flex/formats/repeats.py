"""Finding one recording in two sets, under any name and in any format."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from eend_flex.formats.audio import AudioSource, open_audio
from eend_flex.formats.datadir import DataDir

_STEPS_A_SECOND = 10
_SECONDS = 60  # from the start, that are compared
_SAME_LENGTH = 0.25  # seconds, which encoders may add
_SAME_SHAPE = 0.98


def _loudness_curve(source: AudioSource) -> np.ndarray:
    with open_audio(source) as audio:
        blocks, count = [], 0
        for block in audio.blocks():
            blocks.append(block)
            if (count := count + len(block)) >= _SECONDS * audio.rate:
                break
    steps = min(count * _STEPS_A_SECOND // audio.rate, _SECONDS * _STEPS_A_SECOND)
    parts = np.split(np.concatenate(blocks), np.arange(1, steps + 1) * audio.rate // _STEPS_A_SECOND)
    return np.array([part.std() for part in parts[:-1]])


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    if (steps := min(len(first), len(second))) < _STEPS_A_SECOND:
        return False
    first, second = (curve[:steps] - curve[:steps].mean() for curve in (first, second))
    return bool(first @ second > _SAME_SHAPE * np.linalg.norm(first) * np.linalg.norm(second))


def shared_recordings(first: DataDir, second: DataDir) -> Iterator[tuple[str, str]]:
    """Pairs of ids whose audio is equally long and rises and falls alike."""
    curve = cache(_loudness_curve)
    for name, source in first.audio.items():
        for other, other_source in second.audio.items():
            if abs(first.duration(name) - second.duration(other)) <= _SAME_LENGTH and _alike(
                curve(source), curve(other_source)
            ):
                yield name, other
