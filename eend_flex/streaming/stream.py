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
from eend_flex.features.logmel import LogMelStream
from eend_flex.formats.offset import OffsetRemover
from eend_flex.formats.turns import Turn, joined
from eend_flex.streaming.alignment import zero_padded
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decisions import TurnMaker, active_frames, floor_milliseconds
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine
from eend_flex.streaming.rates import resampler_for
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.samples import SampleReader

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

    def as_json(self) -> str:
        """The line that `stream` prints and the server sends."""
        return json.dumps({"start": self.start, "end": self.end, "turns": [turn._asdict() for turn in self.turns]})


class ChunkStream:
    """Samples in, decided chunks out. Time and memory for a chunk do not grow with the recording."""

    def __init__(
        self, runner: Runnable, decoding: Decoding, sample_rate: int, before: Conversation | None = None
    ) -> None:
        limits.check_sample_rate(sample_rate, "stream")
        features = runner.features
        self._decoding, self._rate, self._features = decoding, int(sample_rate), features
        self._runner, self._engine = runner, Engine(runner, [decoding], before)
        self.chunk_frames = self._engine.chunk_frames
        self._reader = SampleReader(self._rate, "stream")
        self._offset = OffsetRemover(self._rate)
        self._resampler = resampler_for(runner.config, self._rate)
        self._spectra = LogMelStream(features)
        self._chunker = self._engine.chunker(self._spectra)
        self._maker = TurnMaker(features.frame_seconds, self._engine.conversation.labels)
        self._history = np.zeros((0, 0), np.float32)  # what the median filter still needs
        self._samples = self._frames = 0
        self._finished = False

    @property
    def duration(self) -> float:
        return self._samples / self._rate

    @property
    def conversation(self) -> Conversation:
        """As of the latest chunk."""
        return dataclasses.replace(self._engine.conversation, labels=self._maker.labels)

    def save(self, path: Path) -> None:
        self.conversation.save(path, self._runner)

    def push(self, samples: ArrayLike) -> list[Decided]:
        if self._finished:
            raise InputError("this stream is finished; start another")
        mono = self._reader.read(samples)
        decided: list[Decided] = []
        for start in range(0, len(mono), _BLOCK):
            block = mono[start : start + _BLOCK]
            self._samples += len(block)
            self._spectra.push(self._resampler.push(self._offset.push(block)))
            decided += self._decide()
        return decided

    def finish(self) -> list[Decided]:
        if not self._finished:
            self._finished = True
            rest = self._offset.push(np.zeros(0, np.float32), last=True)
            self._spectra.push(self._resampler.push(rest, last=True))
            self._spectra.finish()
        return list(self._decide())

    def _decide(self) -> Iterator[Decided]:
        decoding, features = self._decoding, self._features
        heard = self._samples * features.sample_rate // (self._rate * features.frame_samples)
        for (posteriors,) in self._engine.steps(self._chunker.chunks(self._finished, heard), self._finished):
            known = np.concatenate([zero_padded(self._history, posteriors.shape[1]), posteriors])
            active = active_frames(known, decoding, self.chunk_frames, len(self._history))
            self._history = known[max(0, len(known) - decoding.median // 2) :]
            first, self._frames = self._frames, self._frames + len(posteriors)
            times = (round(frame * features.frame_seconds, 6) for frame in (first, self._frames))
            end_of_audio = self.duration if self._finished else self.duration + 1  # until then, nothing is cut
            start, end = (min(time, floor_milliseconds(end_of_audio)) for time in times)
            yield Decided(start, end, self._maker.turns(active, first, end_of_audio), posteriors)


class Stream:
    """Live diarization, from `Diarizer.stream`. Each turn is returned once, whole, when it has ended."""

    def __init__(self, chunks: ChunkStream) -> None:
        self._chunks = chunks
        self._ongoing: list[Turn] = []

    @property
    def ongoing(self) -> list[Turn]:
        """Who was still speaking at the end of the latest chunk. Only the ends of these turns can still move."""
        return list(self._ongoing)

    def push(self, samples: ArrayLike) -> list[Turn]:
        """Add any number of samples, and return the turns that became final."""
        return self._ended(self._chunks.push(samples))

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
