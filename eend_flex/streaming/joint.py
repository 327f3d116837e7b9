"""One set of speaker slots for all the sides of a recording."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable


def allows_sides(runner: Runnable, decoding: Decoding) -> bool:
    """Each side has at least one speaker, and a number of its own."""
    return not runner.config.network.speakers and (decoding.num_speakers or decoding.max_speakers) > 1


def limited(decoding: Decoding, taken: int) -> Decoding:
    """The decoding of one side, when the others have ``taken`` of the speakers."""
    key = "num_speakers" if decoding.num_speakers else "max_speakers"
    return decoding.model_copy(update={key: max(1, getattr(decoding, key) - taken)})


class JointSlots:
    """The slots of the conversation so far come first, and are open to several sides. A new slot belongs to one."""

    def __init__(self, before: Conversation) -> None:
        self._before, self._count = before, before.slots
        self._slots: dict[int | None, list[int]] = {}

    def opening(self, channel: int | None) -> Conversation:
        """What a side starts with: all but the people who were last heard on another channel. None is any channel."""
        before, people = self._before, len(self._before.known.names)
        places = [before.channels.get(slot) for slot in range(before.slots)]
        slots = [s for s, place in enumerate(places) if s < people or channel is None or place in (None, channel + 1)]
        self._slots[channel] = slots
        if len(slots) == before.slots:
            return before
        buffer = before.buffer.only(np.ones(len(before.buffer.frames), bool), slots)
        labels = [*before.labels, *[""] * before.slots]
        return Conversation(before.known, buffer, before.moments, tuple(labels[slot] for slot in slots))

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
        return np.max([zero_padded(part, self._count) for part in parts], axis=0)

    def conversation(self, sides: Mapping[Any, Conversation]) -> Conversation:
        """The sides' buffers in one, as if they had been heard one after the other."""
        first = next(iter(sides.values()))
        buffers = {channel: side.buffer for channel, side in sides.items() if len(side.buffer.frames)}
        if not buffers:
            return first
        posteriors = [self.placed(channel, buffer.posteriors) for channel, buffer in buffers.items()]
        starts = np.cumsum([0, *(buffer.heard for buffer in buffers.values())])
        joint = Buffer(
            np.concatenate([buffer.frames for buffer in buffers.values()]),
            np.concatenate([zero_padded(part, self._count) for part in posteriors]),
            np.concatenate([buffer.positions + start for buffer, start in zip(buffers.values(), starts, strict=False)]),
            int(starts[-1]),
        )
        return dataclasses.replace(self._before, buffer=joint, moments=first.moments)
