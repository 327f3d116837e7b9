"""The end of stage 1: CAM++ listens to every speaker, for the voice table."""

import logging
from functools import partial

import numpy as np
import soxr

from eend_flex.errors import InputError
from eend_flex.features import kaldi
from eend_flex.formats.atomic import replacing
from eend_flex.formats.bank import Bank
from eend_flex.recipe.experiment import Experiment
from eend_flex.recipe.work import Work
from eend_flex.simulation.casting import SPEEDS, write_voices

log = logging.getLogger(__name__)

_SPEAKERS_A_PART = 100
_LEAST_SECONDS = 2.5
_EXCERPT_SECONDS = 3.2
_ONE_PERSON = 0.25  # a speaker whose first and last excerpts are less alike is left out


def _embedding(samples: np.ndarray, rate: float) -> np.ndarray:
    import torch

    from eend_flex.networks.campplus import find_weights, load_campplus

    samples = soxr.resample(samples, rate, kaldi.RATE)
    bands = kaldi.filterbanks(np.lib.stride_tricks.sliding_window_view(samples, kaldi.WINDOW)[:: kaldi.HOP])
    voice = load_campplus(find_weights())(torch.from_numpy(bands - bands.mean(axis=0))[None])[0].numpy()
    return voice / np.linalg.norm(voice)


def _listen(bank: Bank, speaker: str) -> np.ndarray | None:
    """An embedding at each speed, each from another excerpt; none if the speaker seems to be two people."""
    clips, size = bank.groups[speaker], round(_EXCERPT_SECONDS * bank.rate)
    speech = np.concatenate([bank.read(clip) for clip in clips[:: max(1, len(clips) // 40)]])

    def heard(place: float, speed: float) -> np.ndarray:
        start = int(place * max(0, len(speech) - size))
        return _embedding(speech[start : start + size], bank.rate * speed)

    slow, plain, fast = (heard(place, speed) for place, speed in zip((0.35, 0, 0.65), SPEEDS, strict=True))
    if len(speech) > 3 * size:
        last = heard(1, 1)
        if plain @ last < _ONE_PERSON:
            return None
        plain = (plain + last) / np.linalg.norm(plain + last)
    return np.stack([slow, plain, fast])


class _TableMaker:
    def __init__(self, experiment: Experiment) -> None:
        self._product, self._bank = experiment.voices(), Bank(experiment.bank("speech").folder)
        seconds = {
            name: sum(map(self._bank.length, clips)) / self._bank.rate for name, clips in self._bank.groups.items()
        }
        self._seconds = {name: round(amount, 2) for name, amount in seconds.items() if amount >= _LEAST_SECONDS}
        names = list(self._seconds)
        self._parts = [names[start : start + _SPEAKERS_A_PART] for start in range(0, len(names), _SPEAKERS_A_PART)]

    def work(self) -> Work:
        parts = [self._product.part(number, partial(self._write, number)) for number in range(len(self._parts))]
        return Work(self._product, parts, self._finish)

    def _write(self, number: int) -> None:
        from eend_flex.networks.hardware import keep_freed_memory

        keep_freed_memory()
        voices = {name: found for name in self._parts[number] if (found := _listen(self._bank, name)) is not None}
        with replacing(self._product.folder / ".parts" / f"{number}.npz") as scratch:
            np.savez(scratch, names=list(voices), embeddings=list(voices.values()))

    def _finish(self) -> None:
        voices: dict[str, np.ndarray] = {}
        for number in range(len(self._parts)):
            with np.load(self._product.folder / ".parts" / f"{number}.npz") as part:
                voices |= zip(part["names"].tolist(), part["embeddings"], strict=True)
        if not voices:
            raise InputError(f"{self._bank.folder}: no speaker has {_LEAST_SECONDS} s of speech in one voice")
        write_voices(self._product.folder, {name: self._seconds[name] for name in voices}, np.stack([*voices.values()]))
        log.info(
            "voices: %d speakers; left out %d with under %g s of speech, and %d who seem to be two people",
            *(len(voices), len(self._bank.groups) - len(self._seconds)),
            *(_LEAST_SECONDS, len(self._seconds) - len(voices)),
        )


def listen(experiment: Experiment) -> list[Work]:
    if not any(settings.casting for settings in experiment.config.simulated_sets().values()):
        return []
    return [_TableMaker(experiment).work()]
