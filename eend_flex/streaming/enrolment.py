"""Enrolment of known speakers: their samples, what is kept of those, and how other speech scores against them."""

import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import find_audio, open_audio
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.text import id_from_name, one_line
from eend_flex.networks.traits import POSITIONS, Traits
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.chunking import AudioSpectra, read_chunks
from eend_flex.streaming.decoding import Decoding

FAR = 300  # frames; a longer gap between two frames tells a network no more than this one

# Bounds on `Enrolment.scores`, which is relative to each sample, and so has the same scale under any weights.
POSSIBLE, LIKELY, SURE = 0.55, 0.6, 0.7
GLIMPSE = 5  # frames that are enough to suggest a person

_DOUBT = 0.5  # in the score of one frame; it falls with the root of their number
_SHARE_SECONDS = 5  # of each person's speech, for the buffer
_LEAST_SECONDS = 1.5
_ENOUGH_SECONDS = 60  # of speech; the rest of a file is not read
_PIECE_SECONDS = 20
_APART_SECONDS = 3  # closer frames are alike whoever speaks
_COMPARED = 600  # frames
_MOST_WITHOUT_EMBEDDINGS = 8


def _name(text: str, path: Path) -> str:
    """In the composed form, which macOS takes apart in file names."""
    name = one_line(unicodedata.normalize("NFC", text))
    if not name or any(unicodedata.category(sign) == "Cs" for sign in name):
        raise InputError(f"{str(path)!r}: the name is blank or not UTF-8, so it cannot be a speaker's; rename it")
    return name


def find_samples(folder: Path) -> dict[str, list[Path]]:
    """Each person's audio files, by name in sorted order."""
    layout = "give a folder of NAME.wav, or of NAME/ with audio files inside"
    if not folder.exists() and str(folder).isdecimal():
        raise InputError(f"{folder}: no such folder; the number of speakers is --num-speakers (num_speakers in Python)")
    if not folder.is_dir():
        raise InputError(f"{folder}: {'is not a folder' if folder.exists() else 'no such folder'}; {layout}")
    samples: dict[str, list[Path]] = {}
    owners = set()
    for path in find_audio(folder, note_others=True):
        first, *rest = path.relative_to(folder).parts
        samples.setdefault(_name(first if rest else path.stem, path), []).append(path)
        owners.add(first)
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not path.name.startswith(".") and path.name not in owners:
            raise InputError(f"{path}: holds no audio file, so this person cannot be known; add one, or remove it")
    if not samples:
        raise InputError(f"{folder}: holds no audio file; {layout}")
    if len(samples) > limits.MAX_KNOWN_SPEAKERS:
        raise InputError(f"{folder}: has {len(samples)} people, and the limit is {limits.MAX_KNOWN_SPEAKERS}")
    in_rttm: dict[str, str] = {}
    for name in samples:
        if (other := in_rttm.setdefault(id_from_name(name), name)) != name:
            raise InputError(f"{folder}: '{other}' and '{name}' would be one name in RTTM; rename one of them")
    return dict(sorted(samples.items()))


class Enrolment(NamedTuple):
    """Person k owns slot k of the buffer."""

    names: tuple[str, ...] = ()
    frames: np.ndarray = np.zeros((0, 0), np.float32)
    speaker_ids: np.ndarray = np.zeros(0, np.int64)  # of each frame
    centroids: np.ndarray = np.zeros((0, 0), np.float32)  # (people, size), scaled for `scores`

    def scores(self, traits: Traits, frames: np.ndarray) -> np.ndarray:
        """Normalised cosine scores (frames, people), which are all 1 under a network with no embeddings.

        Their mean is 1 for speech that is as like a sample as the sample's parts are like each other.
        """
        if not traits.has_embeddings:
            return np.ones((len(frames), len(self.names)), np.float32)
        return traits.embeddings(frames) @ self.centroids.T


def margin_of_error(frames: np.ndarray | int) -> np.ndarray:
    """Of the mean score of so many frames."""
    return _DOUBT / np.sqrt(np.maximum(frames, GLIMPSE))


def close_numbers(numbers: np.ndarray) -> np.ndarray:
    """Rising frame numbers from 0, with every gap cut to `FAR`, so that they stay exact in float32."""
    return np.diff(numbers, prepend=numbers[:1]).clip(max=FAR).cumsum()


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _speech(backend: Backend, decoding: Decoding, source: AudioSource) -> tuple[np.ndarray, np.ndarray]:
    """The frames in which the network hears speech, and their numbers."""
    features, alone = backend.features, decoding.model_copy(update={"num_speakers": 1})
    parts, numbers, state, seen = [], [], list[object](), 0
    with open_audio(source) as audio:
        for chunk in read_chunks(AudioSpectra(backend, audio.rate), audio.blocks(), features.frames(_PIECE_SECONDS)):
            frames, state = backend.front(chunk.frames, state)
            speech = (backend.posteriors(frames, chunk.cmvn, alone, 0)[:, 0] > decoding.threshold) & ~chunk.silent
            parts.append(frames[speech])
            numbers.append(seen + np.flatnonzero(speech))
            seen += len(frames)
            if sum(map(len, parts)) >= features.frames(_ENOUGH_SECONDS):
                break
    if not sum(map(len, parts)):
        raise InputError(f"{source}: no speech is heard in this sample; give a few seconds of the person speaking")
    return np.concatenate(parts), np.concatenate(numbers)


def speech_of(backend: Backend, decoding: Decoding, sources: Sequence[AudioSource]) -> tuple[np.ndarray, np.ndarray]:
    """One person's frames of speech and their numbers, with the files far apart."""
    parts, numbers, first = [], [], 0
    for source in sources:
        frames, found = _speech(backend, decoding, source)
        parts.append(frames)
        numbers.append(first + found)
        first += found[-1] + FAR
    if (seconds := sum(map(len, parts)) * backend.features.frame_seconds) < _LEAST_SECONDS - 1e-9:
        raise InputError(
            f"{', '.join(map(str, sources))}: too short, with {seconds:.1f} s of speech; "
            f"a known speaker needs {_LEAST_SECONDS:g} s, and 15 s is better"
        )
    return np.concatenate(parts), np.concatenate(numbers)


def _centroid(backend: Backend, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    some = _evenly(len(frames), _COMPARED)
    embeddings = backend.traits.embeddings(frames[some])
    gaps = np.abs(numbers[some, None] - numbers[some])
    apart = gaps >= min(backend.features.frames(_APART_SECONDS), gaps.max() / 2)
    return embeddings.mean(axis=0) / max(float((embeddings @ embeddings.T)[apart].mean()), 0.1)


def enrolment_from(backend: Backend, speech: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Enrolment:
    """From what `speech_of` gives for each name."""
    share, kept = backend.features.frames(_SHARE_SECONDS), []
    for person, (frames, numbers) in enumerate(speech.values(), 1):
        some = _evenly(len(frames), share)
        places = POSITIONS + person * share * FAR + close_numbers(numbers[some])  # beyond any frame of a recording
        kept.append(backend.traits.renumber(frames[some], places))
    speaker_ids = np.repeat(np.arange(len(kept)), [len(frames) for frames in kept])
    centroids = np.stack([_centroid(backend, *found) for found in speech.values()])
    return Enrolment(tuple(speech), np.concatenate(kept), speaker_ids, centroids)


def enrol(backend: Backend, decoding: Decoding, folder: Path) -> Enrolment:
    samples, fixed = find_samples(folder), backend.traits.fixed_speakers
    if fixed:
        raise InputError(f"{folder}: this model always has {fixed} speakers, so it takes no known ones")
    if not backend.traits.has_embeddings and len(samples) > _MOST_WITHOUT_EMBEDDINGS:
        raise InputError(
            f"{folder}: has {len(samples)} people, and this model takes {_MOST_WITHOUT_EMBEDDINGS}; use a shipped model"
        )
    return enrolment_from(
        backend, {name: speech_of(backend, decoding, list(map(AudioSource, paths))) for name, paths in samples.items()}
    )
