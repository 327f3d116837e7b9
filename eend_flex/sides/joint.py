"""What all the sides of a recording share: one set of speaker slots, one limit on them, and a stricter count."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from eend_flex.features.frames import CmvnStats
from eend_flex.streaming.backend import Backend, Wrapper
from eend_flex.streaming.buffer import Buffer, zero_pad
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import merge_speakers
from eend_flex.streaming.decoding import Decoding

_FURTHER = 0.95  # the existence probability of a further speaker
_ONE_PERSON = 0.6  # the cosine of two speakers' mean embeddings


class SideBackend(Wrapper):
    """A side mostly holds one person, so a further one needs more proof there, once ``is_on_a_side``."""

    is_on_a_side = True

    def posteriors(
        self,
        frames: np.ndarray,
        cmvn: CmvnStats,
        decoding: Decoding,
        step: int,
        previous_count: int | None = None,
        new: int | None = None,
    ) -> np.ndarray:
        if not self.is_on_a_side or decoding.num_speakers or not self.traits.verifies_speakers:
            return self.inner.posteriors(frames, cmvn, decoding, step, previous_count, new)
        first = decoding.known_threshold if previous_count else None
        thresholds = {
            "existence_threshold": max(_FURTHER, decoding.existence_threshold),
            "known_threshold": first or decoding.existence_threshold,
        }
        posteriors = self.inner.posteriors(
            frames, cmvn, decoding.model_copy(update=thresholds), step, previous_count or 1, new
        )
        return merge_speakers(self.traits.embeddings(frames), posteriors, _ONE_PERSON)


def allows_sides(backend: Backend, decoding: Decoding) -> bool:
    """Each side has at least one speaker, and a number of its own."""
    return not backend.traits.fixed_speakers and decoding.speaker_limit > 1


def limited(decoding: Decoding, taken: int) -> Decoding:
    """The decoding of one side, when the others have ``taken`` of the speakers."""
    key = "num_speakers" if decoding.num_speakers else "max_speakers"
    return decoding.model_copy(update={key: max(1, getattr(decoding, key) - taken), "min_speakers": 0})


class JointSlots:
    """The slots of the conversation so far come first, and are open to several sides. A new slot belongs to one."""

    def __init__(self, before: Conversation) -> None:
        self._before, self._count = before, before.slots
        self._slots: dict[int | None, list[int]] = {}

    def opening(self, channel: int | None) -> Conversation:
        """What a side starts with: all but the people who were last heard on another channel. None is any channel."""
        before, people = self._before, len(self._before.enrolment.names)
        places = [before.channels.get(slot) for slot in range(before.slots)]
        slots = [s for s, place in enumerate(places) if s < people or channel is None or place in (None, channel + 1)]
        self._slots[channel] = slots
        if len(slots) == before.slots:
            return before
        buffer = before.buffer.only(np.ones(len(before.buffer.frames), bool), slots)
        labels = [*before.labels, *[""] * before.slots]
        return Conversation(before.enrolment, buffer, before.cmvn, tuple(labels[slot] for slot in slots))

    def placed(self, channel: int | None, posteriors: np.ndarray) -> np.ndarray:
        """A side's posteriors in the joint slots."""
        slots = self._slots[channel]
        while len(slots) < posteriors.shape[1]:
            slots.append(self._count)
            self._count += 1
        joint = np.zeros((len(posteriors), self._count), np.float32)
        joint[:, slots[: posteriors.shape[1]]] = posteriors
        return joint

    def divide(self, channel: int, staying: Collection[int], leaving: Collection[int]) -> list[int]:
        """Leave the mix only the conversation's slots and ``staying``. Returns where those lay in its posteriors.

        The first new speakers on ``channel`` get the slots ``leaving``.
        """
        slots, old = self._slots[None], self._before.slots
        places = [place for place, slot in enumerate(slots) if slot in staying or slot < old]
        self._slots[None] = [slots[place] for place in places]
        self._slots[channel] += sorted(slot for slot in leaving if slot >= old)
        return places

    def together(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Of what `placed` gave for the same frames."""
        return np.max([zero_pad(part, self._count) for part in parts], axis=0)

    def conversation(self, sides: Mapping[Any, Conversation]) -> Conversation:
        """The sides' buffers in one, as if they had been heard one after the other."""
        first = next(iter(sides.values()))
        buffers = {channel: side.buffer for channel, side in sides.items() if len(side.buffer.frames)}
        if not buffers:
            return first
        posteriors = [self.placed(channel, buffer.posteriors) for channel, buffer in buffers.items()]
        starts = np.cumsum([0, *(buffer.frames_seen for buffer in buffers.values())])
        joint = Buffer(
            np.concatenate([buffer.frames for buffer in buffers.values()]),
            np.concatenate([zero_pad(part, self._count) for part in posteriors]),
            np.concatenate([buffer.positions + start for buffer, start in zip(buffers.values(), starts, strict=False)]),
            int(starts[-1]),
        )
        return dataclasses.replace(self._before, buffer=joint, cmvn=first.cmvn)
