"""Speaker turns and the time spans that they cover."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

Span = tuple[float, float]


class Turn(NamedTuple):
    """One speaker talking from ``start`` to ``end``, in seconds."""

    speaker: str
    start: float
    end: float


class DetailedTurns(list[Turn]):
    """A recording's turns, with the confidence of each, and the speakers' channels and embeddings."""

    confidences: list[float]
    channels: dict[str, int]  # where channels hold different talk
    embeddings: dict[str, list[float] | None] | None = None  # if they were asked for


def union(spans: Iterable[Span], bridge: float = 0.0) -> list[Span]:
    """Sorted, disjoint spans; those at most ``bridge`` seconds apart become one."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start - merged[-1][1] <= bridge + 1e-9:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        elif end > start:
            merged.append((start, end))
    return merged


def in_order(turns: Iterable[Turn]) -> list[Turn]:
    return sorted(turns, key=lambda turn: (turn.start, turn.speaker, turn.end))


def by_speaker(turns: Iterable[Turn]) -> dict[str, list[Span]]:
    """Each speaker's spans, with speakers in sorted order."""
    spans = defaultdict(list)
    for speaker, start, end in turns:
        spans[speaker].append((start, end))
    return dict(sorted(spans.items()))


def joined(turns: Iterable[Turn], bridge: float = 0.0) -> list[Turn]:
    """Join each speaker's turns where they touch, overlap or pause for at most ``bridge`` seconds."""
    return in_order(Turn(name, *span) for name, spans in by_speaker(turns).items() for span in union(spans, bridge))


def speech_spans(turns: Iterable[Turn]) -> list[Span]:
    return union((turn.start, turn.end) for turn in turns)


def cropped(turns: Iterable[Turn], spans: Iterable[Span]) -> list[Turn]:
    """The parts of ``turns`` that lie inside ``spans``."""
    regions = union(spans)
    return [
        Turn(speaker, max(start, low), min(end, high))
        for speaker, start, end in turns
        for low, high in regions
        if low < end and start < high
    ]


class Revision(NamedTuple):
    """``turns`` takes the place of all that was said of the time from ``start`` to ``end``."""

    start: float
    end: float
    turns: list[Turn]

    def applied_to(self, turns: Iterable[Turn]) -> list[Turn]:
        return joined([*cropped(turns, [(0, self.start), (self.end, math.inf)]), *self.turns])
