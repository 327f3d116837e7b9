"""Labelling a transcript, for the command and for Python callers: from a file and some turns to the result."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, overload

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.annotations import read_rttm
from eend_flex.formats.text import id_from_name, listed, matched_ids, one_line, read_text
from eend_flex.formats.turns import Turn
from eend_flex.transcripts.ctm import has_ctm_line, parse_ctm
from eend_flex.transcripts.cues import Transcript
from eend_flex.transcripts.speakers import REACH, assign_speakers
from eend_flex.transcripts.subtitles import has_timing, parse_subtitles
from eend_flex.transcripts.whisper import from_result, parse_json
from eend_flex.transcripts.writing import check_format, format_transcript, to_document

log = logging.getLogger(__name__)

_Transcript = str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any]
_Turns = str | os.PathLike[str] | Iterable[tuple[str, float, float]]


def turns_from_rttm(path: Path, transcript: Transcript, recording: str | None) -> list[Turn]:
    """An id that is given, or that the transcript states, must be there. A file's name only picks among several."""
    turns, wanted = read_rttm(path), recording or transcript.recording
    if not turns or (len(turns) == 1 and wanted is None):
        return next(iter(turns.values()), [])
    name = wanted or id_from_name(Path(transcript.source).stem)
    name = matched_ids([name], turns).get(name, name)
    if name not in turns:
        problem = f"has no recording '{name}'" if wanted else "holds several recordings"
        raise InputError(f"{path}: {problem}; pick one of {listed(turns)} with --recording")
    return turns[name]


def checked_turns(turns: Any) -> list[Turn]:
    if not isinstance(turns, Iterable):
        raise InputError(f"turns: expected a list of turns or the path of an RTTM file, not {type(turns).__name__}")
    checked = []
    for turn in turns:
        try:
            speaker, start, end = turn
            is_good = isinstance(speaker, str) and one_line(speaker) and 0 <= start <= end <= limits.MAX_SECONDS
        except (TypeError, ValueError):
            is_good = False
        if not is_good:
            raise InputError(f"turns: expected a name, then a start and an end in seconds, but found {turn!r:.80}")
        checked.append(Turn(speaker, float(start), float(end)))
    return checked


def read_transcript(path: Path, recording: str | None = None) -> Transcript:
    text, source, suffix = read_text(path), str(path), path.suffix.lower()
    start = text.lstrip()
    if not start and suffix not in (".srt", ".ctm"):  # only these have nothing to write for silence
        raise InputError(f"{path}: is empty")
    if start.startswith("WEBVTT"):
        return parse_subtitles(text, source, is_vtt=True)
    if re.match(r"\{|\[\s*([\[\]{]|$)", start):
        return parse_json(text, source)
    if has_timing(start) or suffix in (".srt", ".vtt"):
        return parse_subtitles(text, source, is_vtt=suffix == ".vtt")
    if suffix in (".json", ".jsonl"):
        return parse_json(text, source)
    if suffix == ".ctm" or (suffix not in (".rttm", ".stm", ".tsv") and has_ctm_line(text)):
        return parse_ctm(text, path, recording)
    raise InputError(f"{path}: is not a transcript with times; give Whisper's JSON, SRT, WebVTT or CTM")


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
    check_format(format)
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
