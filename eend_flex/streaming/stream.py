"""Live diarization of one recording."""

import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eend_flex import limits
from eend_flex.errors import InputError
from eend_flex.formats.audio import check_finite
from eend_flex.formats.downmix import Mixer
from eend_flex.formats.results import as_records
from eend_flex.formats.turns import Turn, joined
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import TurnMaker, active_frames, floor_milliseconds
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.joint import allows_sides
from eend_flex.streaming.live_sides import LiveSides
from eend_flex.streaming.posterior_stream import PosteriorStream
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.samples import SampleReader, check_amplitude

_BLOCK = 2**16


def given_path(path: object, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the {what} must be given as a path, not as {type(path).__name__}")
    return Path(path)


class Decided(NamedTuple):
    """One chunk's result. Its turns are cut at the chunk's edges."""

    start: float
    end: float
    turns: list[Turn]
    posteriors: np.ndarray
    channels: dict[str, int]  # of the speakers, once channels are found to hold different talk

    def as_json(self) -> str:
        """The line that `stream` prints and the server sends."""
        return json.dumps({"start": self.start, "end": self.end, "turns": as_records(self.turns, self.channels)})


class ChunkStream:
    """Samples in, decided chunks out. Time and memory for a chunk do not grow with the recording.

    The first samples say how many channels there are. Those that hold different talk are heard apart, unless ``mix``.
    """

    def __init__(
        self,
        runner: Runnable,
        decoding: Decoding,
        sample_rate: int,
        before: Conversation | None = None,
        mix: bool = False,
    ) -> None:
        limits.check_sample_rate(sample_rate, "stream")
        self._runner, self._decoding, self.rate = runner, decoding, int(sample_rate)
        self._before, self._mix = before or Conversation(), mix or not allows_sides(runner, decoding)
        self._mixer = Mixer(None, "stream")
        self._source: PosteriorStream | LiveSides = PosteriorStream(runner, decoding, self.rate, self._before)
        self.chunk_frames = runner.features.whole_frames(decoding.chunk, "chunk")
        self._maker = TurnMaker(runner.features.frame_seconds, self._before.labels)
        self._history = np.zeros((0, 0), np.float32)  # what the median filter still needs
        self._samples = self._frames = 0
        self._finished = False

    @property
    def duration(self) -> float:
        return self._samples / self.rate

    @property
    def channels(self) -> dict[int, int]:
        """Of the slots that have spoken, once channels are found to hold different talk."""
        return self._source.channels if isinstance(self._source, LiveSides) else {}

    @property
    def conversation(self) -> Conversation:
        """As of the latest chunk."""
        return dataclasses.replace(self._source.conversation, labels=self._maker.labels).heard_on(self.channels)

    def save(self, path: Path) -> None:
        self.conversation.save(path, self._runner)

    def push(self, samples: np.ndarray) -> list[Decided]:
        """Float (samples,) or (samples, channels)."""
        if self._finished:
            raise InputError("this stream is finished; start another")
        columns = np.asarray(samples[:, None] if samples.ndim == 1 else samples, np.float32)
        check_finite(check_amplitude(columns, "stream"), "stream", self.duration, self.rate)
        if len(columns) and not self._samples and not self._mix and (channels := columns.shape[1]) > 1:
            self._mixer = Mixer(None, "stream", channels)
            self._source = LiveSides(self._runner, self._decoding, self.rate, channels, self._before)
        return [chunk for start in range(0, len(columns), _BLOCK) for chunk in self._hear(columns[start:][:_BLOCK])]

    def finish(self) -> list[Decided]:
        was_finished, self._finished = self._finished, True
        return [] if was_finished else list(self._hear(np.zeros((0, self._mixer.width), np.float32)))

    def _hear(self, block: np.ndarray) -> Iterator[Decided]:
        decoding, features, block = self._decoding, self._runner.features, self._mixer.push(block)
        self._samples += len(block)
        for posteriors in self._source.push(block if self._mixer.width > 1 else block[:, 0], self._finished):
            known = np.concatenate([zero_padded(self._history, posteriors.shape[1]), posteriors])
            active = active_frames(known, decoding, self.chunk_frames, len(self._history))
            self._history = known[max(0, len(known) - decoding.median // 2) :]
            first, self._frames = self._frames, self._frames + len(posteriors)
            times = (round(frame * features.frame_seconds, 6) for frame in (first, self._frames))
            end_of_audio = self.duration if self._finished else self.duration + 1  # until then, nothing is cut
            start, end = (min(time, floor_milliseconds(end_of_audio)) for time in times)
            turns = self._maker.turns(active, first, end_of_audio)
            yield Decided(start, end, turns, posteriors, self._maker.by_label(self.channels))


class Stream:
    """Live diarization, from `Diarizer.stream`. Each turn is returned once, whole, when it has ended."""

    def __init__(self, chunks: ChunkStream) -> None:
        self._chunks, self._reader = chunks, SampleReader(chunks.rate, "stream")
        self._ongoing: list[Turn] = []

    @property
    def ongoing(self) -> list[Turn]:
        """Who was still speaking at the end of the latest chunk. Only the ends of these turns can still move."""
        return list(self._ongoing)

    def push(self, samples: ArrayLike) -> list[Turn]:
        """Add any number of samples, and return the turns that became final."""
        return self._ended(self._chunks.push(self._reader.read(samples)))

    def finish(self) -> list[Turn]:
        """End the recording, and return the turns that are left."""
        ended = self._ended(self._chunks.finish()) + self._ongoing
        self._ongoing = []
        return ended

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the voices heard so far and their labels, for ``Diarizer.stream(..., state=path)``."""
        self._chunks.save(given_path(path, "state"))

    def _ended(self, chunks: list[Decided]) -> list[Turn]:
        ended = []
        for chunk in chunks:
            turns = joined(self._ongoing + chunk.turns)
            self._ongoing = [turn for turn in turns if turn.end >= chunk.end]
            ended += [turn for turn in turns if turn.end < chunk.end]
        return ended
