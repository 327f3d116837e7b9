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
from eend_flex.formats.audio.mixing import Mixer
from eend_flex.formats.audio.reader import check_finite
from eend_flex.formats.audio.sound import check_amplitude
from eend_flex.formats.results import as_records
from eend_flex.formats.turns import Revision, Turn, in_order, joined
from eend_flex.inference.array_input import SampleReader
from eend_flex.sides.joint import allows_sides
from eend_flex.sides.live import LiveSides
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.buffer import zero_pad
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import TurnMaker, active_frames, floor_milliseconds
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Hindsight
from eend_flex.streaming.recordings import PosteriorStream
from eend_flex.streaming.revision import Reviser, check_revise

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
    revised: Revision | None  # of the time before it

    @property
    def is_empty(self) -> bool:
        return self.end <= self.start and not self.revised

    def as_json(self) -> str:
        """The line that `stream` prints and the server sends."""

        def record(span: "Decided | Revision") -> dict[str, object]:
            return {"start": span.start, "end": span.end, "turns": as_records(span.turns, self.channels)}

        return json.dumps(record(self) | ({"revised": record(self.revised)} if self.revised else {}))


class Step(NamedTuple):
    posteriors: np.ndarray
    hindsight: Hindsight
    channels: dict[int, int]  # of the slots


class LivePosteriors:
    """Samples in, each chunk's posteriors out. Time and memory for a chunk do not grow with the recording.

    The first samples say how many channels there are. Those that hold different talk are heard apart, unless ``mix``.
    """

    def __init__(self, backend: Backend, decoding: Decoding, rate: int, before: Conversation, mix: bool) -> None:
        limits.check_sample_rate(rate, "stream")
        self._backend, self._decoding, self.rate, self._before = backend, decoding, int(rate), before
        self._mix, self._mixer = mix or not allows_sides(backend, decoding), Mixer(None, "stream")
        self._source: PosteriorStream | LiveSides = PosteriorStream(backend, decoding, self.rate, before)
        self.chunk_frames = backend.features.whole_frames(decoding.chunk, "chunk")
        self._samples, self.is_finished = 0, False

    @property
    def duration(self) -> float:
        return self._samples / self.rate

    @property
    def channels(self) -> dict[int, int]:
        """Of the slots that have spoken, once channels are found to hold different talk."""
        return self._source.channels if isinstance(self._source, LiveSides) else {}

    @property
    def conversation(self) -> Conversation:
        """As of the latest chunk, with the labels that it began with."""
        return self._source.conversation

    def push(self, samples: np.ndarray) -> Iterator[Step]:
        """Float (samples,) or (samples, channels)."""
        if self.is_finished:
            raise InputError("this stream is finished; start another")
        columns = np.asarray(samples[:, None] if samples.ndim == 1 else samples, np.float32)
        check_finite(check_amplitude(columns, "stream"), "stream", self.duration, self.rate)
        if len(columns) and not self._samples and not self._mix and (channels := columns.shape[1]) > 1:
            self._mixer = Mixer(None, "stream", channels)
            self._source = LiveSides(self._backend, self._decoding, self.rate, channels, self._before)
        for start in range(0, len(columns), _BLOCK):
            yield from self._run(columns[start : start + _BLOCK])

    def finish(self) -> Iterator[Step]:
        if not self.is_finished:
            self.is_finished = True
            yield from self._run(np.zeros((0, self._mixer.width), np.float32))

    def _run(self, block: np.ndarray) -> Iterator[Step]:
        block = self._mixer.push(block)
        self._samples += len(block)
        for posteriors in self._source.push(block if self._mixer.width > 1 else block[:, 0], self.is_finished):
            yield Step(posteriors, self._source.hindsight, dict(self.channels))


class ChunkStream:
    """`LivePosteriors`, with each chunk's turns, and revisions that reach back ``revise`` seconds from its end."""

    def __init__(
        self,
        backend: Backend,
        decoding: Decoding,
        rate: int,
        before: Conversation | None = None,
        mix: bool = False,
        revise: float = limits.REVISE_SECONDS,
    ) -> None:
        self._backend, self._decoding, before = backend, decoding, before or Conversation()
        self._live = LivePosteriors(backend, decoding, rate, before, mix)
        self._maker = TurnMaker(backend.features.frame_seconds, before.labels)
        self.revise = check_revise(revise)
        self._reviser = Reviser(decoding, self.revise, backend.features.frame_seconds)
        self._history = np.zeros((0, 0), np.float32)  # what the median filter still needs
        self._frames, self.rate, self.chunk_frames = 0, self._live.rate, self._live.chunk_frames

    @property
    def duration(self) -> float:
        return self._live.duration

    @property
    def conversation(self) -> Conversation:
        return dataclasses.replace(self._live.conversation, labels=self._maker.labels).on_channels(self._live.channels)

    def save(self, path: Path) -> None:
        self.conversation.save(path, self._backend)

    def push(self, samples: np.ndarray) -> list[Decided]:
        return list(map(self._decide, self._live.push(samples)))

    def finish(self) -> list[Decided]:
        """If the audio has ended with a chunk, the last revision comes with a chunk of no length."""
        steps = list(self._live.finish())
        steps = steps or [Step(self._history[:0], Hindsight(), self._live.channels)]
        chunks = [self._decide(step, step is steps[-1]) for step in steps]
        return [chunk for chunk in chunks if len(chunk.posteriors) or chunk.revised]

    def _decide(self, step: Step, last: bool = False) -> Decided:
        posteriors, hindsight, channels = step
        recent = np.concatenate([zero_pad(self._history, posteriors.shape[1]), posteriors])
        active = active_frames(recent, self._decoding, self.chunk_frames, len(self._history))
        self._history = recent[max(0, len(recent) - self._decoding.median // 2) :]
        first, self._frames = self._frames, self._frames + len(posteriors)
        start, end, turns = self._span(first, active)
        change = self._reviser.step(posteriors, active, hindsight, last)
        revised = change and Revision(*self._span(*change))
        return Decided(start, end, turns, posteriors, self._maker.by_label(channels), revised)

    def _span(self, first: int, active: np.ndarray) -> tuple[float, float, list[Turn]]:
        times = (round(frame * self._backend.features.frame_seconds, 6) for frame in (first, first + len(active)))
        end_of_audio = self.duration if self._live.is_finished else self.duration + 1  # until then, nothing is cut
        start, end = (min(time, floor_milliseconds(end_of_audio)) for time in times)
        return start, end, self._maker.turns(active, first, end_of_audio)


class Stream:
    """Live diarization, from `Diarizer.stream`. Each turn is returned once, whole, when it has ended.

    Those turns never change. Corrections of them are in `revised`, and `turns` has all of them applied.
    """

    def __init__(self, chunks: ChunkStream) -> None:
        self._chunks, self._reader = chunks, SampleReader(chunks.rate, "stream")
        self._ongoing, self._settled, self._recent = list[Turn](), list[Turn](), list[Turn]()
        self.revised: list[Revision] = []  # what the latest `push` or `finish` corrected, in order

    @property
    def turns(self) -> list[Turn]:
        """The best account of the recording so far."""
        return in_order(self._settled + self._recent)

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
        ended, self.revised = [], [chunk.revised for chunk in chunks if chunk.revised]
        for chunk in chunks:
            recent = joined(self._recent + chunk.turns)
            recent, horizon = (
                chunk.revised.applied_to(recent) if chunk.revised else recent,
                chunk.end - self._chunks.revise,
            )
            self._settled += [turn for turn in recent if turn.end < horizon]
            self._recent = [turn for turn in recent if turn.end >= horizon]

            turns = joined(self._ongoing + chunk.turns)
            self._ongoing = [turn for turn in turns if turn.end >= chunk.end]
            ended += [turn for turn in turns if turn.end < chunk.end]
        return ended
