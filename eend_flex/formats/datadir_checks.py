"""Checking data directories: every problem of one at once, and audio that two of them share under any name."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import open_audio
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import DataDir, note_long_stretches, read_data
from eend_flex.formats.kaldi import read_speaker_counts, read_table
from eend_flex.formats.references import OVERRUN_SECONDS
from eend_flex.formats.text import Row
from eend_flex.progress import progress

_STEPS_A_SECOND = 10
_SECONDS = 60  # from the start, that are compared
_SAME_LENGTH = 0.25  # seconds, which encoders may add
_SAME_SHAPE = 0.98


def find_problems(folder: Path) -> tuple[DataDir, list[str]]:
    errors: list[InputError] = []
    data = read_data(folder, errors.append)
    counts = read_speaker_counts(folder, errors.append)
    problems = [*map(str, errors), *filter(None, [data.no_reference])]
    note_long_stretches(folder, data)
    stated, data.durations = data.durations, {}
    for name, source in progress(data.audio.items(), "reading the audio"):
        try:
            with open_audio(source) as audio:
                data.durations[name] = seconds = sum(map(len, audio.blocks())) / audio.rate
        except InputError as error:
            problems.append(str(error))
            continue
        if abs(stated.get(name, seconds) - seconds) > OVERRUN_SECONDS:
            table = folder / "reco2dur" if (folder / "wav.scp").exists() else folder
            problems.append(f"{table}: gives '{name}' {stated[name]:g} s, but it is {seconds:.3f} s long")
    for name in sorted(stated.keys() - data.audio.keys()):
        problems.append(f"{folder / 'reco2dur'}: '{name}' is not in wav.scp")
    problems += [
        f"{folder / 'reco2num_spk'}: gives no number for '{n}'" for n in data.audio if counts and n not in counts
    ]
    problems += [f"{folder}: the reference has no turn for '{name}'" for name in data.unannotated()]
    if data.speakers:
        problems += _speaker_problems(folder, data)
    return data, list(dict.fromkeys(problems))


def _speaker_problems(folder: Path, data: DataDir) -> list[str]:
    errors: list[InputError] = []
    listing = folder / ("segments" if (folder / "segments").exists() else "wav.scp")
    utterances = read_table(listing, lambda row: None, lambda error: None)  # its own faults are known by now
    problems = [
        f"{folder / 'utt2spk'}: '{name}' is not in {listing.name}" for name in data.speakers if name not in utterances
    ]

    def check(row: Row) -> None:
        if sorted(map(row.id, range(1, len(row.fields)))) != [u for u, s in data.speakers.items() if s == row.id(0)]:
            raise row.error(f"the utterances of '{row.id(0)}' are not those that utt2spk gives")

    if (folder / "spk2utt").exists():
        read_table(folder / "spk2utt", check, errors.append)
    return problems + list(map(str, errors))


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
