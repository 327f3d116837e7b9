"""What one recording hands on to the next, so that people keep their labels."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.features.frames import CmvnStats
from eend_flex.formats.stream_state import State, read_state, write_state
from eend_flex.hungarian import hungarian
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import Buffer, zero_pad
from eend_flex.streaming.enrolment import FAR, SURE, Enrolment, close_numbers, margin_of_error


@dataclasses.dataclass(frozen=True)
class Conversation:
    """``labels`` are by slot: the known people's names, then those given so far. An empty one is not given yet.

    ``channels`` has the slots that were last heard on one side of a recording, counted from 1.
    """

    enrolment: Enrolment = dataclasses.field(default_factory=Enrolment)
    buffer: Buffer = dataclasses.field(default_factory=Buffer)
    cmvn: CmvnStats = dataclasses.field(default_factory=CmvnStats)
    labels: tuple[str, ...] = ()
    channels: Mapping[int, int] = dataclasses.field(default_factory=dict)

    @property
    def slots(self) -> int:
        return max(len(self.labels), self.buffer.speakers)

    def continued(self, buffer: Buffer, cmvn: CmvnStats) -> "Conversation":
        return dataclasses.replace(self, buffer=buffer, cmvn=cmvn)

    def on_channels(self, channels: Mapping[int, int]) -> "Conversation":
        """A channel of 0 says nothing."""
        return dataclasses.replace(self, channels={**self.channels, **{s: c for s, c in channels.items() if c}})

    def _slots_by_score(self, enrolment: Enrolment, backend: Backend) -> dict[int, int]:
        """For people whose name is no label yet, the slot that has spoken in their voice."""
        if not (backend.traits.has_embeddings and len(self.buffer.frames)):
            return {}
        active = self.buffer.posteriors > 0.5
        alone = active & (active.sum(axis=1) == 1)[:, None]
        counts = np.maximum(alone.sum(axis=0), 1)
        scores = alone.T @ enrolment.scores(backend.traits, self.buffer.frames) / counts[:, None]
        margin = (scores - SURE - margin_of_error(counts)[:, None]).clip(min=0)
        margin[[slot for slot, label in enumerate(self.labels[: len(margin)]) if label in enrolment.names]] = 0
        margin[:, [name in self.labels for name in enrolment.names]] = 0
        return {int(person): int(slot) for slot, person in zip(*hungarian(margin), strict=True) if margin[slot, person]}

    def with_enrolment(self, enrolment: Enrolment, backend: Backend) -> "Conversation":
        """With these known people in place of the earlier ones. Any other who has spoken keeps their label."""
        earlier = len(self.enrolment.names)
        posteriors = zero_pad(self.buffer.posteriors, self.slots + 1)
        labels = [*self.labels, *[""] * (posteriors.shape[1] - 1 - len(self.labels))]
        heard = self._slots_by_score(enrolment, backend)  # for the rest, the last column is silent
        slots = [labels.index(name) if name in labels else heard.get(k, -1) for k, name in enumerate(enrolment.names)]
        others = [s for s in range(len(labels)) if s not in slots and (s >= earlier or posteriors[:, s].any())]
        buffer = self.buffer._replace(posteriors=posteriors[:, slots + others])
        channels = {new: self.channels[old] for new, old in enumerate(slots + others) if old in self.channels}
        return Conversation(
            enrolment, buffer, self.cmvn, (*enrolment.names, *(labels[slot] for slot in others)), channels
        )

    def opening(self, backend: Backend) -> Buffer:
        """The buffer for a new recording, whose frames are numbered from 0: those kept lie long before that."""
        if not len(self.buffer.frames):
            return self.buffer
        numbers = close_numbers(self.buffer.positions)
        frames = backend.traits.renumber(self.buffer.frames, numbers - numbers[-1] - FAR)
        return self.buffer._replace(frames=frames, frames_seen=self.buffer.frames_seen + FAR)

    def save(self, path: Path, backend: Backend) -> None:
        buffer, enrolment, slots = self.buffer, self.enrolment, self.slots
        arrays = {
            "frames": buffer.frames,
            "posteriors": zero_pad(buffer.posteriors, slots),
            "positions": buffer.positions,
            "known_frames": enrolment.frames,
            "known_owners": enrolment.speaker_ids,
            "known_centres": enrolment.centroids,
            "spectra_total": self.cmvn.total,
            "spectra_squares": self.cmvn.squares,
        }
        labels = [*self.labels, *[""] * (slots - len(self.labels))]
        channels = [self.channels.get(slot, 0) for slot in range(slots)]
        write_state(path, State(backend.fingerprint, labels, buffer.frames_seen, self.cmvn.spectra, channels, arrays))

    @classmethod
    def load(cls, path: Path, backend: Backend) -> "Conversation":
        model, labels, heard, spectra, channels, arrays = read_state(path)
        if model not in (backend.fingerprint, *backend.config.parents):
            raise InputError(f"{path}: is the state of another model; use the model that saved it, or start anew")
        if not _fits(arrays, backend):
            raise InputError(f"{path}: damaged: its frames are not such as this model stores")
        centroids = arrays["known_centres"]
        return cls(
            Enrolment(tuple(labels[: len(centroids)]), arrays["known_frames"], arrays["known_owners"], centroids),
            Buffer(arrays["frames"], arrays["posteriors"], arrays["positions"], heard),
            CmvnStats(spectra, arrays["spectra_total"], arrays["spectra_squares"]),
            tuple(labels),
        ).on_channels(dict(enumerate(channels)))


def _fits(arrays: dict[str, np.ndarray], backend: Backend) -> bool:
    example, _ = backend.front(np.zeros((1, backend.features.size), np.float32), [])
    widths = {"frames": example.shape[1], "known_frames": example.shape[1]}
    widths["known_centres"] = backend.traits.embeddings(example).shape[1]
    if backend.features.normalization == "none" and any(np.isnan(arrays[name]).any() for name in widths):
        return False
    bands = len(arrays["spectra_total"]) in (1, backend.features.columns)
    return bands and all(arrays[name].shape[1] == width for name, width in widths.items() if len(arrays[name]))
