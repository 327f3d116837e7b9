"""A live recording of several channels. It is heard as their mix until two of them are found to hold different talk.

The mix's buffer then goes on with the side that has spoken so far, and each further side gets a buffer of its own.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator

import numpy as np

from eend_flex.sides.crosstalk import HISTORY, Muter, groups_of, muted_steps, unmuted
from eend_flex.sides.detection import ECHO, Peaks, Side, band_powers, levels_of, speakers_of, step_samples
from eend_flex.sides.joint import JointSlots, SideBackend, limited
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import zero_pad
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Hindsight
from eend_flex.streaming.recordings import PosteriorStream

_PEAKS = 2000  # the latest are kept: some minutes of talk
_PROOF_SECONDS = 0.2  # of speech in one chunk, from which a candidate is a side


@dataclasses.dataclass
class _Listener:
    """The network on one side, or on a channel that may be one."""

    channel: int | None  # none for the one that began with the mix
    stream: PosteriorStream
    muter: Muter
    sides: list[Side]  # against which it is muted
    skip: int = 0  # frames that it hears only as context
    mixed_until: float = 0  # the frame up to which it has heard another side too
    waiting: deque[np.ndarray] = dataclasses.field(default_factory=deque)
    hindsights: list[Hindsight] = dataclasses.field(default_factory=list)  # the last are those of the waiting chunks
    speakers: set[int] = dataclasses.field(default_factory=set)  # joint slots

    @property
    def place(self) -> int:
        return 0 if self.channel is None else [side.channel for side in self.sides].index(self.channel)

    def hear(self, samples: np.ndarray, powers: np.ndarray, rate: int, last: bool) -> None:
        """``powers`` ends with the steps of ``samples``."""
        muted = np.zeros(steps := -(-len(samples) // step_samples(rate)), bool)
        if self.sides:
            muted = muted_steps(powers, self.sides)[len(powers) - steps :, self.place]
        mono = self.muter.push(samples[:, groups_of(self.sides, samples.shape[1])[self.place]], muted)
        for posteriors in self.stream.push(mono, last):
            self.skip -= len(posteriors)
            if self.skip < 0:
                self.hindsights = [*self.hindsights[len(self.hindsights) - len(self.waiting) :], self.stream.hindsight]
                self.waiting.append(posteriors)

    def keep_only(self, places: list[int], unheard: int) -> None:
        """Forget all other slots, and the latest ``unheard`` frames."""
        buffer = self.stream.engine.buffer
        self.stream.engine.buffer = buffer.only(buffer.positions < buffer.frames_seen - unheard, places)
        self.waiting = deque(zero_pad(chunk, buffer.speakers)[:, places] for chunk in self.waiting)


class LiveSides:
    """Like `PosteriorStream`, for (samples, channels). It works in whole steps, so it does not matter how they come."""

    def __init__(self, backend: Backend, decoding: Decoding, rate: int, channels: int, before: Conversation) -> None:
        self._backend, self._decoding, self._rate, self._step = backend, decoding, rate, step_samples(rate)
        self._slots, self._first_backend = JointSlots(before), SideBackend(backend)
        self._first_backend.is_on_a_side = False
        self._listeners, self._candidates = [self._listener(None, [])], dict[int, _Listener]()
        self._chunk_frames = self._listeners[0].stream.engine.chunk_frames
        self._frame_steps = backend.features.frame_seconds * rate / self._step
        self._held = np.zeros((0, channels), np.float32)
        span = round((2 * decoding.chunk + decoding.lookahead + 1) * rate / self._step) + HISTORY
        # Of the latest steps:
        self._samples, self._powers = deque[np.ndarray](maxlen=span), deque[np.ndarray](maxlen=span)
        self._speakers = deque[int](maxlen=span)
        self._steps = self._frames = self._settled = 0
        self._peaks = self._all_peaks = Peaks.of(np.zeros((0, channels)), np.zeros(0, int))
        self._has_looked = self._finished = False
        self.channels: dict[int, int] = {}  # of each slot that has spoken, counted from 1, once there are sides
        self.hindsight = Hindsight()  # until there are sides

    @property
    def conversation(self) -> Conversation:
        return self._slots.conversation({one.channel: one.stream.conversation for one in self._listeners})

    def push(self, samples: np.ndarray, last: bool = False) -> Iterator[np.ndarray]:
        """The chunks that can now be decided. `channels` and `hindsight` are as of the latest that was given."""
        samples = np.concatenate([self._held, samples])
        *steps, self._held = np.split(samples, range(self._step, len(samples) + 1, self._step))
        for step in steps:
            yield from self._hear(step)
        if last:
            self._finished = True
            yield from self._hear(self._held)

    def _listener(self, channel: int | None, sides: list[Side]) -> _Listener:
        backend = self._first_backend if channel is None else SideBackend(self._backend)
        stream = PosteriorStream(backend, self._decoding, self._rate, self._slots.opening(channel))
        return _Listener(channel, stream, Muter(self._rate), sides)

    def _hear(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        if len(samples):
            self._samples.append(samples)
            self._powers.extend(band_powers(samples, self._rate))
            self._speakers.append(-1)
            self._steps += 1
        powers = np.array([*self._powers][-HISTORY - 1 :])
        for listener in (*self._listeners, *self._candidates.values()):
            listener.hear(samples, powers, self._rate, self._finished)
        while all(listener.waiting for listener in self._listeners):
            if not self._has_looked:
                self._look()
            if not (self._finished or all(candidate.waiting for candidate in self._candidates.values())):
                break
            yield self._decide()

    def _place(self, frame: int) -> float:
        """Where a frame starts among the steps that are held."""
        return frame * self._frame_steps - (self._steps - len(self._powers))

    def _note_peaks(self) -> Peaks:
        """All so far. The loudest channel's newest are left out, since their echo may be yet to come."""
        chunk = self._slots.together([self._slots.placed(one.channel, one.waiting[0]) for one in self._listeners])
        start, first = self._place(self._frames), self._steps - len(self._powers)
        steps = np.arange(round(start), min(round(self._place(self._frames + len(chunk))), len(self._speakers)))
        speakers = speakers_of(chunk, self._decoding.threshold, (steps + 0.5 - start) / self._frame_steps)
        for step, speaker in zip(steps.tolist(), speakers.tolist(), strict=True):
            self._speakers[step] = speaker
        new = Peaks.of(levels_of(np.array(self._powers)), np.array(self._speakers), first)
        new = new.only(new.steps >= self._settled)
        self._settled = min(first + round(start) + len(steps), self._steps - ECHO)
        loudest, is_settled = self._peaks.then(new).loudest_channel(), new.steps < self._settled
        self._peaks = self._peaks.then(new.only(is_settled)).only(slice(-_PEAKS, None))
        self._all_peaks = self._peaks.then(new.only(~is_settled & (new.channels != loudest)))
        return self._all_peaks

    def _look(self) -> None:
        """Measure the sides anew, and listen to the channels that may be further ones."""
        self._has_looked, peaks, sides = True, self._note_peaks(), self._listeners[0].sides
        channels = [side.channel for side in sides]
        sides[:] = [peaks.side(side.channel, channels) or side for side in sides]
        if not channels:  # with unequal gains, the first speaker can be louder on the other's channel
            channels = [peaks.loudest_channel()]
            if pair := peaks.candidates(channels)[:1]:
                own = peaks.own(pair[0], channels)[0] | peaks.own(channels[0], pair)[0]
                channels = [peaks.only(own).loudest_channel()]
        limit = self._decoding.speaker_limit
        earlier, self._candidates = self._candidates, {}
        for channel in peaks.candidates(channels):
            known = {side.channel: side for side in sides}
            measured = [peaks.side(one, [*channels, channel]) or known.get(one) for one in (*channels, channel)]
            if len(found := [side for side in measured if side]) == len(measured):
                taken = sum(max(1, len(listener.speakers - self._leaving(found))) for listener in self._listeners)
                if taken < limit:
                    self._candidates[channel] = earlier.get(channel) or self._candidate(channel, found, taken)
                    self._candidates[channel].sides = found

    def _leaving(self, sides: list[Side]) -> set[int]:
        """The speakers whom the mix has found, and who are on the last of ``sides``."""
        peaks, channels = self._all_peaks, [side.channel for side in sides]
        given_out = peaks.steps < self._frames * self._frame_steps
        here, there = (peaks.speakers[given_out & peaks.own(channels[place], channels)[0]] for place in (0, -1))
        # One with no peak on either side has spoken too long ago, or has only begun to.
        return {
            slot
            for slot in self._listeners[0].speakers
            if (there == slot).sum() + (slot in self._speakers) / 2 > (here == slot).sum()
        }

    def _candidate(self, channel: int, sides: list[Side], taken: int) -> _Listener:
        """It starts a chunk before the one that is being decided."""
        listener = self._listener(channel, sides)
        listener.stream.engine.decoding = limited(self._decoding, taken)
        listener.skip = min(self._frames, self._chunk_frames)
        samples = np.concatenate(self._samples)[round(self._place(self._frames - listener.skip)) * self._step :]
        listener.hear(samples, np.array(self._powers), self._rate, self._finished)
        return listener

    def _next(self, listener: _Listener, frames: int) -> np.ndarray:
        """The listener's chunk, without the frames in which it is muted, or would have been."""
        posteriors = listener.waiting.popleft()[:frames] if listener.waiting else np.zeros((0, 0), np.float32)
        posteriors = np.pad(posteriors, ((0, frames - len(posteriors)), (0, 0)))
        if not listener.sides:
            return posteriors
        muted = muted_steps(np.array(self._powers), listener.sides, self._frames < listener.mixed_until)
        return unmuted(posteriors, muted[:, listener.place], self._place(self._frames), self._frame_steps)

    def _split_off(self, channel: int) -> None:
        """The mix has just heard this side, and may have given it a slot."""
        first, new = self._listeners[0], self._candidates[channel]
        new.speakers = self._leaving(new.sides)
        first.speakers -= new.speakers
        places = self._slots.divide(channel, first.speakers, new.speakers)
        first.keep_only(places, len(first.waiting) * self._chunk_frames)
        first.mixed_until, self._candidates = self._steps / self._frame_steps, {}
        self._listeners.append(new)
        self._first_backend.is_on_a_side = True
        for listener in self._listeners:
            listener.sides = new.sides

    def _decide(self) -> np.ndarray:
        listeners, threshold = self._listeners, self._decoding.threshold
        frames = len(listeners[0].waiting[0])
        proof = min(self._backend.features.frames(_PROOF_SECONDS), frames)
        heard = {channel: self._next(one, frames) for channel, one in self._candidates.items()}
        for channel in [key for key in heard if (heard[key] > threshold).any(axis=1).sum() >= proof][:1]:
            self._candidates[channel].waiting.appendleft(heard[channel])
            self._split_off(channel)
        parts = [self._slots.placed(one.channel, self._next(one, frames)) for one in listeners]
        self.hindsight = Hindsight() if listeners[1:] else listeners[0].hindsights[-1 - len(listeners[0].waiting)]
        for listener, part in zip(listeners, parts, strict=True):
            listener.speakers.update(np.flatnonzero((part > threshold).any(axis=0)).tolist())
        for listener, side in zip(listeners, listeners[0].sides, strict=False):
            self.channels |= dict.fromkeys(listener.speakers, side.channel + 1)
            taken = sum(max(1, len(other.speakers)) for other in listeners if other is not listener)
            listener.stream.engine.decoding = limited(self._decoding, taken)
        self._frames, self._has_looked = self._frames + frames, False
        return self._slots.together(parts)
