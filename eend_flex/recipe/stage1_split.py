"""Stage 1: split the speakers into training and validation. Memory does not grow with the number of segments."""

import contextlib
import heapq
import json
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import IO

from eend_flex.errors import InputError
from eend_flex.formats.bank import Bank
from eend_flex.formats.datadir import DataDir, write_data
from eend_flex.formats.files import replacing
from eend_flex.recipe.machinery.experiment import Experiment
from eend_flex.recipe.machinery.work import Work
from eend_flex.simulation.draw import kaldi_shuffle

Row = tuple[str, ...]

_ROWS_IN_MEMORY = 200_000
_ROWS_A_READ = 500
_SEGMENTS_WITHOUT_A_JOB = 200_000  # a few seconds


def _batches(rows: Iterable[Row], size: int) -> Iterator[list[Row]]:
    remaining = iter(rows)
    return iter(lambda: list(islice(remaining, size)), [])


def _read_back(file: IO[bytes]) -> Iterator[Row]:
    file.seek(0)
    with contextlib.suppress(EOFError):
        while True:
            yield from pickle.load(file)


def _sorted_on_disk(rows: Iterable[Row], folder: Path) -> Iterator[Row]:
    """By the first field, keeping the order among equals."""
    with contextlib.ExitStack() as stack:
        runs = []
        for run in _batches(rows, _ROWS_IN_MEMORY):
            runs.append(stack.enter_context(tempfile.TemporaryFile(dir=folder)))
            run.sort(key=itemgetter(0))
            for batch in _batches(run, _ROWS_A_READ):
                pickle.dump(batch, runs[-1])
            run.clear()
        yield from heapq.merge(*map(_read_back, runs), key=itemgetter(0))


@contextlib.contextmanager
def _table(path: Path) -> Iterator[IO[str]]:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        yield file


def _write_part(experiment: Experiment, speakers: set[str], folder: Path) -> None:
    """A Kaldi data directory of these speakers' segments."""
    recordings, bank = DataDir({}), experiment.bank("speech").folder

    def segments() -> Iterator[Row]:
        for path in sorted(bank.glob("*.sources.json")):
            for corpus, name, speaker, start, end in json.loads(path.read_bytes())["segments"]:
                if speaker in speakers:
                    recording = f"{corpus}-{name}"
                    recordings.audio[recording] = experiment.data(corpus).audio[name]
                    utterance = f"{speaker}-{recording}-{round(start * 1000):08d}"
                    yield utterance, speaker, f"{recording} {start:.3f} {end:.3f}"

    def written(spans: IO[str], owners: IO[str]) -> Iterator[Row]:
        for _, same in groupby(_sorted_on_disk(segments(), folder), itemgetter(0)):
            *_, (utterance, speaker, span) = same  # a key is listed once
            spans.write(f"{utterance} {span}\n")
            owners.write(f"{utterance} {speaker}\n")
            yield speaker, utterance

    with _table(folder / "segments") as spans, _table(folder / "utt2spk") as owners, _table(folder / "spk2utt") as file:
        for speaker, rows in groupby(_sorted_on_disk(written(spans, owners), folder), itemgetter(0)):
            file.write(speaker)
            file.writelines(f" {utterance}" for _, utterance in rows)
            file.write("\n")
    write_data(folder, recordings)


def _write_split(experiment: Experiment) -> None:
    settings, folder = experiment.config.simulation, experiment.split().folder
    speakers = kaldi_shuffle(Bank(experiment.bank("speech").folder).groups, settings.split_seed)
    # Few voices still have to fill a validation mixture.
    most = settings.most_speakers()
    held = set(speakers[: max(int(len(speakers) * settings.valid_share), most)])
    if len(speakers) - len(held) < most:
        raise InputError(
            f"only {len(speakers)} speakers have usable speech, and mixtures of {most} need {most} for training "
            f"and {most} more for validation"
        )
    _write_part(experiment, set(speakers) - held, folder / "train")
    _write_part(experiment, held, folder / "valid")


def split(experiment: Experiment) -> list[Work]:
    if not experiment.config.simulated_sets():
        return []
    product = experiment.split()
    large = len(Bank(experiment.bank("speech").folder)) > _SEGMENTS_WITHOUT_A_JOB
    return [Work(product, finish=partial(_write_split, experiment), finish_in_job=large)]
