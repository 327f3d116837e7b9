"""Whisper's tokens, of which a word may take several. One that starts a word starts with a space."""

import re
from collections.abc import Iterable

from eend_flex.formats.turns import Span
from eend_flex.transcripts.cues import UNSPACED, Cue, Word, grouped, touches

_STARTS_WORD = re.compile(rf"\s|(?=\w)[{UNSPACED}]")


def words_of(tokens: Iterable[tuple[str, Span]]) -> list[Word]:
    """A word's time leaves out its punctuation, whose own often covers the pause that follows."""
    words: list[tuple[str, Span]] = []
    for text, span in tokens:
        if words and (not words[-1][0].strip() or not _STARTS_WORD.match(text)):
            before, (start, end) = words.pop()
            text, span = before + text, (start, max(end, span[1]) if re.search(r"\w", text) else end)
        words.append((text, span))
    return [Word.of(text, span) for text, span in words if text.strip()]


def rejoined(cues: list[Cue]) -> list[Cue]:
    """Whole words, where cues were cut at tokens, as by whisper.cpp's `--max-len`. Other cues stay as they are."""
    said = [cue for cue in cues if cue.text.strip()]
    starting = [bool(_STARTS_WORD.match(cue.text)) for cue in said]
    if len(said) < 2 or not starting[0] or sum(starting) < len(said) / 4 or any(cue.words for cue in said):
        return cues
    if all(len(cue.text.split()) == 1 and len(re.findall(f"[{UNSPACED}]", cue.text)) < 5 for cue in said):
        return grouped(words_of((cue.text, cue.span) for cue in cues))
    whole = said[:1]
    for cue, starts in zip(said[1:], starting[1:], strict=True):
        last = whole[-1]
        if not starts and touches(last.span, cue.span) and last.text[-1].isalpha() and not cue.text[0].isupper():
            whole[-1] = Cue.of(last.text + cue.text, (last.span[0], cue.span[1]), [])
        else:
            whole.append(cue)
    return whole if len(whole) < len(said) else cues
