"""Which labels stand for speech, and which for other sounds."""

import logging
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.ids import listed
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
