"""Stage 1: decode the training audio once, and keep the speech segments."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import read_audio
from eend_flex.formats.bank import Bank, write_index, write_part
from eend_flex.formats.files import write_json, write_text
from eend_flex.formats.turns import Turn
from eend_flex.recipe.config import MIXED_ROLES
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Work
from eend_flex.recipe.stage0_prepare import summarize
from eend_flex.simulation.vad import cut, pause_segments, speech_segments

_RECORDINGS_A_PART = 200
_UNREADABLE_SHARE = 0.1  # of a corpus; beyond this, something is wrong with it and not with a file
_PARTS_WITHOUT_A_JOB = 10  # the index is made in memory


class _BankMaker:
    def __init__(self, experiment: Experiment, role: str) -> None:
        self._experiment, self._role, self._rate = experiment, role, experiment.config.features.sample_rate
        self.product = experiment.bank(role)
        corpora = [] if self.product.is_done() else experiment.config.banked(role)
        self._recordings = [(corpus, name) for corpus in corpora for name in experiment.data(corpus).audio]
        self._starts = range(0, len(self._recordings), _RECORDINGS_A_PART)
        self._given: dict[tuple[str, str], list[Turn]] = defaultdict(list)  # a corpus's own segments
        for corpus in corpora if role == "speech" else ():
            data = experiment.data(corpus)
            for utterance, (name, start, end) in data.segments.items():
                self._given[corpus, name].append(Turn(data.speakers[utterance], start, end))

    def work(self) -> Work:
        parts = [self.product.part(number, partial(self._write, number)) for number in range(len(self._starts))]
        return Work(self.product, parts, self._finish, finish_in_job=len(parts) > _PARTS_WITHOUT_A_JOB)

    def _write(self, number: int) -> None:
        notes: dict[str, list] = {"skipped": [], "segments": [], "unreadable": []}
        write_part(self.product.folder, number, self._clips(self._starts[number], notes))
        write_json(self.product.folder / f"{number}.sources.json", notes)

    def _clips(self, first: int, notes: dict[str, list]) -> Iterator[tuple[str, np.ndarray]]:
        for corpus, name in self._recordings[first : first + _RECORDINGS_A_PART]:
            data = self._experiment.data(corpus)
            if self._role == "pauses" and data.segments:  # such a recording may hold several speakers
                continue
            try:
                samples = read_audio(data.audio[name], self._rate)
            except InputError as error:
                if self._role == "dev":
                    raise
                notes["skipped"].append(f"unreadable: {error}")
                notes["unreadable"].append(corpus)
                continue
            if self._role == "speech":
                turns = self._given.get((corpus, name), [])
                if not turns and name in data.speakers:  # of several folders, only some may have segments
                    spans = speech_segments(samples, self._rate, self._experiment.config.vad)
                    turns = [Turn(data.speakers[name], *span) for span in spans]
                clips = [(turn, clip) for turn in turns if (clip := cut(samples, self._rate, turn[1:])).any()]
                notes["segments"] += [(corpus, name, *turn) for turn, _ in clips]
                notes["skipped"] += [] if clips else [f"no speech segment: {name}"]
                yield from ((turn.speaker, clip) for turn, clip in clips)
            elif self._role == "pauses":
                spans = pause_segments(samples, self._rate, self._experiment.config.vad)
                yield from ((data.speakers[name], cut(samples, self._rate, span)) for span in spans)
            elif self._role == "dev" or samples.any():
                yield name, samples
            else:
                notes["skipped"].append(f"silent: {name}")

    def _corpus_of(self, line: str, number: int) -> str:
        """For a part whose notes do not say. A message starts with the line of the corpus's ``wav.scp``."""
        corpora = dict(self._recordings[self._starts[number] :][:_RECORDINGS_A_PART])
        return max(corpora, key=lambda name: f"{self._experiment.corpus(name).folder / 'wav.scp'}:" in line)

    def _check_readable(self, unreadable: dict[str, list[tuple[int, str]]]) -> None:
        """``unreadable`` has the part and the message of each such recording, by corpus."""
        sizes = Counter(corpus for corpus, _ in self._recordings)
        faulty = {name: found for name, found in unreadable.items() if len(found) > _UNREADABLE_SHARE * sizes[name]}
        for number in {number for found in faulty.values() for number, _ in found}:  # a rerun tries them again
            (self.product.folder / ".parts" / str(number)).unlink(missing_ok=True)
        if faulty:
            raise InputError(
                "\n".join(
                    f"{name}: {len(found)} of {sizes[name]} {self._role} recordings are {found[0][1]}"
                    for name, found in faulty.items()
                )
            )

    def _finish(self) -> None:
        folder, skipped, unreadable = self.product.folder, [], defaultdict(list)
        for number in range(len(self._starts)):
            notes = json.loads((folder / f"{number}.sources.json").read_bytes())
            skipped += notes["skipped"]
            lines = [line for line in notes["skipped"] if line.startswith("unreadable")]
            corpora = notes.get("unreadable") or [self._corpus_of(line, number) for line in lines]
            for corpus, line in zip(corpora, lines, strict=True):
                unreadable[corpus].append((number, line))
        write_text(folder / "skipped", "".join(f"{line}\n" for line in skipped))
        self._check_readable(unreadable)
        write_index(folder, len(self._starts), self._rate)
        bank = Bank(folder)
        if not len(bank) and self._role != "pauses":
            raise InputError(f"no {self._role} recording is usable; {folder / 'skipped'} says why")
        hours = sum(map(bank.length, range(len(bank)))) / self._rate / 3600
        summarize(self._role, folder, f"{len(bank)} clips, {hours:.2f} h")


def find_speech(experiment: Experiment) -> list[Work]:
    config = experiment.config
    roles = [*(MIXED_ROLES if config.simulated_sets() else ()), *(["dev"] if config.train.adapt else [])]
    roles = [role for role in roles if config.corpora_for(role)] + ["pauses"] * config.needs_pauses()
    return [_BankMaker(experiment, role).work() for role in roles]
