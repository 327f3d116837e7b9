"""A transcript in memory, whatever file it came from."""

from dataclasses import dataclass, field
from typing import Any

from eend_flex.formats.turns import Span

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


def text_of(words: list[Word]) -> str:
    """Whisper's words bring their own spaces, and other tools' do not."""
    return ("" if any(word.text[:1].isspace() for word in words) else " ").join(word.text for word in words)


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
