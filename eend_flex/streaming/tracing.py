"""A step of the buffer, with known speakers or without.

The frames of known people go into the network beside the buffer's. A voice gets a person's slot only if the network
groups it with those frames and it is also like them by a measure of its own, or if that measure leaves no doubt. So
a stranger who is grouped with an absent person does not get the name.

Under `small` that measure decides alone. Its network never sees the samples.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eend_flex import limits
from eend_flex.assignment import best_pairs
from eend_flex.features.frames import Moments
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.known import Known
from eend_flex.streaming.reduction import strategy_for
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.selection import quota

# Bounds on `Known.likeness`, which is relative to each sample, and so has the same scale under any weights.
_POSSIBLE, _LIKELY, _SURE = 0.55, 0.6, 0.7
_DOUBT = 0.5  # in the likeness of one frame; it falls with the root of their number
_GLIMPSE = 5  # frames that are enough to suggest a person
_CANDIDATES = 2  # people who are not heard yet, for each voice or for a short chunk
_SAMPLE_WEIGHT = 3  # of a person's own frame, against one that was only labelled as theirs


def sure_likeness(frames: np.ndarray) -> np.ndarray:
    """From this mean `Known.likeness`, a voice of so many frames is that person's."""
    return _SURE + _doubt(frames)


def _doubt(frames: np.ndarray | int) -> np.ndarray:
    return _DOUBT / np.sqrt(np.maximum(frames, _GLIMPSE))


def _shares(members: np.ndarray) -> np.ndarray:
    """Weights that average over the true rows of each column."""
    return members / np.maximum(members.sum(axis=0), 1)


class Tracer(NamedTuple):
    runner: Runnable
    decoding: Decoding
    known: Known

    def leading(self, posteriors: np.ndarray) -> np.ndarray:
        """True where a speaker is active, and the frame's most active."""
        return (posteriors > self.decoding.threshold) & (posteriors == posteriors.max(axis=1, keepdims=True, initial=0))

    @property
    def _by_likeness(self) -> bool:
        voices = self.runner.config.network.voices
        return voices is not None and not voices.campplus

    def _in_use(self, posteriors: np.ndarray) -> np.ndarray:
        """True on every slot but those of known people who have no speech in the buffer."""
        return self.leading(posteriors).any(axis=0) | (np.arange(posteriors.shape[1]) >= len(self.known.names))

    def _stored(self, buffer: Buffer) -> np.ndarray:
        return zero_padded(buffer.posteriors, max(buffer.posteriors.shape[1], len(self.known.names)))

    def reduced(self, buffer: Buffer, moments: Moments) -> Buffer:
        """The buffer at its size. The strategy does not see the slots of people who are absent."""
        size = self.runner.features.whole_frames(self.decoding.buffer, "buffer")
        strategy = strategy_for(self.decoding.strategy, buffer, self.runner, moments)

        @functools.wraps(strategy)
        def of_those_heard(posteriors: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
            return strategy(posteriors[:, self._in_use(posteriors)], size, rng)

        return buffer.reduced(size, of_those_heard if self.known.names else strategy, self.decoding.seed)

    def step(self, buffer: Buffer, chunk: np.ndarray, moments: Moments) -> tuple[Buffer, np.ndarray]:
        """As `Buffer.traced`, for the next frames of a live recording."""
        decoding, people = self.decoding, len(self.known.names)
        if not people:
            slots = buffer.posteriors.shape[1]
            return buffer.traced(chunk, lambda x: self.runner.posteriors(x, moments, decoding, buffer.heard, slots))
        frames, in_use = buffer.joined(chunk), self._in_use(self._stored(buffer))
        likeness = self.known.likeness(self.runner, frames)
        who = new = np.zeros(0, np.int64)
        if not self._by_likeness:
            new = self._suggested(likeness[-len(chunk) :], ~in_use[:people])
            who = np.r_[np.flatnonzero(in_use[:people]), new]
        count = int(in_use.sum())
        fresh, holds = self._beside(frames, who, len(new), count, moments, buffer.heard)
        if fresh.shape[1] > (decoding.num_speakers or decoding.max_speakers):
            fresh, holds = self._beside(frames, who, 0, count, moments, buffer.heard)
        # The likeness under `telephone` may not overrule the network here: it would rename voices back and forth.
        trusted = self.runner.config.network.voices is not None
        if trusted and not self._by_likeness:
            fresh, holds = self._reunited(fresh, holds, likeness)
        return self._assigned(buffer, frames, fresh, holds, likeness, trusted)

    def whole(
        self, buffer: Buffer, recording: np.ndarray, moments: Moments, network: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Buffer, np.ndarray]:
        """The same for all of a recording. ``network`` finds its voices as if nobody were known; names follow."""
        if not self.known.names:
            return buffer.traced(recording, network)
        frames = buffer.joined(recording)
        fresh, likeness = network(frames), self.known.likeness(self.runner, frames)
        fresh = fresh[:, self.leading(fresh).any(axis=0)]
        leading = self.leading(fresh)
        means = likeness.T @ _shares(leading)
        if self._by_likeness:
            return self._assigned(buffer, frames, fresh, np.zeros_like(means), likeness, trusted=True)
        nearest = means >= np.sort(means, axis=0)[-_CANDIDATES:][0]
        who = np.flatnonzero((nearest & (means >= _POSSIBLE - _doubt(leading.sum(axis=0)))).any(axis=1))
        size = self.runner.features.whole_frames(self.decoding.buffer, "buffer")
        some = Buffer(frames, fresh, np.arange(len(frames))).reduced(size, quota, self.decoding.seed)
        again, holds = self._beside(some.frames, who, len(who), fresh.shape[1], moments, 0)
        holds = holds @ (self.leading(again).T @ _shares(self.leading(some.posteriors)))
        return self._assigned(buffer, frames, fresh, holds, likeness, trusted=self.known.has_voices)

    def _suggested(self, likeness: np.ndarray, unheard: np.ndarray) -> np.ndarray:
        """The unheard people whom some part of a chunk is most like. The rest would only crowd the network."""
        if not self.known.has_voices:
            return np.flatnonzero(unheard)
        parts = np.array_split(likeness, max(1, len(likeness) // _GLIMPSE))
        best = np.max([part.mean(axis=0) for part in parts], axis=0) * unheard
        likeliest = np.argsort(-best, kind="stable")[: max(_CANDIDATES, len(parts) // 4)]
        return likeliest[best[likeliest] >= _POSSIBLE - _doubt(2 * _GLIMPSE)]

    def _beside(
        self, frames: np.ndarray, who: np.ndarray, extra: int, count: int, moments: Moments, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run the network on ``frames``, which have had ``count`` speakers, and on those of the people ``who``.

        ``extra`` of these may be absent, and so do not count against the limit. Returns the posteriors of the voices
        that speak in ``frames``, and (people, voices): the share of a person's frames that each voice holds.
        """
        decoding, chosen = self.decoding, np.isin(self.known.owners, who)
        if extra:
            limit = min((decoding.num_speakers or decoding.max_speakers) + extra, limits.MAX_SPEAKERS)
            count = max(count + extra, decoding.num_speakers or 0)
            decoding = decoding.model_copy(update={"num_speakers": None, "max_speakers": limit})
        inputs = np.concatenate([self.known.frames[chosen], frames])
        theirs, fresh = np.split(self.runner.posteriors(inputs, moments, decoding, step, count), [chosen.sum()])
        leading, speaking = self.leading(theirs), self.leading(fresh).any(axis=0)
        owned = (self.known.owners[chosen, None] == np.arange(len(self.known.names))) & leading.any(
            axis=1, keepdims=True
        )
        return fresh[:, speaking], _shares(owned).T @ leading[:, speaking]

    def _reunited(self, fresh: np.ndarray, holds: np.ndarray, likeness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Join the voices that seem to be one known person's. Only one of them could get the name."""
        leading = self.leading(fresh)
        means, voices = likeness.T @ _shares(leading), np.arange(fresh.shape[1])
        likely = means.max(axis=0) >= _LIKELY + _doubt(leading.sum(axis=0))
        owners = np.where(likely, means.argmax(axis=0), len(means) + voices)
        parts = (owners[:, None] == np.unique(owners)).astype(np.float32)
        return (fresh @ parts).clip(max=1), holds @ parts

    def _assigned(
        self,
        buffer: Buffer,
        frames: np.ndarray,
        fresh: np.ndarray,
        holds: np.ndarray,
        likeness: np.ndarray,
        trusted: bool,
    ) -> tuple[Buffer, np.ndarray]:
        """Give each voice of ``fresh`` a slot: a known person's, a stranger's, or a new one."""
        stored, leading = self._stored(buffer), self.leading(fresh)
        (kept, slots), voices, people = stored.shape, fresh.shape[1], len(self.known.names)
        gain = zero_padded(stored, slots + voices).T.astype(np.float64) @ fresh[:kept]
        gain[slots:] = -1e-6 * np.arange(1, voices + 1)[:, None]  # new slots come last, and in order

        # A person's own frames count for the voice that matches them, and against every other.
        means, doubt = likeness.T @ _shares(leading), _doubt(leading.sum(axis=0))
        sure = _SURE - doubt if self._by_likeness else _SURE + doubt  # `small` underrates a voice's first seconds
        matches = (holds > 0.5) | ((means >= sure) & trusted)
        own = np.bincount(self.known.owners)[:, None] * np.where(matches, _SAMPLE_WEIGHT * means, -1)
        gain[:people] = np.where(means >= _POSSIBLE - doubt, gain[:people] + own, -1)

        rows, columns = best_pairs(gain)
        result = np.zeros((len(frames) - kept, max(slots, rows.max(initial=0) + 1)), np.float32)
        result[:, rows] = fresh[kept:, columns]
        return buffer.extended(frames, result), result
