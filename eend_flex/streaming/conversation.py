"""What one recording hands on to the next, so that people keep their labels."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from eend_flex.assignment import best_pairs
from eend_flex.errors import InputError
from eend_flex.features.frames import Moments
from eend_flex.formats.stream_state import State, read_state, write_state
from eend_flex.networks.stored_frames import renumbered, voices_of
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.known import FAR, Known, close_numbers
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.tracing import sure_likeness


@dataclasses.dataclass(frozen=True)
class Conversation:
    """``labels`` are by slot: the known people's names, then those given so far. An empty one is not given yet.

    ``channels`` has the slots that were last heard on one side of a recording, counted from 1.
    """

    known: Known = dataclasses.field(default_factory=Known)
    buffer: Buffer = dataclasses.field(default_factory=Buffer)
    moments: Moments = dataclasses.field(default_factory=Moments)
    labels: tuple[str, ...] = ()
    channels: Mapping[int, int] = dataclasses.field(default_factory=dict)

    @property
    def slots(self) -> int:
        return max(len(self.labels), self.buffer.posteriors.shape[1])

    def went_on(self, buffer: Buffer, moments: Moments) -> "Conversation":
        return dataclasses.replace(self, buffer=buffer, moments=moments)

    def heard_on(self, channels: Mapping[int, int]) -> "Conversation":
        """A channel of 0 says nothing."""
        return dataclasses.replace(self, channels={**self.channels, **{s: c for s, c in channels.items() if c}})

    def _slots_by_voice(self, known: Known, runner: Runnable) -> dict[int, int]:
        """For people whose name is no label yet, the slot that has spoken in their voice."""
        if not (known.has_voices and len(self.buffer.frames)):
            return {}
        active = self.buffer.posteriors > 0.5
        alone = active & (active.sum(axis=1) == 1)[:, None]
        counts = np.maximum(alone.sum(axis=0), 1)
        likeness = alone.T @ known.likeness(runner, self.buffer.frames) / counts[:, None]
        margin = (likeness - sure_likeness(counts)[:, None]).clip(min=0)
        margin[[slot for slot, label in enumerate(self.labels[: len(margin)]) if label in known.names]] = 0
        margin[:, [name in self.labels for name in known.names]] = 0
        return {
            int(person): int(slot) for slot, person in zip(*best_pairs(margin), strict=True) if margin[slot, person]
        }

    def knowing(self, known: Known, runner: Runnable) -> "Conversation":
        """With these known people in place of the earlier ones. Any other who has spoken keeps their label."""
        earlier = len(self.known.names)
        posteriors = zero_padded(self.buffer.posteriors, self.slots + 1)
        labels = [*self.labels, *[""] * (posteriors.shape[1] - 1 - len(self.labels))]
        heard = self._slots_by_voice(known, runner)  # for the rest, the last column is silent
        slots = [labels.index(name) if name in labels else heard.get(k, -1) for k, name in enumerate(known.names)]
        others = [s for s in range(len(labels)) if s not in slots and (s >= earlier or posteriors[:, s].any())]
        buffer = self.buffer._replace(posteriors=posteriors[:, slots + others])
        channels = {new: self.channels[old] for new, old in enumerate(slots + others) if old in self.channels}
        return Conversation(known, buffer, self.moments, (*known.names, *(labels[slot] for slot in others)), channels)

    def opening(self, runner: Runnable) -> Buffer:
        """The buffer for a new recording, whose frames are numbered from 0: those kept lie long before that."""
        if not len(self.buffer.frames):
            return self.buffer
        numbers = close_numbers(self.buffer.positions)
        frames = renumbered(runner.config.network, self.buffer.frames, numbers - numbers[-1] - FAR)
        return self.buffer._replace(frames=frames, heard=self.buffer.heard + FAR)

    def save(self, path: Path, runner: Runnable) -> None:
        buffer, known, slots = self.buffer, self.known, self.slots
        arrays = {
            "frames": buffer.frames,
            "posteriors": zero_padded(buffer.posteriors, slots),
            "positions": buffer.positions,
            "known_frames": known.frames,
            "known_owners": known.owners,
            "known_centres": known.centres,
            "spectra_total": self.moments.total,
            "spectra_squares": self.moments.squares,
        }
        labels = [*self.labels, *[""] * (slots - len(self.labels))]
        channels = [self.channels.get(slot, 0) for slot in range(slots)]
        write_state(path, State(runner.fingerprint, labels, buffer.heard, self.moments.spectra, channels, arrays))

    @classmethod
    def load(cls, path: Path, runner: Runnable) -> "Conversation":
        model, labels, heard, spectra, channels, arrays = read_state(path)
        if model != runner.fingerprint:
            raise InputError(f"{path}: is the state of another model; use the model that saved it, or start anew")
        if not _fits(arrays, runner):
            raise InputError(f"{path}: damaged: its frames are not such as this model stores")
        centres = arrays["known_centres"]
        return cls(
            Known(tuple(labels[: len(centres)]), arrays["known_frames"], arrays["known_owners"], centres),
            Buffer(arrays["frames"], arrays["posteriors"], arrays["positions"], heard),
            Moments(spectra, arrays["spectra_total"], arrays["spectra_squares"]),
            tuple(labels),
        ).heard_on(dict(enumerate(channels)))


def _fits(arrays: dict[str, np.ndarray], runner: Runnable) -> bool:
    example, _ = runner.front(np.zeros((1, runner.features.size), np.float32), [])
    voices = voices_of(runner.config.network, example)
    widths = {"frames": example.shape[1], "known_frames": example.shape[1]}
    widths["known_centres"] = 0 if voices is None else voices.shape[1]
    if runner.features.normalization == "none" and any(np.isnan(arrays[name]).any() for name in widths):
        return False
    bands = len(arrays["spectra_total"]) in (1, runner.features.columns)
    return bands and all(arrays[name].shape[1] == width for name, width in widths.items() if len(arrays[name]))
