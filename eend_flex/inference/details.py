"""What is done to a finished recording's turns on request, and what is told beside them."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from pydantic import Field

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.turns import DetailedTurns, Span, Turn, cropped, in_order, joined
from eend_flex.inference.recordings import Diarization
from eend_flex.settings import Settings
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import zero_pad
from eend_flex.streaming.decisions import leading_frames
from eend_flex.streaming.decoding import Decoding

_DOUBT_SECONDS = 0.2  # of posteriors of 0 go into each turn's mean, since short turns are more often wrong


class Details(Settings):
    fill_gaps: float = Field(0, ge=0, le=limits.MAX_WINDOW_SECONDS)
    min_turn: float = Field(0, ge=0, le=limits.MAX_WINDOW_SECONDS)
    embeddings: bool = False

    def check(self, backend: Backend) -> None:
        if self.embeddings and not backend.traits.has_embeddings:
            raise InputError("this model has no speaker embeddings; use a shipped model")


def _filled(turns: list[Turn], seconds: float, exclusive: bool) -> list[Turn]:
    """A speaker's pauses up to so long become speech, unless the turns are ``exclusive`` and another's lies there."""
    if not exclusive:
        return joined(turns, seconds)
    return [turn for _, run in groupby(turns, lambda turn: turn.speaker) for turn in joined(run, seconds)]


def _shaped(turns: list[Turn], details: Details, exclusive: bool, speech: Sequence[Span] | None) -> list[Turn]:
    """Twice, since a gap may be free only when a short turn in it has gone."""
    for _ in range(2):
        turns = _filled(turns, details.fill_gaps, exclusive)
        turns = turns if speech is None else in_order(cropped(turns, speech))
        turns = [turn for turn in turns if turn.end - turn.start >= details.min_turn - 1e-9]
    return turns


def _confidence(turn: Turn, posteriors: np.ndarray, frame_seconds: float) -> float:
    first = int(turn.start / frame_seconds + 1e-6)
    own = posteriors[first : max(first + 1, round(turn.end / frame_seconds))]
    return round(float(own.sum()) / (len(own) + _DOUBT_SECONDS / frame_seconds), 3)


def _embeddings(result: Diarization, backend: Backend, threshold: float) -> list[list[float] | None]:
    """For each slot, the mean of the frames that it leads in the buffer, if it has any left there."""
    buffer = result.conversation.buffer
    leading = leading_frames(zero_pad(buffer.posteriors, result.conversation.slots), threshold)
    sums = leading.T @ backend.traits.embeddings(buffer.frames).astype(np.float64)
    return [(total / np.linalg.norm(total)).round(5).tolist() if total.any() else None for total in sums]


def detailed(
    result: Diarization, backend: Backend, decoding: Decoding, details: Details, speech: Sequence[Span] | None = None
) -> DetailedTurns:
    """Only the turns within ``speech`` are kept, if that is given."""
    turns = DetailedTurns(_shaped(result.turns, details, decoding.exclusive, speech))
    slots, (values, frame_seconds, *_) = (
        {label: n for n, label in enumerate(result.conversation.labels)},
        result.posteriors,
    )
    turns.confidences = [_confidence(turn, values[:, slots[turn.speaker]], frame_seconds) for turn in turns]
    turns.channels = result.channels
    if details.embeddings:
        by_slot = _embeddings(result, backend, decoding.threshold) if turns else []
        turns.embeddings = {turn.speaker: by_slot[slots[turn.speaker]] for turn in turns}
    return turns
