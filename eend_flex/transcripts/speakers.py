"""The rules that give each word and cue its speaker."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from eend_flex.formats.turns import Span, Turn, by_speaker, joined
from eend_flex.transcripts.alignment import as_written
from eend_flex.transcripts.cues import Cue, Word, ends_sentence

REACH = 2.0  # seconds from a turn within which a word outside all turns still gets its speaker
_SHARE = 0.2  # of the speech in a cue with no word times, from which a second speaker is listed
_STRETCHED, _SPOKEN = 1.0, 0.5  # seconds: a word that is longer than the first takes about the second to say
_REPLY_WORDS = 3
_FIT = 0.25  # intersection over union, from which a turn is taken to be a short reply's own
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

    def fits(self, span: Span) -> dict[str, float]:
        """How well a turn of each speaker coincides with ``span``, for those who have one that does."""
        fits = {
            name: max(
                (min(span[1], high) - max(span[0], low)) / (max(span[1], high) - min(span[0], low))
                for low, high in spans
            )
            for name, spans in self._near(*span).items()
        }
        return {name: round(fit, 6) for name, fit in fits.items() if fit >= _FIT}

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


def _sentences(cue: Cue) -> Iterator[tuple[list[tuple[Word, Span]], bool]]:
    """The words that have a time, and whether a full stop ends them."""
    timed: list[tuple[Word, Span]] = []
    for word, text in zip(cue.words, as_written(cue.text, cue.words), strict=True):
        timed += [(word, word.span)] if word.span else []
        if timed and ends_sentence(text):
            yield timed, True
            timed = []
    if timed:
        yield timed, False


def _as_spoken(spans: list[Span]) -> list[Span]:
    """Recognisers stretch a sentence's first word back over the pause before it, and its last over the one after."""
    if len(spans) < 2:
        return spans
    first, *inner, last = spans
    first = (first[1] - _SPOKEN, first[1]) if first[1] - first[0] > _STRETCHED else first
    return [first, *inner, (last[0], last[0] + _SPOKEN) if last[1] - last[0] > _STRETCHED else last]


def _replier(floor: _Floor, span: Span, words: int, has_stop: bool) -> str | None:
    """Whose turn a short reply is. Words with no full stop may be part of more, so there this only breaks a tie."""
    fits, seconds = floor.fits(span) if words <= _REPLY_WORDS else {}, floor.seconds(span)
    names = [name for name in fits if has_stop or seconds[name] == max(seconds.values())]
    return max(names, key=fits.__getitem__, default=None)


def _label_words(floor: _Floor, cue: Cue, in_cue: dict[str, float]) -> None:
    previous, words = None, cue.words
    for timed, has_stop in _sentences(cue):
        spans = _as_spoken([span for _, span in timed])
        whole = spans[0][0], max(end for _, end in spans)
        replier = _replier(floor, whole, len(timed), has_stop) if has_stop or len(timed) == 1 else None
        for (word, _), span in zip(timed, spans, strict=True):
            word.speaker = previous = replier or _speaker(floor, span, in_cue, previous)
        known = [word.speaker for word, _ in timed if word.speaker is not None]
        for index, (word, _) in enumerate(timed if has_stop and known else ()):  # one that strayed into a long pause
            word.speaker = word.speaker or (timed[index - 1][0].speaker if index else known[0])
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


def assign_speakers(cues: list[Cue], turns: list[Turn]) -> None:
    """Fill in the speakers of ``cues`` and of their words."""
    floor, end = _Floor(turns), max((turn.end for turn in turns), default=0.0)
    for cue in cues:
        if cue.is_open:
            cue.span = cue.span[0], max(cue.span[1], end)
        in_cue = floor.seconds(cue.span)
        if cue.has_word_times:
            _label_words(floor, cue, in_cue)
            counts = Counter(word.speaker for word in cue.words if word.speaker is not None)
            cue.speakers = sorted(counts, key=lambda name: (-counts[name], -in_cue.get(name, 0)))
            continue
        least = _SHARE * sum(in_cue.values())
        others = [name for name in sorted(in_cue, key=lambda name: -in_cue[name]) if in_cue[name] >= least]
        main = _replier(floor, cue.span, len(cue.text.split()), ends_sentence(cue.text))
        main = main or _speaker(floor, cue.span, in_cue, None)
        cue.speakers = [] if main is None else list(dict.fromkeys([main, *others]))
        for word in cue.words:
            word.speaker = main
