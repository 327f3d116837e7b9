"""Reading CTM: recording, channel, start, duration, word, and perhaps a confidence and more."""

import re
from itertools import groupby
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.text import Row, listed, matched_ids
from eend_flex.transcripts.cues import EARLIEST, Transcript, Word, extent, grouped

_LINE = re.compile(r"(?m)^[ \t]*\S+[ \t]+\S+[ \t]+-?[\d.,]+[ \t]+[\d.,]+[ \t]+\S")
_CONFIDENCE = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")


def has_ctm_line(text: str) -> bool:
    return _LINE.search(text, 0, 10_000) is not None


def _word(row: Row) -> Word:
    row.expect("recording, channel, start, duration, word and perhaps a confidence", 5, 6, 7, 8)
    text, confidence = row.fields[4], row.fields[5] if row.fields[5:] else "NA"
    if text.upper() == "<ALT_BEGIN>":
        raise row.error("alternative words (<ALT_BEGIN>) are not read; keep one of them")
    more: dict[str, object] = {"channel": row.fields[1]}
    if _CONFIDENCE.fullmatch(confidence) and len(confidence) < 100:
        more["confidence"] = float(confidence.replace(",", "."))
    elif confidence.strip("<>").upper() not in ("NA", "N/A", "NAN", "-NAN"):
        raise row.error(f"'{confidence[:40]}' is not a confidence; a word cannot hold a space")
    if row.fields[2:4] == ["*", "*"]:
        return Word.of(text, None, **more)
    start = row.seconds(2, "start", EARLIEST)
    return Word.of(text, (max(start, 0.0), max(round(start + row.seconds(3, "duration"), 9), 0.0)), **more)


def parse_ctm(text: str, path: Path, recording: str | None) -> Transcript:
    """Of several recordings, ``recording`` picks one. Lines are split at white space only: quotes belong to words."""
    words: dict[str, list[Word]] = {}
    has_points = re.search(r"\s\d+\.\d+\s", text) is not None
    for number, line in enumerate(text.split("\n"), 1):
        row = Row(path, number, line, re.findall(r"[^ \t]+", line.strip()), has_points)
        if row.fields and row.fields[0][0] not in "#;":
            words.setdefault(row.id(0), []).append(_word(row))
    if len(words) > 1:
        name = recording and matched_ids([recording], words).get(recording, recording)
        if name not in words:
            problem = "holds several recordings" if name is None else f"has no recording '{name}'"
            raise InputError(f"{path}: {problem}; pick one of {listed(words)} with --recording")
        words = {name: words[name]}
    transcript = Transcript(str(path), [], recording=next(iter(words), None))
    for _, run in groupby(next(iter(words.values()), []), lambda word: word.fields["channel"]):
        if not extent(channel := list(run)):
            raise InputError(f"{path}: '{channel[0].text}' and the words next to it on its channel have no times")
        transcript.cues += grouped(channel)
    return transcript
