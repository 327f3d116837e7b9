"""Labelling a transcript, for the command and for Python callers."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, overload

from eend_flex.errors import InputError
from eend_flex.formats.text import id_from_name
from eend_flex.formats.turns import Turn
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.reading import read_transcript
from eend_flex.transcripts.speakers import REACH, assign_speakers
from eend_flex.transcripts.turns import checked_turns, turns_from_rttm
from eend_flex.transcripts.whisper import from_result
from eend_flex.transcripts.writing import FORMATS, format_transcript, to_document

log = logging.getLogger(__name__)

_Transcript = str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any]
_Turns = str | os.PathLike[str] | Iterable[tuple[str, float, float]]


def label(transcript: Transcript, turns: list[Turn]) -> None:
    """Fill in the speakers, and warn of what is left in doubt."""
    assign_speakers(transcript.cues, turns)
    cues = [cue for cue in transcript.cues if cue.text.strip()]
    if not cues:
        log.warning("%s: holds no words", transcript.source)
    unknown = [cue for cue in cues if cue.speaker is None or any(word.speaker is None for word in cue.words)]
    shared = [cue for cue in cues if cue.speakers[1:] and not cue.has_word_times]
    for found, doubt in (
        (unknown, f"have words more than {REACH:g} s from any turn, which get no speaker"),
        (shared, "span several speakers but have no word times, so each goes whole to its main speaker"),
    ):
        if found:
            first = found[0].span[0]
            log.warning(
                "%s: %d of %d cues %s (the first at %.1f s)", transcript.source, len(found), len(cues), doubt, first
            )


@overload
def label_transcript(
    transcript: _Transcript, turns: _Turns, *, format: None = None, recording: str | None = None
) -> dict[str, Any]: ...
@overload
def label_transcript(transcript: _Transcript, turns: _Turns, *, format: str, recording: str | None = None) -> str: ...
def label_transcript(
    transcript: _Transcript, turns: _Turns, *, format: str | None = None, recording: str | None = None
) -> dict[str, Any] | str:
    """Give each word or cue of a transcript its speaker, as `eend-flex label` does.

    ``transcript`` is the path of a JSON, SRT, WebVTT or CTM file, the result of Whisper or WhisperX, or
    faster-whisper's segments; it is not changed. ``turns`` is what `Diarizer.diarize` returns, or the path of an RTTM
    file. ``recording`` picks one recording where a CTM or RTTM file holds several.

    The result is the command's JSON as a dictionary, or its text if ``format`` is txt, json, srt or vtt.
    """
    if format is not None and format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {format!r:.40}")
    recording = None if recording is None else id_from_name(str(recording))
    if isinstance(transcript, str | os.PathLike):
        read = read_transcript(Path(os.fsdecode(transcript)), recording)
    else:
        read = from_result(transcript, "transcript")
    if isinstance(turns, str | os.PathLike):
        label(read, turns_from_rttm(Path(os.fsdecode(turns)), read, recording))
    else:
        label(read, checked_turns(turns))
    return to_document(read) if format is None else format_transcript(read, format)
