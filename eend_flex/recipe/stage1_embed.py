"""The end of stage 1: CAM++ embeds every speaker, for the voice table."""

import logging
from functools import partial

import numpy as np
import soxr

from eend_flex.errors import InputError
from eend_flex.features import kaldi
from eend_flex.formats.bank import Bank
from eend_flex.formats.files import replacing
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Work
from eend_flex.simulation.casting import SPEEDS, write_voices

log = logging.getLogger(__name__)

_SPEAKERS_A_PART = 100
_LEAST_SECONDS = 2.5
_SCRAP_SECONDS = 0.8
_SCRAPS = (5, 8)  # in an excerpt; the second for a speaker who has more than _LONG_SECONDS
_LONG_SECONDS = 45
_STEPS = 40  # of 10 ms; lengths are multiples of this
_ONE_PERSON = 0.3  # a speaker whose first and second halves are less alike is left out


def _scraps(speech: np.ndarray, size: int, count: int, phase: float) -> np.ndarray:
    """``count`` scraps at even steps, joined: they hold more of a speaker's moods than one excerpt as long."""
    if len(speech) <= size * count:
        return speech
    starts = (np.arange(count) * len(speech) / count + phase * (len(speech) / count - size)).astype(int)
    return np.concatenate([speech[start : start + size] for start in starts])


def _embed(bank: Bank, speaker: str) -> np.ndarray | None:
    """An embedding at each speed; none if the speaker seems to be two people."""
    from eend_flex.networks.campplus.encoder import teacher

    clips, size = bank.groups[speaker], round(_SCRAP_SECONDS * bank.rate)
    speech = np.concatenate([bank.read(clip) for clip in clips[:: max(1, len(clips) // 40)]])
    count = _SCRAPS[len(speech) > _LONG_SECONDS * bank.rate]
    excerpts = [(speech, 0.0, SPEEDS[0]), (speech, 1.0, SPEEDS[2])]
    excerpts += [(part, 0.5, 1.0) for part in np.array_split(speech, 1 + (len(speech) > 3 * size * count))]
    bands = []
    for part, phase, speed in excerpts:
        samples = soxr.resample(_scraps(part, size, count, phase), bank.rate * speed, kaldi.RATE)
        bands.append(kaldi.filterbanks_of(samples))
    batch = np.stack([some[: min(map(len, bands)) // _STEPS * _STEPS] for some in bands])
    statistics = teacher().window_statistics(batch)
    slow, fast, *halves = (teacher().embeddings(each, np.ones((1, len(each))))[0] for each in statistics)
    plain = np.sum(halves, axis=0)
    return np.stack([slow, plain / np.linalg.norm(plain), fast]) if halves[0] @ halves[-1] >= _ONE_PERSON else None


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
        from eend_flex.hardware.host import keep_freed_memory

        keep_freed_memory()
        voices = {name: found for name in self._parts[number] if (found := _embed(self._bank, name)) is not None}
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


def embed(experiment: Experiment) -> list[Work]:
    if not any(settings.casting for settings in experiment.config.simulated_sets().values()):
        return []
    return [_TableMaker(experiment).work()]
