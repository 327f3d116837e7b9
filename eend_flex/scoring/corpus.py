"""Scoring a set of recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.turns import Span, Turn, speech_spans
from eend_flex.scoring.metrics import Score, pooled, score_recording

Turns = Mapping[str, Sequence[Turn]]


@dataclass(frozen=True)
class Scores:
    files: dict[str, Score]
    conventions: list[str]
    unmatched: dict[str, list[str]]  # what happened -> the recordings that it happened to

    @property
    def total(self) -> Score:
        return pooled(self.files.values())


def check_collar(collar: float) -> None:
    if not 0 <= collar <= limits.MAX_SECONDS:
        raise InputError(f"the collar must be zero or more seconds, not {collar}")


def score_set(reference: Turns, system: Turns, uem: Mapping[str, Sequence[Span]] | None, collar: float) -> Scores:
    """Score every recording of the reference. One that is given no turns counts if the UEM gives it a region."""
    check_collar(collar)
    # NIST's tools let a UEM name the audio file, so `call.sph` stands for `call` unless it is an id itself.
    regions = {
        name if name in reference or PurePosixPath(name).stem not in reference else PurePosixPath(name).stem: spans
        for name, spans in (uem or {}).items()
    }
    files = {}
    for name in sorted(reference):
        try:
            files[name] = score_recording(reference[name], system.get(name, []), regions.get(name), collar)
        except InputError as error:
            raise InputError(f"the recording '{name}' {error}") from None
    unmatched = {
        "not in the hypothesis, so all missed": reference.keys() - system.keys(),
        "in the hypothesis but not in the reference, so not scored": system.keys() - reference.keys(),
        "in the UEM but not in the reference, so not scored": regions.keys() - reference.keys(),
        "not in the UEM, so scored over the reference's span": set() if uem is None else reference.keys() - regions,
    }
    return Scores(files, conventions(collar, uem is not None), {k: sorted(v) for k, v in unmatched.items() if v})


def conventions(collar: float, has_uem: bool) -> list[str]:
    return [
        f"collar of {collar:g} s on each side of every reference boundary" if collar else "no collar",
        "overlap scored",
        "region from the UEM" if has_uem else "no UEM: region from the first reference start to the last end",
        "speakers paired before collars are removed",
        "channels ignored",
        "JER on 10 ms frames with no collar",
    ]


def one_speaker(reference: Turns) -> dict[str, list[Turn]]:
    """The trivial baseline: all reference speech, given to one speaker."""
    return {name: [Turn("all", *span) for span in speech_spans(turns)] for name, turns in reference.items()}
