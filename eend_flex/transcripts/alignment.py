"""Where the words lie in a text that may differ from them: in punctuation, or by somebody's corrections."""

import re
from itertools import accumulate, pairwise

from eend_flex.transcripts.cues import UNSPACED, Cue, Word

_TOKEN = re.compile(rf"[{UNSPACED}]|[^\s{UNSPACED}\-–—/]+[\-–—/]*")  # recognisers disagree on hyphens


def _bare(token: str) -> str:
    return re.sub(r"\W", "", token).casefold()


def places_in(text: str, words: list[Word]) -> dict[int, int]:
    """Where each word, by its index, starts in the text. Where the two disagree, a word may have no place."""
    letters = ["".join(word.text.split()) for word in words]
    if "".join(letters) == "".join(text.split()):
        places = [place for place, sign in enumerate(text) if not sign.isspace()]
        counts = list(accumulate(map(len, letters), initial=0))
        return {index: places[counts[index]] for index, word in enumerate(letters) if word}
    from rapidfuzz.distance import Levenshtein

    said = [(index, token) for index, word in enumerate(words) for token in _TOKEN.findall(word.text) if _bare(token)]
    written = [token for token in _TOKEN.finditer(text) if _bare(token[0])]
    found: dict[int, int] = {}
    for edit in Levenshtein.opcodes([_bare(token) for _, token in said], [_bare(token[0]) for token in written]):
        pairs = zip(said[edit.src_start : edit.src_end], written[edit.dest_start : edit.dest_end], strict=False)
        for (index, _), token in pairs:
            found.setdefault(index, token.start())
    return found


def as_written(text: str, words: list[Word]) -> list[str]:
    """Each word's part of the text, up to the next word. Together they are all of it."""
    places = places_in(text, words)
    edges = [0, *list(places.values())[1:], len(text)]
    parts = dict(zip(places or [0], (text[start:end] for start, end in pairwise(edges)), strict=True))
    return [parts.get(index, "") for index in range(len(words))]


def with_text(cues: list[Cue], text: str) -> list[Cue]:
    """Cues that were made of bare words, with the punctuation and the spelling of the whole ``text``."""
    parts = iter(as_written(text, [word for cue in cues for word in cue.words]))
    return [Cue.of("".join(next(parts) for _ in cue.words).rstrip(), cue.span, cue.words) for cue in cues]
