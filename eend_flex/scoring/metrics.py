"""DER, JER and the speaker count of one recording."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.turns import Span, Turn, by_speaker
from eend_flex.scoring.activity import Activity, Meetings

JER_FRAME = 0.01


class Score(NamedTuple):
    """Seconds and counts that add up over recordings."""

    scored: float = 0.0
    miss: float = 0.0
    false_alarm: float = 0.0
    confusion: float = 0.0
    outside: float = 0.0  # system speech outside the scored region
    jaccard_errors: float = 0.0
    reference_speakers: int = 0
    system_speakers: int = 0
    counted_right: int = 0
    recordings: int = 0
    overlap: float = 0.0  # scored time in which two or more reference speakers talk
    overlap_claimed: float = 0.0  # the same of the system's speakers
    overlap_found: float = 0.0  # both at once

    @property
    def error(self) -> float:
        return self.miss + self.false_alarm + self.confusion

    @property
    def der(self) -> float:
        """Percent. With no reference speech it is 100 if the system spoke, as in dscore."""
        return 100 * self.error / self.scored if self.scored else 100.0 * (self.error > 0)

    @property
    def jer(self) -> float:
        if not self.reference_speakers:
            return 100.0 * (self.system_speakers > 0)
        return 100 * self.jaccard_errors / self.reference_speakers

    @property
    def count_accuracy(self) -> float:
        return 100 * self.counted_right / max(self.recordings, 1)

    @property
    def overlap_precision(self) -> float | None:
        return 100 * self.overlap_found / self.overlap_claimed if self.overlap_claimed else None

    @property
    def overlap_recall(self) -> float | None:
        return 100 * self.overlap_found / self.overlap if self.overlap else None

    def as_dict(self) -> dict[str, Any]:
        values = {"der": self.der, "jer": self.jer, "count_accuracy": self.count_accuracy, **self._asdict()}
        values |= {"overlap_precision": self.overlap_precision, "overlap_recall": self.overlap_recall}
        return {name: value and round(value, 6) for name, value in values.items()}


def pooled(scores: Iterable[Score]) -> Score:
    return Score._make(map(sum, zip(Score(), *scores, strict=True)))


def _times(spans: Sequence[Span]) -> np.ndarray:
    return np.array(spans, float).reshape(-1, 2).round(8)


def _depth(spans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many spans each stretch between consecutive edges lies in."""
    first, last = np.searchsorted(edges, spans).T
    return np.cumsum(np.bincount(first, minlength=len(edges)) - np.bincount(last, minlength=len(edges)))[:-1]


def _covered(spans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return _depth(spans, edges) > 0


def score_recording(
    reference: Sequence[Turn],
    system: Sequence[Turn],
    regions: Sequence[Span] | None,
    collar: float,
    skip_overlap: bool = False,
) -> Score:
    """Score in continuous time. Without ``regions``, the region runs from the first reference start to the last end."""
    if regions is None:
        regions = [(min(t.start for t in reference), max(t.end for t in reference))] if reference else []
    sides = [[_times(spans) for spans in by_speaker(turns).values()] for turns in (reference, system)]
    if (most := max(map(len, sides))) > limits.MAX_SCORED_SPEAKERS:
        raise InputError(f"has {most} speakers; the limit is {limits.MAX_SCORED_SPEAKERS}")
    boundaries = np.concatenate([np.zeros((0, 2)), *sides[0]]).reshape(-1, 1)
    collars = (boundaries + np.array([-collar, collar])).round(8)
    edges = np.sort(np.concatenate([np.zeros((1, 2)), _times(regions), collars, *sides[0], *sides[1]]), axis=None)
    edges = edges[np.diff(edges, prepend=-np.inf) > 0]

    widths, inside = np.diff(edges), _covered(_times(regions), edges)
    truth, guess = (Activity.of(side, edges) for side in sides)
    outside = float(guess.depth() @ (widths * ~inside))
    truth, guess = truth.heard_in(inside), guess.heard_in(inside)
    meetings = Meetings.of(truth, guess)

    # md-eval pairs the speakers before it removes the collars.
    paired = meetings.best(meetings.totals(widths * inside))
    scored = widths * (inside & ~_covered(collars, edges))
    if skip_overlap:  # as in md-eval, two turns of one speaker overlap too
        scored *= _depth(boundaries.reshape(-1, 2), edges) < 2
    present, claimed, right = truth.depth(), guess.depth(), meetings.stretches.only(paired).depth()
    frames = np.diff(np.ceil((edges / JER_FRAME).round(5))) * inside  # frames that start in each stretch
    return Score(
        scored=float(present @ scored),
        miss=float((present - claimed).clip(min=0) @ scored),
        false_alarm=float((claimed - present).clip(min=0) @ scored),
        confusion=float((np.minimum(present, claimed) - right) @ scored),
        outside=outside,
        jaccard_errors=_jaccard_errors(truth, guess, meetings, frames),
        reference_speakers=truth.owners,
        system_speakers=guess.owners,
        counted_right=int(truth.owners == guess.owners),
        recordings=1,
        overlap=float((present > 1) @ scored),
        overlap_claimed=float((claimed > 1) @ scored),
        overlap_found=float(((present > 1) & (claimed > 1)) @ scored),
    )


def _jaccard_errors(truth: Activity, guess: Activity, meetings: Meetings, frames: np.ndarray) -> float:
    shared = meetings.totals(frames)
    either = truth.totals(frames)[meetings.rows] + guess.totals(frames)[meetings.columns] - shared
    similarity = shared / np.maximum(either, 1)
    return float(truth.owners - similarity[meetings.best(similarity)].sum())
