"""Cutting the speech out of a recording, and packing it into the windows of 30 s that Whisper takes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eend_flex.formats.turns import Span, Turn, union

RATE = 16000
WINDOW_SECONDS = 29  # if speech fills all 30, Whisper takes its last words to be cut off, and leaves them out

_MARGIN = 0.25  # seconds around each turn; two of them are all that is left of a pause
_STEP = RATE // 10  # samples; speech with no pause or change of speaker is cut in its quietest step


class Piece(NamedTuple):
    """Unbroken audio. ``changes`` has the samples at which its turns start and end."""

    start: float
    samples: np.ndarray
    changes: np.ndarray

    def cut(self) -> "tuple[Piece, Piece]":
        """In two parts, of which the first fits a window: at the quietest change, or else at the quietest step."""
        end = len(self.samples) * 3 // 4 if len(self.samples) <= WINDOW_SECONDS * RATE else WINDOW_SECONDS * RATE
        changes = self.changes[(self.changes >= end // 2) & (self.changes <= end)]
        places = changes if len(changes) else np.arange(end // 2, end, _STEP // 2, dtype=int)
        at = int(min(places, key=lambda place: np.square(self.samples[place - _STEP // 2 :][:_STEP]).mean()))
        later = Piece(self.start + at / RATE, self.samples[at:], self.changes - at)
        return Piece(self.start, self.samples[:at], self.changes), later


class Window(NamedTuple):
    pieces: list[Piece]

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate([piece.samples for piece in self.pieces])

    @property
    def end(self) -> float:
        return self.pieces[-1].start + len(self.pieces[-1].samples) / RATE

    def halves(self) -> "list[Window]":
        pieces = self.pieces if self.pieces[1:] else list(self.pieces[0].cut())
        return [Window(pieces[: len(pieces) // 2]), Window(pieces[len(pieces) // 2 :])]

    def after(self, seconds: float) -> "Window":
        pieces, skip = [], round(seconds * RATE)
        for start, samples, changes in self.pieces:
            pieces += [Piece(start + skip / RATE, samples[skip:], changes - skip)] * (skip < len(samples))
            skip = max(0, skip - len(samples))
        return Window(pieces)

    def in_recording(self, span: Span) -> Span:
        """A word's time. It lies within the piece in which it ends, as its start is stretched over any pause."""
        edges = np.cumsum([0, *(len(piece.samples) / RATE for piece in self.pieces)])
        index = int(np.searchsorted(edges[1:-1], max(span[0], span[1] - _MARGIN), side="right"))
        start, end = np.clip(span, edges[index], edges[index + 1]) - edges[index] + self.pieces[index].start
        return round(float(start), 3), round(float(end), 3)


def _pieces(blocks: Iterable[np.ndarray], turns: list[Turn]) -> Iterator[Piece]:
    """No more than a window and a block are held at a time."""
    spans = union((max(0, turn.start - _MARGIN), turn.end + _MARGIN) for turn in turns)
    waiting = [(round(start * RATE), round(end * RATE)) for start, end in reversed(spans)]
    changes = np.unique([round(time * RATE) for turn in turns for time in turn[1:]])
    held, first = None, 0
    for block in blocks:
        while waiting and waiting[-1][0] < first + len(block):
            start, end = waiting[-1]
            held = held or Piece(start / RATE, block[:0], changes[(changes > start) & (changes < end)] - start)
            held = held._replace(samples=np.concatenate([held.samples, block[max(0, start - first) : end - first]]))
            while len(held.samples) > WINDOW_SECONDS * RATE:
                piece, held = held.cut()
                yield piece
            if end > first + len(block):
                break
            yield held
            held, _ = None, waiting.pop()
        first += len(block)
    if held:
        yield held


def windows_of(blocks: Iterable[np.ndarray], turns: list[Turn]) -> Iterator[Window]:
    """``blocks`` is the recording at `RATE`, of which only what ``turns`` cover is kept."""
    pieces: list[Piece] = []
    for piece in _pieces(blocks, turns):
        if sum(len(one.samples) for one in (*pieces, piece)) > WINDOW_SECONDS * RATE:
            yield Window(pieces)
            pieces = []
        pieces.append(piece)
    if pieces:
        yield Window(pieces)
