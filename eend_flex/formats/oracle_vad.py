"""Oracle speech activity: where anybody speaks, from RTTM or labels."""

import logging
from collections.abc import Collection
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.annotations import LABEL_SUFFIXES, read_labels, read_rttm
from eend_flex.formats.files import find_files
from eend_flex.formats.text import id_from_name, listed, matched_ids
from eend_flex.formats.turns import Span, Turn, speech_spans

log = logging.getLogger(__name__)

_SPEECH = {"speech", "voice", "talk", "male", "female", "overlap"}
_NOT_SPEECH = {
    *("sil", "silence", "silent", "pause", "pau", "nonspeech", "nospeech", "notspeech", "noenergy", "nsn"),
    *("music", "jingle", "noise", "background", "applause", "laughter", "laugh", "laughs", "cough", "breath"),
    *("beep", "tone", "dtmf", "ring", "ringing", "click", "static", "backgroundnoise", "backgroundmusic", "holdmusic"),
}


def _word(label: str) -> str:
    """`[Non-speech]` and `music_2` are `nonspeech` and `music`."""
    return "".join(filter(str.isalpha, label.lower()))


def speech_of(turns: list[Turn], path: Path, are_speakers: bool) -> list[Span]:
    """A label that is no known sound is somebody's name or words, unless the file names kinds of sound."""
    labels = sorted({turn.speaker for turn in turns})
    sounds = [label for label in labels if _word(label) in _NOT_SPEECH]
    unknown = [label for label in labels if label and label not in sounds and _word(label) not in _SPEECH]
    if unknown and not are_speakers:
        if "speech" in map(_word, labels):
            raise InputError(
                f"{path}: beside 'speech', the label '{unknown[0]}' may or may not be speech; "
                "rename it to 'speech' or 'nonspeech'"
            )
        log.warning("%s: these labels are taken for speech: %s", path, listed(unknown))
    if sounds:
        log.warning("%s: these labels are not taken for speech: %s", path, listed(sounds))
    return speech_spans(turn for turn in turns if turn.speaker not in sounds)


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
