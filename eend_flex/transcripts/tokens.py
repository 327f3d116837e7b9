"""Whisper's tokens, of which a word may take several. One that starts a word starts with a space."""

import re
from collections.abc import Iterable

from eend_flex.formats.turns import Span
from eend_flex.transcripts.cues import UNSPACED, Cue, Word, ends_sentence, grouped, touches

_UNSPACED = re.compile(f"[{UNSPACED}]")
_IN_A_TOKEN = 4  # signs of a script with no spaces, at most


def _continues(word: str, token: str) -> bool:
    """Where a script has no spaces, each token but punctuation is a word."""
    is_unspaced = _UNSPACED.match(token) or _UNSPACED.match(word[-1:])
    return not word.strip() or not (token[:1].isspace() or (is_unspaced and re.search(r"\w", token)))


def words_of(tokens: Iterable[tuple[str, Span]]) -> list[Word]:
    """A word's time leaves out its punctuation, whose own often covers the pause that follows."""
    words: list[tuple[str, Span]] = []
    for text, span in tokens:
        if words and _continues(words[-1][0], text):
            before, (start, end) = words.pop()
            text, span = before + text, (start, max(end, span[1]) if re.search(r"\w", text) else end)
        words.append((text, span))
    return [Word.of(text, span) for text, span in words if text.strip()]


def rejoined(cues: list[Cue]) -> list[Cue]:
    """Whole words, where cues were cut at tokens, as by whisper.cpp's `--max-len`. Other cues stay as they are."""
    said = [cue for cue in cues if cue.text.strip()]
    spaced, signs = sum(cue.text[0] == " " for cue in said), [len(_UNSPACED.findall(cue.text)) for cue in said]
    if len(said) < 2 or any(cue.words for cue in said):
        return cues
    has_spaces = said[0].text[0] == " " and spaced > 1
    are_tokens = all(len(cue.text.split()) == 1 for cue in said) and max(signs) <= _IN_A_TOKEN
    if are_tokens and (has_spaces or sum(map(bool, signs)) > len(said) / 2):
        return grouped(words_of((cue.text, cue.span) for cue in cues))
    if not has_spaces or spaced < len(said) / 2:
        return cues
    whole = said[:1]
    for cue in said[1:]:
        last = whole[-1]
        is_within = not (ends_sentence(last.text) or cue.text[0].isupper())
        if is_within and _continues(last.text, cue.text) and touches(last.span, cue.span):
            whole[-1] = Cue.of(last.text + cue.text, (last.span[0], cue.span[1]), [])
        else:
            whole.append(cue)
    return whole if len(whole) < len(said) else cues
