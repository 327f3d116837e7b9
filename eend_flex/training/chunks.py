"""Training chunks, cut at fixed positions from simulated mixtures or from real recordings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from eend_flex.features.config import FeatureConfig
from eend_flex.features.frames import frame_labels, whole_frames
from eend_flex.formats.bank import Bank
from eend_flex.formats.turns import Span, Turn, joined
from eend_flex.simulation.plan import Plan
from eend_flex.training.config import TrainConfig


class Source(Protocol):
    """Recordings with references."""

    lengths: np.ndarray  # in samples

    def read(self, index: int, start: int, count: int) -> tuple[np.ndarray, list[Turn]]:
        """Some samples of a recording, and all its turns."""


class Simulated:
    """Mixes on the fly."""

    def __init__(self, plan: Plan, lengths: np.ndarray) -> None:
        self._plan, self.lengths = plan, lengths

    def read(self, index: int, start: int, count: int) -> tuple[np.ndarray, list[Turn]]:
        samples, turns = self._plan.mix(index)
        return samples[start : start + count], turns


class Recorded:
    """The annotated regions of the recordings in a bank, which has one clip a recording."""

    def __init__(self, bank: Bank, turns: dict[str, list[Turn]], uem: dict[str, list[Span]] | None) -> None:
        self._bank = bank
        self._regions: list[tuple[int, int, list[Turn]]] = []
        lengths = []
        for name, reference in turns.items():
            clip = bank.groups[name][0]
            for start, end in uem[name] if uem else [(0, bank.length(clip) / bank.rate)]:
                first = round(start * bank.rate)
                shifted = [Turn(speaker, a - start, b - start) for speaker, a, b in reference]
                self._regions.append((clip, first, shifted))
                lengths.append(max(0, min(round(end * bank.rate), bank.length(clip)) - first))
        self.lengths = np.array(lengths, np.int64)

    def read(self, index: int, start: int, count: int) -> tuple[np.ndarray, list[Turn]]:
        clip, first, turns = self._regions[index]
        return self._bank.read(clip, first + start, count), turns


class Chunk(NamedTuple):
    frames: np.ndarray  # (frames, size)
    labels: np.ndarray  # (frames, the recording's speakers)
    teachers: np.ndarray | None = None  # a speaker encoder's embedding of each speaker
    stored_frames: bool = False  # the frames are the front end's output
    targets: np.ndarray | None = None  # (frames, size): the encoder's embedding around each frame, or zeros


class Examples(Protocol):
    """What an epoch passes over."""

    def __len__(self) -> int: ...

    def draw(self, index: int, generator: np.random.Generator) -> Chunk: ...


def sampled_frames(chunks: Examples, stored_frames: bool, most: int = 1000) -> Iterator[np.ndarray]:
    """The frames of chunks from all over the set, the same in every process; none if they are of the other kind."""
    generator = np.random.default_rng(0)
    for index in generator.choice(len(chunks), min(most, len(chunks)), replace=False):
        if (chunk := chunks.draw(int(index), generator)).stored_frames != stored_frames:
            return
        yield chunk.frames


class Chunks:
    """Every chunk of some sources. The shorter remainder of a recording is a chunk too."""

    def __init__(self, sources: Sequence[Source], features: FeatureConfig, config: TrainConfig) -> None:
        self._sources, self._features, self._bridge = sources, features, config.bridge
        self._size = max(1, features.frames(config.chunk))
        self._source_starts = np.cumsum([0, *(len(source.lengths) for source in sources)])
        self._frames = np.concatenate([source.lengths for source in sources]) // features.frame_samples
        self._chunk_starts = np.concatenate([[0], np.cumsum(-(-self._frames // self._size))])

    def __len__(self) -> int:
        return int(self._chunk_starts[-1])

    def draw(self, index: int, generator: np.random.Generator) -> Chunk:
        return self[index]

    def __getitem__(self, index: int) -> Chunk:
        recording = int(np.searchsorted(self._chunk_starts, index, side="right")) - 1
        source = int(np.searchsorted(self._source_starts, recording, side="right")) - 1
        first = int(index - self._chunk_starts[recording]) * self._size
        count = min(self._size, int(self._frames[recording]) - first)
        step = self._features.frame_samples
        within = recording - int(self._source_starts[source])
        samples, turns = self._sources[source].read(within, first * step, count * step)
        labels = frame_labels(joined(turns, self._bridge), first, count, self._features)
        return Chunk(whole_frames(samples, self._features)[:count], labels)
