"""Scoring a set of recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.text import matched_ids
from eend_flex.formats.turns import Span, Turn, speech_spans
from eend_flex.scoring.metrics import Score, pooled, score_recording

Turns = Mapping[str, Sequence[Turn]]
_ALL_MISSED = "not in the hypothesis, so all missed"


@dataclass(frozen=True)
class Scores:
    files: dict[str, Score]
    conventions: list[str]
    unmatched: dict[str, list[str]]  # what happened -> the recordings that it happened to

    @property
    def total(self) -> Score:
        return pooled(self.files.values())

    @property
    def covers_any(self) -> bool:
        """Whether the system has output for some recording of the reference."""
        return len(self.unmatched.get(_ALL_MISSED, ())) < sum(
            score.reference_speakers > 0 for score in self.files.values()
        )

    def warnings(self) -> list[str]:
        return [
            f"{len(names)} recording{'s' * (len(names) > 1)} {what}: {' '.join(names)}"
            for what, names in self.unmatched.items()
        ]


def aligned(systems: Mapping[str, Scores]) -> dict[str, list[Score]]:
    """Over the same recordings. One with no reference speech is scored only for a system that speaks in it."""
    names = sorted({name for scores in systems.values() for name in scores.files})
    nothing = Score(counted_right=1, recordings=1)
    return {system: [scores.files.get(name, nothing) for name in names] for system, scores in systems.items()}


def check_collar(collar: float) -> None:
    if not 0 <= collar <= limits.MAX_SECONDS:
        raise InputError(f"the collar must be zero or more seconds, not {collar}")


def _regions(uem: Mapping[str, Sequence[Span]], known: set[str]) -> dict[str, list[Span]]:
    """NIST's tools let a UEM name the audio file, so `call.sph` stands for `call` unless it is an id itself."""
    regions: dict[str, list[Span]] = {}
    matches = matched_ids(uem, known)
    for name, spans in uem.items():
        stem = PurePosixPath(name).stem
        regions.setdefault(matches.get(name, stem if name not in known and stem in known else name), []).extend(spans)
    return regions


def score_set(
    reference: Turns, system: Turns, uem: Mapping[str, Sequence[Span]] | None, collar: float, skip_overlap: bool = False
) -> Scores:
    """Score every recording of the reference, and those in which only the system speaks if the UEM lists them."""
    check_collar(collar)
    matches = {
        name: match for name, match in matched_ids(system, reference).items() if not {name, match} <= set(uem or ())
    }
    system = {matches.get(name, name): turns for name, turns in system.items()}
    regions = _regions(uem or {}, reference.keys() | system.keys())
    silent = (regions.keys() & system.keys()) - reference.keys()
    files = {}
    for name in sorted(reference.keys() | silent):
        try:
            sides = reference.get(name, []), system.get(name, [])
            files[name] = score_recording(*sides, regions.get(name), collar, skip_overlap)
        except InputError as error:
            raise InputError(f"the recording '{name}' {error}") from None
    unmatched = {
        _ALL_MISSED: reference.keys() - system.keys(),
        "in the hypothesis but not in the reference, so not scored": system.keys() - files.keys(),
        "in the UEM and the hypothesis but not in the reference, so all false alarm": silent,
        "in the UEM but not in the reference, so not scored": regions.keys() - files.keys(),
        "named otherwise in the hypothesis, and matched": {f"{name}={match}" for name, match in matches.items()},
        "not in the UEM, so scored over the reference's span": set() if uem is None else reference.keys() - regions,
    }
    rules = conventions(collar, uem is not None, skip_overlap)
    return Scores(files, rules, {what: sorted(names) for what, names in unmatched.items() if names})


def collar_text(collar: float) -> str:
    return f"collar of {collar:g} s on each side of every reference boundary" if collar else "no collar"


def conventions(collar: float, has_uem: bool, skip_overlap: bool = False) -> list[str]:
    return [
        collar_text(collar),
        "overlap not scored" if skip_overlap else "overlap scored",
        "region from the UEM" if has_uem else "no UEM: region from the first reference start to the last end",
        "speakers paired before collars are removed",
        "channels ignored",
        "JER on 10 ms frames with no collar" + ", overlap included" * skip_overlap,
    ]


def one_speaker(reference: Turns) -> dict[str, list[Turn]]:
    """The trivial baseline: all reference speech, given to one speaker."""
    return {name: [Turn("all", *span) for span in speech_spans(turns)] for name, turns in reference.items()}
