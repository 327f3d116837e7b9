"""A transcript in memory, whatever file it came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from eend_flex.formats.turns import Span

UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u2e80-\u9fff\uff00-\uff65"  # Thai, Lao, Burmese, Chinese and Japanese
EARLIEST = -1.0  # aligners put a first word a little before zero, and anything after this is taken for zero

_NO_SPACE = re.compile(f"(?<=[{UNSPACED}])\0(?=[{UNSPACED}])")
_SENTENCE_END = re.compile(r"[.?!…。\uff1f\uff01؟।][\"'”\u2019»」)\]]*\s*$")
_TOUCHING = 0.1  # seconds; subtitles often lie a video frame or two apart
_PAUSE = 1.0  # seconds between loose words that start a new cue
_LONGEST, _WIDEST = 7.0, 84  # seconds and characters of a cue made of loose words: a subtitle of two lines


@dataclass
class Word:
    """``fields`` is the word as the JSON output shows it, less its speaker."""

    text: str
    span: Span | None
    fields: dict[str, Any]
    speaker: str | None = None

    @classmethod
    def of(cls, text: str, span: Span | None, **more: Any) -> "Word":
        return cls(text, span, {"word": text} | ({"start": span[0], "end": span[1]} if span else {}) | more)


@dataclass
class Cue:
    """A subtitle, or a segment of Whisper's. ``speakers`` has the main speaker first."""

    text: str
    span: Span
    words: list[Word]
    fields: dict[str, Any]
    speakers: list[str] = field(default_factory=list)
    is_open: bool = False  # it has no end, and lasts as long as anybody speaks

    @classmethod
    def of(cls, text: str, span: Span, words: list[Word]) -> "Cue":
        return cls(text, span, words, {"start": span[0], "end": span[1], "text": text})

    @property
    def speaker(self) -> str | None:
        return self.speakers[0] if self.speakers else None

    @property
    def has_word_times(self) -> bool:
        return any(word.span for word in self.words)


@dataclass
class Transcript:
    """``source`` names it in messages. Only CTM says which ``recording`` it is of."""

    source: str
    cues: list[Cue]
    fields: dict[str, Any] = field(default_factory=dict)
    recording: str | None = None


def extent(words: list[Word]) -> Span | None:
    """From the first time of these words to the last."""
    spans = [word.span for word in words if word.span]
    return (min(start for start, _ in spans), max(end for _, end in spans)) if spans else None


def touches(earlier: Span, later: Span) -> bool:
    return abs(later[0] - earlier[1]) <= _TOUCHING


def ends_sentence(text: str) -> bool:
    return _SENTENCE_END.search(text[-20:]) is not None


def spaced(parts: Iterable[str]) -> str:
    """With a space between them, in the scripts that have spaces."""
    return _NO_SPACE.sub("", "\0".join(parts)).replace("\0", " ")


def text_of(words: list[Word]) -> str:
    """Whisper's words bring their own spaces, and other tools' do not."""
    parts = [word.text for word in words]
    return "".join(parts) if any(part[:1].isspace() for part in parts) else spaced(parts)


def grouped(words: list[Word]) -> list[Cue]:
    """Loose words, at least one of them with a time, as cues that are short enough for subtitles."""
    groups: list[list[Word]] = [[]]
    for word in words:
        if word.span and (span := extent(groups[-1])):
            follows = span[0] <= word.span[0] < span[1] + _PAUSE
            if not follows or word.span[1] - span[0] > _LONGEST or len(text_of([*groups[-1], word])) > _WIDEST:
                groups.append([])
        groups[-1].append(word)
    return [Cue.of(text_of(group), span, group) for group in groups if (span := extent(group))]
