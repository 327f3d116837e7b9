"""Cutting labelled cues where the speaker changes. Only a cue's own text is cut, so none of it can be lost."""

import re
from difflib import SequenceMatcher
from itertools import accumulate, groupby

from eend_flex.formats.subtitles import Caption, one_line
from eend_flex.transcripts.cues import Cue, extent

_UNSPACED = "\u0e00-\u0eff\u2e80-\u9fff"  # Thai, Lao, Chinese and Japanese are compared sign by sign
_TOKEN = re.compile(rf"[{_UNSPACED}]|[^\s{_UNSPACED}]+")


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
