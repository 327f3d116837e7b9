"""Oracle speech activity: where anybody speaks, from RTTM or labels."""

import logging
from collections.abc import Collection
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import LABEL_SUFFIXES, read_labels, read_rttm
from eend_flex.formats.folders import find_files
from eend_flex.formats.ids import matched_ids
from eend_flex.formats.speech_labels import speech_of
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Span, Turn, speech_spans

log = logging.getLogger(__name__)


class SpeechActivity:
    """An RTTM, one recording's labels, or a folder of RTTM files or of ``<recording>.lab``."""

    def __init__(self, path: Path, recordings: Collection[str]) -> None:
        self._path = path
        self._labels: dict[str, Path] = {}
        self._turns: dict[str, list[Turn]] = {}
        if path.is_dir():
            files = find_files(path)
            has_rttm = (path / "rttm").is_file() or any(file.suffix.lower() == ".rttm" for file in files)
            for suffix in (".lab",) if has_rttm else (".txt", ".lab"):
                self._labels |= {id_from_name(file.stem): file for file in files if file.suffix.lower() == suffix}
            if not self._labels or (has_rttm and not set(recordings) <= self._labels.keys()):
                self._turns = read_rttm(path)
        elif path.suffix.lower() in LABEL_SUFFIXES:
            if len(recordings) > 1:
                raise InputError(f"{path}: labels are for one recording; give RTTM, or a folder of ID.lab")
            self._labels = dict.fromkeys(recordings, path)
        else:
            self._turns = read_rttm(path)
        self._matches = matched_ids(recordings, self._labels | self._turns)

    def spans(self, recording: str) -> list[Span]:
        name = self._matches.get(recording, recording)
        if path := self._labels.get(name):
            if not (turns := read_labels(path, unnamed="")):
                raise InputError(f"{path}: holds no labels; for a recording with no speech, write one named 'silence'")
        elif name in self._turns:
            path, turns = self._path, self._turns[name]
        else:
            raise InputError(f"{self._path}: has no speech for the recording '{recording}'")
        if not speech_spans(turns):
            raise InputError(f"{path}: marks only points in time; give the start and the end of each stretch of speech")
        return speech_of(turns, path, are_speakers=name not in self._labels)


def check_times(spans: list[Span], duration: float, source: object, recording: str) -> None:
    """Refuse speech that cannot be in seconds of this recording, and note any that passes its end."""
    last = max((time for span in spans for time in span if time < float("inf")), default=0.0)
    past = f"{source}: reaches {last:g} s, but '{recording}' is {duration:.1f} s long"
    if last > 2 * duration + 1 or (spans and spans[0][0] >= duration):
        raise InputError(f"{past}; times must be seconds of this recording, not milliseconds, frames or samples")
    if last > duration + 1:
        log.warning("%s", past)
