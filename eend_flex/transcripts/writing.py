"""The forms of a labelled transcript. Cues are cut where the speaker changes, and none of their text is lost."""

import json
import logging
from itertools import groupby, pairwise
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.subtitles import Caption, format_srt, format_vtt
from eend_flex.formats.text import one_line
from eend_flex.transcripts.alignment import places_in
from eend_flex.transcripts.cues import Cue, Transcript, extent, spaced
from eend_flex.transcripts.whisper import WORD_LISTS

log = logging.getLogger(__name__)

FORMATS = ("txt", "json", "srt", "vtt")
_UNKNOWN = "(unknown)"


def _cut(cue: Cue) -> list[Caption]:
    if len({word.speaker for word in cue.words}) < 2:
        return [Caption(cue.speaker, *cue.span, cue.text.strip())]
    places = places_in(cue.text, cue.words)
    runs = [list(run) for _, run in groupby(places, lambda index: cue.words[index].speaker)]
    if len(runs) < 2:
        return [Caption(cue.speaker, *cue.span, cue.text.strip())]
    edges = [0, *(places[run[0]] for run in runs[1:]), len(cue.text)]
    captions: list[Caption] = []
    for number, run in enumerate(runs):
        last = captions[-1].end if captions else cue.span[0]
        start, end = extent(cue.words[run[0] : run[-1] + 1]) or (last, last)
        start = max(start, captions[-1].start) if captions else min(start, cue.span[0])
        end = max(start, end, cue.span[1] if run is runs[-1] else end)
        text = cue.text[edges[number] : edges[number + 1]].strip()
        captions.append(Caption(cue.words[run[0]].speaker, start, end, text))
    return captions


def captions_of(cues: list[Cue]) -> list[Caption]:
    """The cues that have text, each part with one speaker."""
    return [caption for cue in cues for caption in _cut(cue) if one_line(caption.text)]


def by_turn(captions: list[Caption]) -> list[Caption]:
    """All that a speaker says before the next one speaks, on one line."""
    runs = [list(run) for _, run in groupby(captions, lambda caption: caption.speaker)]
    return [
        Caption(
            run[0].speaker,
            min(caption.start for caption in run),
            max(caption.end for caption in run),
            spaced(one_line(caption.text) for caption in run),
        )
        for run in runs
    ]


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


def check_format(kind: object) -> None:
    if kind is not None and kind not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {kind!r:.40}")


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
