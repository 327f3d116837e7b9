"""The row that measures known speakers, on the annotated recordings of a folder that have two to four voices.

A voice is enrolled with 15 s of its single speech from other recordings, so the references must call one person by
one name throughout. Whoever has under 10 s there stays a stranger.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from eend_flex.backends.loading import open_model
from eend_flex.bench.timing import Figures
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import read_audio, write_wav
from eend_flex.formats.audio.sources import AudioSource
from eend_flex.formats.datadir import read_annotated
from eend_flex.formats.turns import Span, Turn, by_speaker, cropped, speech_spans, union
from eend_flex.inference.diarizer import Diarizer
from eend_flex.scoring.metrics import pooled, score_recording
from eend_flex.simulation.vad import cut
from eend_flex.streaming.enrolment import enrolment_from, speech_of
from eend_flex.streaming.sweep import MemoizedFront

_SECONDS, _LEAST_SECONDS = 15, 10
_ABSENT = 2
_COLLAR = 0.25
_RATE = 16000

Sample = tuple[tuple[str, tuple[Span, ...]], ...]  # recordings, each with the spans that are taken from it


def _outside(spans: Iterable[Span]) -> list[Span]:
    edges = [0.0, *np.ravel(union(spans)).tolist(), np.inf]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _seconds(turns: Iterable[Turn]) -> float:
    return sum(turn.end - turn.start for turn in turns)


def sample_of(person: str, references: dict[str, list[Turn]], without: str) -> Sample:
    """Turns of a second or more that nobody talks over, from the recordings that have the most of them."""
    alone = {}
    for name, turns in references.items():
        own = [turn for turn in turns if turn.speaker == person and name != without]
        free = _outside(speech_spans(turn for turn in turns if turn.speaker != person)) if own else []
        alone[name] = [turn for turn in cropped(own, free) if turn.end - turn.start >= 1]
    taken, left = defaultdict(list), float(_SECONDS)
    for name in sorted(alone, key=lambda name: -_seconds(alone[name])):
        for _, start, end in alone[name]:
            if left >= 1:
                taken[name].append((start, min(end, start + left)))
                left -= end - start
    return tuple((name, tuple(spans)) for name, spans in taken.items()) if left <= _SECONDS - _LEAST_SECONDS else ()


def named_seconds(reference: list[Turn], output: list[Turn], enrolled: list[str]) -> np.ndarray:
    """Outside the collars: enrolled speech with its name, all enrolled speech, output for the absent, all speech."""
    scored = _outside((time - _COLLAR, time + _COLLAR) for turn in reference for time in turn[1:])
    present, reference, output = by_speaker(reference), cropped(reference, scored), cropped(output, scored)
    theirs, found = [turn for turn in reference if turn.speaker in enrolled], by_speaker(output)
    right = sum(_seconds(cropped([turn], found.get(turn.speaker, []))) for turn in theirs)
    absent = _seconds(turn for turn in output if turn.speaker in enrolled and turn.speaker not in present)
    return np.array([right, _seconds(theirs), absent, _seconds(reference)])


def names(scratch: Path, quick: bool, given: tuple[Path, Path | None, Path | None]) -> Figures:
    folder, model, encoder = given
    data, (own, decoding) = read_annotated(folder), open_model(model, encoder, {})
    references, backend = data.turns or {}, MemoizedFront(own)

    @cache
    def speech(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        paths = [scratch / f"{number}.wav" for number in range(len(sample))]
        for path, (name, spans) in zip(paths, sample, strict=True):
            samples = read_audio(data.audio[name], _RATE)
            write_wav(path, np.concatenate([cut(samples, _RATE, span) for span in spans]), _RATE)
        return speech_of(backend, decoding, [AudioSource(path) for path in paths])

    everyone = sorted({turn.speaker for turns in references.values() for turn in turns})
    chosen = [name for name, turns in sorted(references.items()) if 2 <= len(by_speaker(turns)) <= 4]
    scores, seconds, rng, recordings = defaultdict(list), defaultdict(list), np.random.default_rng(0), 0
    for name in chosen:
        reference = references[name]
        samples = {person: sample for person in everyone if (sample := sample_of(person, references, name))}
        present = [person for person in by_speaker(reference) if person in samples]
        absent = rng.permutation([person for person in samples if person not in present])[:_ABSENT].tolist()
        if not present or len(absent) < _ABSENT or (quick and recordings):
            continue
        audio, regions = read_audio(data.audio[name], _RATE), (data.uem or {}).get(name)
        if quick:
            audio, regions, reference = audio[: 10 * _RATE], [(0, 10)], cropped(reference, [(0, 10)])
        recordings += 1
        backend.results.clear()
        cases = {"nobody": [], "present": present, "with_absent": present + absent, "only_absent": absent}
        for case, people in cases.items():
            enrolment = (
                enrolment_from(backend, {one: speech(samples[one]) for one in sorted(people)}) if people else None
            )
            for mode in ("online", "refine"):
                output = Diarizer(backend, decoding, enrolment).diarize(audio, _RATE, online=mode == "online")
                scores[mode, case].append(score_recording(reference, output, regions, _COLLAR))
                seconds[mode, case].append(named_seconds(reference, output, people))
    if not recordings:
        raise InputError(f"{folder}: no recording has two to four speakers who are also heard in other recordings")
    figures: Figures = {"recordings": recordings}
    for mode, case in sorted(scores, key=lambda key: key[0]):
        right, enrolled, absent_seconds, total = np.sum(seconds[mode, case], axis=0).tolist()
        row = figures[f"{mode}_{case}"] = {"der": pooled(scores[mode, case]).der}
        row |= {"right_name": 100 * right / enrolled} if enrolled else {}
        row |= {"to_absent": 100 * absent_seconds / total} if "absent" in case else {}
    return figures
