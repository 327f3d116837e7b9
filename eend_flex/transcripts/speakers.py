"""The rules that give each word and cue its speaker."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import groupby

from eend_flex.formats.turns import Span, Turn, by_speaker, joined
from eend_flex.transcripts.cues import Cue, Word

REACH = 2.0  # seconds from a turn within which a word outside all turns still gets its speaker
_SHARE = 0.2  # of the speech in a cue with no word times, from which a second speaker is listed
_INSTANT = 0.001  # the length given to a word that has none


class _Floor:
    """Who speaks when. Times are compared to the microsecond, so that rounding breaks no tie."""

    def __init__(self, turns: Iterable[Turn]) -> None:
        self._spans = by_speaker(joined(turns))

    def _near(self, start: float, end: float) -> dict[str, list[Span]]:
        """Each speaker's turns that touch this time, with the speaker who began first leading."""
        near = {
            name: spans[bisect_left(spans, start, key=lambda s: s[1]) : bisect_right(spans, end, key=lambda s: s[0])]
            for name, spans in self._spans.items()
        }
        return {name: near[name] for name in sorted(filter(near.get, near), key=lambda name: near[name][0][0])}

    def seconds(self, span: Span) -> dict[str, float]:
        """How long each speaker talks in ``span``."""
        start, end = span[0], max(span[1], span[0] + _INSTANT)
        seconds = {
            name: round(sum(min(end, high) - max(start, low) for low, high in spans), 6)
            for name, spans in self._near(start, end).items()
        }
        return {name: time for name, time in seconds.items() if time > 0}

    def distances(self, span: Span) -> dict[str, float]:
        """How far from ``span`` each speaker within reach talks."""
        return {
            name: round(min(max(low - span[1], span[0] - high) for low, high in spans), 6)
            for name, spans in self._near(span[0] - REACH, span[1] + REACH).items()
        }


def _speaker(floor: _Floor, span: Span, in_cue: dict[str, float], previous: str | None) -> str | None:
    if seconds := floor.seconds(span):
        return max(seconds, key=lambda name: (seconds[name], name == previous, in_cue.get(name, 0)))
    distances = floor.distances(span)
    return min(distances, key=lambda name: (name not in in_cue, distances[name], name != previous), default=None)


def _untimed_speaker(floor: _Floor, before: Word | None, after: Word | None) -> str | None:
    """The speaker of a neighbour: of two, the one who talks more between them."""
    names = [word.speaker for word in (before, after) if word and word.speaker is not None]
    seconds = floor.seconds((before.span[1], after.span[0])) if before and before.span and after and after.span else {}
    return max(names, key=lambda name: seconds.get(name, 0), default=None)


def _label_words(floor: _Floor, words: list[Word], in_cue: dict[str, float]) -> None:
    previous = None
    for word in words:
        if word.span:
            word.speaker = previous = _speaker(floor, word.span, in_cue, previous)
    runs = [list(run) for _, run in groupby(words, lambda word: word.span is None)]
    for index, run in enumerate(runs):
        if run[0].span is None:
            before, after = (
                runs[index - 1][-1] if index else None,
                runs[index + 1][0] if index + 1 < len(runs) else None,
            )
            speaker = _untimed_speaker(floor, before, after)
            for word in run:
                word.speaker = speaker


def assign_speakers(cues: list[Cue], turns: Iterable[Turn]) -> None:
    """Fill in the speakers of ``cues`` and of their words."""
    floor = _Floor(turns)
    for cue in cues:
        in_cue = floor.seconds(cue.span)
        if cue.has_word_times:
            _label_words(floor, cue.words, in_cue)
            counts = Counter(word.speaker for word in cue.words if word.speaker is not None)
            cue.speakers = sorted(counts, key=lambda name: (-counts[name], -in_cue.get(name, 0)))
            continue
        least = _SHARE * sum(in_cue.values())
        others = [name for name in sorted(in_cue, key=lambda name: -in_cue[name]) if in_cue[name] >= least]
        main = _speaker(floor, cue.span, in_cue, None)
        cue.speakers = [] if main is None else list(dict.fromkeys([main, *others]))
        for word in cue.words:
            word.speaker = main
