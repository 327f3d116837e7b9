"""Speaker identification: FLEX-STB with enrolled speakers, of whom the k-th owns slot k.

Their frames go into the network beside the buffer's. A speaker whom the network finds gets a person's slot only if it
groups them with those frames and their score is high too, or if the score leaves no doubt. So a stranger who is grouped
with an absent person does not get the name. Where the network does not attend to enrolment, the score decides alone.
"""

from functools import wraps

import numpy as np

from eend_flex import limits
from eend_flex.hungarian import hungarian
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import Buffer, zero_pad
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import leading_frames
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.enrolment import GLIMPSE, LIKELY, POSSIBLE, SURE, margin_of_error
from eend_flex.streaming.selection import Strategy, quota

_CANDIDATES = 2  # people who are not heard yet, for each speaker or for a short chunk
_SAMPLE_WEIGHT = 3  # of a person's own frame, against one that was only labelled as theirs


def engine_for(backend: Backend, decoding: Decoding, before: Conversation) -> Engine:
    return (IdentifyingEngine if before.enrolment.names else Engine)(backend, decoding, before)


def _averaging(members: np.ndarray) -> np.ndarray:
    """Weights that average over the true rows of each column."""
    return members / np.maximum(members.sum(axis=0), 1)


class IdentifyingEngine(Engine):
    def __init__(self, backend: Backend, decoding: Decoding, before: Conversation) -> None:
        super().__init__(backend, decoding, before)
        self._enrolment, self._people, self._traits = before.enrolment, len(before.enrolment.names), backend.traits
        # Of the latest pass: the scores (frames, people), and each speaker's share of each person's frames.
        self._scores = self._holds = np.zeros((0, 0), np.float32)

    def run_network(self, frames: np.ndarray) -> np.ndarray:
        in_use = self._in_use(self._stored())
        self._scores, who = self._enrolment.scores(self._traits, frames), np.zeros(0, np.int64)
        new, count, step = who, int(in_use.sum()), self.buffer.frames_seen
        if self._traits.attends_to_enrolment:
            new = self._suggested(self._scores[len(self.buffer.frames) :], ~in_use[: self._people])
            who = np.r_[np.flatnonzero(in_use[: self._people]), new]
        fresh = self._run_beside(frames, who, len(new), count, step)
        if fresh.shape[1] > self.decoding.speaker_limit:
            fresh = self._run_beside(frames, who, 0, count, step)
        return self._reunite(fresh) if self._traits.verifies_speakers and self._traits.attends_to_enrolment else fresh

    def align(self, frames: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """Live, weak embeddings may not overrule the network: they would rename speakers back and forth."""
        return self._assign(fresh, self._traits.verifies_speakers)

    def align_whole(self, frames: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        """The speakers were found as if nobody were enrolled, and are named now."""
        self._scores, fresh = self._enrolment.scores(self._traits, frames), fresh[:, self._leading(fresh).any(axis=0)]
        means, margin = self._mean_scores(fresh)
        self._holds = np.zeros_like(means)
        if self._traits.attends_to_enrolment:
            nearest = means >= np.sort(means, axis=0)[-_CANDIDATES:][0]
            who = np.flatnonzero((nearest & (means >= POSSIBLE - margin)).any(axis=1))
            size = self.backend.features.whole_frames(self.decoding.buffer, "buffer")
            some = Buffer(frames, fresh, np.arange(len(frames))).select(size, quota, self.decoding.seed)
            again = self._run_beside(some.frames, who, len(who), fresh.shape[1], 0)
            self._holds = self._holds @ (self._leading(again).T @ _averaging(self._leading(some.posteriors)))
        return self._assign(fresh, self._traits.has_embeddings)[len(self.buffer.frames) :]

    def strategy_for(self, buffer: Buffer) -> Strategy:
        """It does not see the slots of people who are absent."""
        strategy = super().strategy_for(buffer)
        return wraps(strategy)(lambda values, size, rng: strategy(values[:, self._in_use(values)], size, rng))

    def _leading(self, posteriors: np.ndarray) -> np.ndarray:
        return leading_frames(posteriors, self.decoding.threshold)

    def _in_use(self, posteriors: np.ndarray) -> np.ndarray:
        """True on every slot but those of enrolled people who have no speech in the buffer."""
        return self._leading(posteriors).any(axis=0) | (np.arange(posteriors.shape[1]) >= self._people)

    def _stored(self) -> np.ndarray:
        return zero_pad(self.buffer.posteriors, max(self.buffer.speakers, self._people))

    def _mean_scores(self, fresh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(people, speakers), and each speaker's margin of error."""
        leading = self._leading(fresh)
        return self._scores.T @ _averaging(leading), margin_of_error(leading.sum(axis=0))

    def _suggested(self, scores: np.ndarray, unheard: np.ndarray) -> np.ndarray:
        """The unheard people for whom some part of a chunk scores best. The rest would only crowd the network."""
        if not self._traits.has_embeddings:
            return np.flatnonzero(unheard)
        parts = np.array_split(scores, max(1, len(scores) // GLIMPSE))
        best = np.max([part.mean(axis=0) for part in parts], axis=0) * unheard
        likeliest = np.argsort(-best, kind="stable")[: max(_CANDIDATES, len(parts) // 4)]
        return likeliest[best[likeliest] >= POSSIBLE - margin_of_error(2 * GLIMPSE)]

    def _run_beside(self, frames: np.ndarray, who: np.ndarray, extra: int, count: int, step: int) -> np.ndarray:
        """Run the network on ``frames``, which have had ``count`` speakers, and on those of the people ``who``.

        ``extra`` of these may be absent, and so do not count against the limit. Returns the posteriors of those who
        speak in ``frames``.
        """
        decoding, enrolment = self.decoding, self._enrolment
        if extra:
            limit = min(decoding.speaker_limit + extra, limits.MAX_SPEAKERS)
            count = max(count + extra, decoding.num_speakers or 0)
            decoding = decoding.model_copy(update={"num_speakers": None, "max_speakers": limit})
        chosen = np.isin(enrolment.speaker_ids, who)
        inputs = np.concatenate([enrolment.frames[chosen], frames])
        theirs, fresh = np.split(self.backend.posteriors(inputs, self.cmvn, decoding, step, count), [chosen.sum()])
        leading, speaking = self._leading(theirs), self._leading(fresh).any(axis=0)
        owned = (enrolment.speaker_ids[chosen, None] == np.arange(self._people)) & leading.any(axis=1, keepdims=True)
        self._holds = _averaging(owned).T @ leading[:, speaking]
        return fresh[:, speaking]

    def _reunite(self, fresh: np.ndarray) -> np.ndarray:
        """Join the speakers who seem to be one enrolled person. Only one of them could get the name."""
        means, margin = self._mean_scores(fresh)
        likely = means.max(axis=0) >= LIKELY + margin
        owners = np.where(likely, means.argmax(axis=0), self._people + np.arange(fresh.shape[1]))
        parts = (owners[:, None] == np.unique(owners)).astype(np.float32)
        self._holds = self._holds @ parts
        return (fresh @ parts).clip(max=1)

    def _assign(self, fresh: np.ndarray, trusts_scores: bool) -> np.ndarray:
        """Give each speaker of ``fresh`` a slot: an enrolled person's, a stranger's, or a new one."""
        (kept, slots), speakers = (stored := self._stored()).shape, fresh.shape[1]
        gain = zero_pad(stored, slots + speakers).T.astype(np.float64) @ fresh[:kept]
        gain[slots:] = -1e-6 * np.arange(1, speakers + 1)[:, None]  # new slots come last, and in order

        # A person's own frames count for the speaker who matches them, and against every other.
        means, margin = self._mean_scores(fresh)
        sure = (
            SURE + margin if self._traits.attends_to_enrolment else SURE - margin
        )  # a speaker's first seconds score low
        matches = (self._holds > 0.5) | ((means >= sure) & trusts_scores)
        own = np.bincount(self._enrolment.speaker_ids)[:, None] * np.where(matches, _SAMPLE_WEIGHT * means, -1)
        gain[: self._people] = np.where(means >= POSSIBLE - margin, gain[: self._people] + own, -1)

        rows, columns = hungarian(gain)
        aligned = np.zeros((len(fresh), max(slots, rows.max(initial=0) + 1)), np.float32)
        aligned[:, rows] = fresh[:, columns]
        return aligned
