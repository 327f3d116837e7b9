"""Revision of live labels. FLEX-STB decodes the buffer anew at every step, and by then it has heard more.

Each recent frame keeps a moving average of those posteriors. Its label changes when that average has disagreed with it
for some steps, or at the last chance, and it changes only once, so nothing flickers.
"""

from numbers import Real
from typing import NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.buffer import zero_pad
from eend_flex.streaming.decisions import active_frames
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Hindsight

_NEWEST = 0.25  # a step's share of the moving average
_PATIENCE = 3  # steps
_SETTLED = -1  # in place of a frame's count of disagreeing steps


def check_revise(seconds: object) -> float:
    most = limits.MAX_WINDOW_SECONDS
    if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 <= float(seconds) <= most):
        raise InputError(f"revise must be from 0 to {most:g} seconds, not {seconds!r:.40}")
    return float(seconds)


class Change(NamedTuple):
    """The decisions (frames, speakers) that take the place of those from frame ``first`` on."""

    first: int
    active: np.ndarray


class Reviser:
    """The latest ``seconds`` may still change, counted back from the end of the latest chunk."""

    def __init__(self, decoding: Decoding, seconds: float, frame_seconds: float) -> None:
        self._decoding, self._reach, self._end = decoding, int(seconds / frame_seconds + 1e-6), 0
        self._has_spoken = np.zeros(0, bool)  # of each slot; any other has no label yet
        # Of the latest frames:
        self._average, self._told = np.zeros((0, 0), np.float32), np.zeros((0, 0), bool)
        self._doubts = np.zeros(0, int)

    def step(self, posteriors: np.ndarray, active: np.ndarray, hindsight: Hindsight, last: bool) -> Change | None:
        """From a chunk's posteriors and decisions, and what its step made of earlier frames."""
        self._append(posteriors, active)
        if (count := len(self._told) - len(active)) <= 0:
            return None
        first = self._end - len(self._told)
        self._take_in(hindsight.frames - first, hindsight.posteriors, count)
        better = active_frames(self._average, self._decoding, len(self._average))[:count] & self._has_spoken
        ages, doubts, told = len(self._told) - np.arange(count), self._doubts[:count], self._told[:count]
        is_open = (doubts != _SETTLED) & (ages <= self._reach)
        differs = (better != told).any(axis=1) & is_open
        doubts[is_open] = ((doubts + 1) * differs)[is_open]
        changed = np.flatnonzero(differs & ((doubts >= _PATIENCE) | (ages + len(active) > self._reach) | last))
        if not len(changed):
            return None
        told[changed], doubts[changed] = better[changed], _SETTLED
        return Change(first + int(changed[0]), told[changed[0] : changed[-1] + 1].copy())

    def _append(self, posteriors: np.ndarray, active: np.ndarray) -> None:
        speakers = max(posteriors.shape[1], len(self._has_spoken))
        held = slice(max(0, len(self._told) + len(active) - self._reach - self._decoding.median // 2), None)
        self._average = np.concatenate([zero_pad(part, speakers) for part in (self._average, posteriors)])[held]
        self._told = np.concatenate([zero_pad(part, speakers) for part in (self._told, active)])[held] > 0
        self._doubts = np.concatenate([self._doubts, np.zeros(len(active), int)])[held]
        self._has_spoken = (zero_pad(self._has_spoken[None], speakers)[0] + zero_pad(active, speakers).sum(axis=0)) > 0
        self._end += len(active)

    def _take_in(self, places: np.ndarray, posteriors: np.ndarray, count: int) -> None:
        """A step says nothing of a frame whose speaker it has lost, or which it gives to somebody with no label."""
        rows = np.flatnonzero(
            (places >= max(0, len(self._told) - self._reach)) & (places < count) & posteriors.any(axis=1)
        )
        if len(rows) and len(self._has_spoken):
            places, fresh = places[rows], zero_pad(posteriors[rows], len(self._has_spoken))
            useful = fresh.sum(axis=0)[self._average[places].argmax(axis=1)] > 0
            useful &= ~(fresh[:, ~self._has_spoken] > self._decoding.threshold).any(axis=1)
            self._average[places[useful]] += _NEWEST * (fresh - self._average[places])[useful]


def packed(hindsight: Hindsight, start: int, reach: int) -> np.ndarray:
    """The posteriors (reach, speakers) of the frames just before the frame ``start``, for `Posteriors.hindsight`."""
    values, recent = np.zeros((reach, hindsight.posteriors.shape[1]), np.float32), hindsight.frames >= start - reach
    values[hindsight.frames[recent] - start] = hindsight.posteriors[recent]
    return values


def replayed(posteriors: Posteriors, decoding: Decoding, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The decisions of a stream at once, and after its last revision, from stored posteriors with their hindsight."""
    assert posteriors.hindsight is not None
    values, size = posteriors.values, posteriors.chunk_frames
    reviser = Reviser(decoding, seconds, posteriors.frame_seconds)
    final = (at_once := active_frames(values, decoding, size)).copy()
    for start, earlier in zip(range(0, len(values), size), posteriors.hindsight, strict=True):
        chunk, hindsight = slice(start, start + size), Hindsight(np.arange(start - len(earlier), start), earlier)
        if change := reviser.step(values[chunk], at_once[chunk], hindsight, last=chunk.stop >= len(values)):
            final[change.first : change.first + len(change.active)] = change.active
    return at_once, final
