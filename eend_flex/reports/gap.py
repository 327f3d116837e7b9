"""Where online decoding loses against offline. docs/method.md defines the parts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from eend_flex.formats.turns import Span, Turn, by_speaker, union
from eend_flex.hungarian import hungarian

FIRST_SECONDS = 5.0
WINDOW_SECONDS = 10.0
LEFT_SECONDS = 1.0


class Gap(NamedTuple):
    """Seconds, which add up over recordings. The four parts sum to the online error less the offline error."""

    scored: float = 0.0
    first_seconds: float = 0.0
    swaps: float = 0.0
    eviction: float = 0.0
    other: float = 0.0


def pooled_gap(gaps: Iterable[Gap]) -> Gap:
    return Gap._make(map(sum, zip(Gap(), *gaps, strict=True)))


def _inside(spans: Iterable[Span], times: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.ravel(union(spans)), times, side="right") % 2 == 1


def _activity(turns: Iterable[Turn], times: np.ndarray) -> np.ndarray:
    """(speakers, times), with the speakers in sorted order."""
    rows = [_inside(spans, times) for spans in by_speaker(turns).values()]
    return np.array(rows, bool).reshape(len(rows), len(times))


def _opening(spans: Iterable[Span]) -> list[Span]:
    """A speaker's first seconds of speech."""
    opening, left = [], FIRST_SECONDS
    for start, end in union(spans):
        if left > 0:
            opening.append((start, min(end, start + left)))
        left -= end - start
    return opening


def evicted_speakers(
    reference: Sequence[Turn], held: Iterable[tuple[range, np.ndarray]], frame_seconds: float
) -> set[str]:
    """Who, past their first seconds, ever spoke with almost none of their speech in the buffer.

    ``held`` has each chunk's frame numbers, with those in the buffer when it was decided.
    """
    count = int(max((turn.end for turn in reference), default=0) / frame_seconds) + 1
    truth = _activity(reference, (np.arange(count) + 0.5) * frame_seconds)
    spoken, evicted = (truth.cumsum(axis=1) - truth) * frame_seconds, np.zeros(len(truth), bool)
    for chunk, kept in held:
        if chunk.start >= count:
            break
        speaks = truth[:, chunk.start : chunk.stop].any(axis=1) & (spoken[:, chunk.start] >= FIRST_SECONDS - 1e-9)
        evicted |= speaks & (truth[:, kept].sum(axis=1) * frame_seconds < LEFT_SECONDS - 1e-9)
    return {speaker for speaker, gone in zip(by_speaker(reference), evicted, strict=True) if gone}


def _errors(truth: np.ndarray, guess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How many speakers are wrong in each stretch, under the pairing that is best by ``weights``."""
    rows, columns = hungarian((truth * weights) @ guess.T)
    return np.maximum(truth.sum(axis=0), guess.sum(axis=0)) - (truth[rows] & guess[columns]).sum(axis=0)


def gap_of(
    reference: Sequence[Turn],
    online: Sequence[Turn],
    offline: Sequence[Turn],
    evicted: set[str],
    regions: Sequence[Span] | None,
    collar: float,
) -> Gap:
    """Of one recording. ``regions`` and ``collar`` are as for `score_recording`."""
    if regions is None:
        regions = [(min(t.start for t in reference), max(t.end for t in reference))] if reference else []
    collars = [(time - collar, time + collar) for turn in reference for time in turn[1:]]
    openings = [span for spans in by_speaker(reference).values() for span in _opening(spans)]
    times = np.ravel([*regions, *collars, *openings, *(turn[1:] for turn in (*reference, *online, *offline))])
    edges = np.unique(np.r_[times, np.arange(0, times.max(initial=0), WINDOW_SECONDS)].round(8))
    middles = (edges[1:] + edges[:-1]) / 2
    inside = np.diff(edges) * _inside(regions, middles)
    scored, truth = inside * ~_inside(collars, middles), _activity(reference, middles)
    later = scored * ~_inside(openings, middles)
    gone = _inside((turn[1:] for turn in reference if turn.speaker in evicted), middles)
    windows = np.split(np.arange(len(middles)), np.flatnonzero(np.diff(middles // WINDOW_SECONDS)) + 1)

    def parts(system: Sequence[Turn]) -> np.ndarray:
        guess = _activity(system, middles)
        errors = _errors(truth, guess, inside)
        left = np.concatenate([_errors(truth[:, window], guess[:, window], later[window]) for window in windows])
        mended = (errors - left) * later
        return np.array([errors @ (scored - later), mended @ ~gone, mended @ gone, left @ later])

    return Gap(float(truth.sum(axis=0) @ scored), *(parts(online) - parts(offline)).tolist())
