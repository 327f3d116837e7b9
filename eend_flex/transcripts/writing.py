"""The forms of a labelled transcript."""

import json
import logging
from itertools import pairwise
from typing import Any

from eend_flex.formats.subtitles import format_srt, format_vtt, one_line
from eend_flex.transcripts.cues import Cue, Transcript
from eend_flex.transcripts.cutting import by_turn, captions_of
from eend_flex.transcripts.whisper import WORD_LISTS

log = logging.getLogger(__name__)

FORMATS = ("txt", "json", "srt", "vtt")
_UNKNOWN = "(unknown)"


def _words(cue: Cue) -> list[dict[str, Any]]:
    return [word.fields | {"speaker": word.speaker} for word in cue.words]


def _segment(cue: Cue) -> dict[str, Any]:
    return (
        cue.fields | ({"words": _words(cue)} if cue.words else {}) | {"speaker": cue.speaker, "speakers": cue.speakers}
    )


def to_document(transcript: Transcript) -> dict[str, Any]:
    """Whisper's layout with all that the input held, but for the voices of WhisperX's own speakers."""
    cues = transcript.cues
    document = {key: value for key, value in transcript.fields.items() if key != "speaker_embeddings"}
    document |= {key: [word for cue in cues for word in _words(cue)] for key in WORD_LISTS if document.get(key)}
    turns = [turn._asdict() for turn in by_turn(captions_of(cues))]
    return document | {"segments": [_segment(cue) for cue in cues], "turns": turns}


def format_transcript(transcript: Transcript, kind: str) -> str:
    if kind == "json":
        return json.dumps(to_document(transcript), ensure_ascii=False) + "\n"
    captions = captions_of(transcript.cues)
    if kind == "txt":
        return "".join(f"{one_line(turn.speaker or _UNKNOWN)}: {turn.text}\n" for turn in by_turn(captions))
    if back := next((later for earlier, later in pairwise(captions) if later.start < earlier.start), None):
        log.warning(
            "%s: goes back in time, to %.3f s; its order is kept, which some players refuse",
            transcript.source,
            back.start,
        )
    return format_srt(captions) if kind == "srt" else format_vtt(captions)
