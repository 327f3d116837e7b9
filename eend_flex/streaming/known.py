"""Known speakers: what is kept of their samples, and how like them other speech is."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource, open_audio
from eend_flex.formats.voice_samples import find_samples
from eend_flex.networks.stored_frames import POSITIONS, renumbered, voices_of
from eend_flex.streaming.audio_chunks import AudioChunks
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable

FAR = 300  # frames; a longer gap between two frames tells a network no more than this one

_SHARE_SECONDS = 5  # of each person's speech, for the buffer
_LEAST_SECONDS = 1.5
_ENOUGH_SECONDS = 60  # of speech; the rest of a file is not read
_PIECE_SECONDS = 20
_APART_SECONDS = 3  # closer frames are alike whoever speaks
_COMPARED = 600  # frames
_MOST_WITHOUT_VOICES = 8


class Known(NamedTuple):
    """Person k owns slot k of the buffer."""

    names: tuple[str, ...] = ()
    frames: np.ndarray = np.zeros((0, 0), np.float32)
    owners: np.ndarray = np.zeros(0, np.int64)  # of each frame
    centres: np.ndarray = np.zeros((0, 0), np.float32)  # (people, size), scaled for `likeness`

    @property
    def has_voices(self) -> bool:
        """False under a network whose frames do not describe voices. Every `likeness` is then 1."""
        return bool(self.centres.size)

    def likeness(self, runner: Runnable, frames: np.ndarray) -> np.ndarray:
        """(frames, people). Its mean is 1 for speech as like a sample as the sample's parts are like each other."""
        voices = voices_of(runner.config.network, frames)
        return np.ones((len(frames), len(self.names)), np.float32) if voices is None else voices @ self.centres.T


def close_numbers(numbers: np.ndarray) -> np.ndarray:
    """Rising frame numbers from 0, with every gap cut to `FAR`, so that they stay exact in float32."""
    return np.diff(numbers, prepend=numbers[:1]).clip(max=FAR).cumsum()


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _speech(runner: Runnable, decoding: Decoding, source: AudioSource) -> tuple[np.ndarray, np.ndarray]:
    """The frames in which the network hears speech, and their numbers."""
    features, alone = runner.features, decoding.model_copy(update={"num_speakers": 1})
    parts, numbers, state, heard = [], [], list[object](), 0
    with open_audio(source) as audio:
        for chunk in AudioChunks(runner, audio.blocks(), audio.rate, features.frames(_PIECE_SECONDS)):
            frames, state = runner.front(chunk.frames, state)
            speech = (runner.posteriors(frames, chunk.moments, alone, 0)[:, 0] > decoding.threshold) & ~chunk.silent
            parts.append(frames[speech])
            numbers.append(heard + np.flatnonzero(speech))
            heard += len(frames)
            if sum(map(len, parts)) >= features.frames(_ENOUGH_SECONDS):
                break
    if not sum(map(len, parts)):
        raise InputError(f"{source}: no speech is heard in this sample; give a few seconds of the person speaking")
    return np.concatenate(parts), np.concatenate(numbers)


def speech_of(runner: Runnable, decoding: Decoding, sources: Sequence[AudioSource]) -> tuple[np.ndarray, np.ndarray]:
    """One person's frames of speech and their numbers, with the files far apart."""
    parts, numbers, first = [], [], 0
    for source in sources:
        frames, found = _speech(runner, decoding, source)
        parts.append(frames)
        numbers.append(first + found)
        first += found[-1] + FAR
    if (seconds := sum(map(len, parts)) * runner.features.frame_seconds) < _LEAST_SECONDS - 1e-9:
        raise InputError(
            f"{', '.join(map(str, sources))}: too short, with {seconds:.1f} s of speech; "
            f"a known speaker needs {_LEAST_SECONDS:g} s, and 15 s is better"
        )
    return np.concatenate(parts), np.concatenate(numbers)


def _centre(runner: Runnable, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    some = _evenly(len(frames), _COMPARED)
    if (voices := voices_of(runner.config.network, frames[some])) is None:
        return np.zeros(0, np.float32)
    gaps = np.abs(numbers[some, None] - numbers[some])
    apart = gaps >= min(runner.features.frames(_APART_SECONDS), gaps.max() / 2)
    return voices.mean(axis=0) / max(float((voices @ voices.T)[apart].mean()), 0.1)


def known_from(runner: Runnable, speech: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Known:
    """From what `speech_of` gives for each name."""
    share, kept = runner.features.frames(_SHARE_SECONDS), []
    for person, (frames, numbers) in enumerate(speech.values(), 1):
        some = _evenly(len(frames), share)
        places = POSITIONS + person * share * FAR + close_numbers(numbers[some])  # beyond any frame of a recording
        kept.append(renumbered(runner.config.network, frames[some], places))
    owners = np.repeat(np.arange(len(kept)), [len(frames) for frames in kept])
    centres = np.stack([_centre(runner, *found) for found in speech.values()])
    return Known(tuple(speech), np.concatenate(kept), owners, centres)


def enrol(runner: Runnable, decoding: Decoding, folder: Path) -> Known:
    samples, config = find_samples(folder), runner.config.network
    if config.speakers:
        raise InputError(f"{folder}: this model always has {config.speakers} speakers, so it takes no known ones")
    if not config.conv and len(samples) > _MOST_WITHOUT_VOICES:
        raise InputError(
            f"{folder}: has {len(samples)} people, and this model takes {_MOST_WITHOUT_VOICES}; use a shipped model"
        )
    return known_from(
        runner, {name: speech_of(runner, decoding, list(map(AudioSource, paths))) for name, paths in samples.items()}
    )
