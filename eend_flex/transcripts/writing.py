"""The forms of a labelled transcript. Cues are cut where the speaker changes, and none of their text is lost."""

import json
import logging
import re
from difflib import SequenceMatcher
from itertools import accumulate, groupby, pairwise
from typing import Any

from eend_flex.formats.subtitles import Caption, format_srt, format_vtt
from eend_flex.formats.text import one_line
from eend_flex.transcripts.cues import Cue, Transcript, extent
from eend_flex.transcripts.whisper import WORD_LISTS

_UNSPACED = "\u0e00-\u0eff\u2e80-\u9fff"  # Thai, Lao, Chinese and Japanese are compared sign by sign
_TOKEN = re.compile(rf"[{_UNSPACED}]|[^\s{_UNSPACED}]+")


log = logging.getLogger(__name__)

FORMATS = ("txt", "json", "srt", "vtt")
_UNKNOWN = "(unknown)"


def _bare(token: str) -> str:
    return re.sub(r"\W", "", token).casefold()


def _places(cue: Cue) -> dict[int, int]:
    """Where each word, by its index, starts in the text. Where the two disagree, a word may have no place."""
    words = ["".join(word.text.split()) for word in cue.words]
    places = [place for place, sign in enumerate(cue.text) if not sign.isspace()]
    if "".join(words) == "".join(cue.text.split()):
        counts = list(accumulate(map(len, words), initial=0))
        return {index: places[counts[index]] for index, word in enumerate(words) if word}
    said = [(index, token) for index, word in enumerate(words) for token in _TOKEN.findall(word)]
    written = list(_TOKEN.finditer(cue.text))
    matcher = SequenceMatcher(None, [_bare(t) for _, t in said], [_bare(t[0]) for t in written], autojunk=False)
    found: dict[int, int] = {}
    for _, first, last, low, high in matcher.get_opcodes():
        for (index, _), token in zip(said[first:last], written[low:high], strict=False):
            found.setdefault(index, token.start())
    return found


def _cut(cue: Cue) -> list[Caption]:
    if len({word.speaker for word in cue.words}) < 2:
        return [Caption(cue.speaker, *cue.span, cue.text.strip())]
    places = _places(cue)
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
            " ".join(one_line(caption.text) for caption in run),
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
