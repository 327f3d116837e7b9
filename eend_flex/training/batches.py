"""The batches of each update, as a pure function of the seed and the step.

So a resumed run sees what an unbroken one would, and several processes share out what one would see alone.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from eend_flex.training.chunks import Chunk, Examples
from eend_flex.training.config import TrainConfig

_SECOND = 10  # frames
_RECAST_PROBABILITY = 0.3
_ABSENCE = 30  # frames of a speaker's silence, after which the front end has forgotten them
_FIRST_WORDS = (3, 30)  # frames from a newcomer's start to the chunk in which the input ends


def like_a_buffer(
    labels: np.ndarray, size: int, thinned: bool, arrivals: float, generator: np.random.Generator
) -> np.ndarray:
    """Up to ``size`` frames that end with a whole second: the latest, or, ``thinned``, fewer and fewer with their age.

    Some of the speakers may be left out, so that one conversation gives many casts. With the probability
    ``arrivals``, the input ends with somebody's first words: the moment at which a stream most often errs.
    """
    frames = np.arange(len(labels))
    if generator.random() < _RECAST_PROBABILITY:
        left = np.flatnonzero(~labels[:, generator.random(labels.shape[1]) < 0.35].any(axis=1))
        frames = left if len(left) > _SECOND else frames
    size = max(1, min(len(frames), round(size * generator.uniform(0.6, 1))))
    last = frames[generator.integers(size - 1, len(frames))]
    if arrivals and generator.random() < arrivals and len(starts := _returns(labels, frames)):
        start, speaker = starts[generator.integers(len(starts))]
        frames = frames[(frames >= start) | (labels[frames, speaker] == 0)]
        last = start + generator.integers(*_FIRST_WORDS)
    end = last // _SECOND * _SECOND + _SECOND
    frames = frames[frames < end]
    if not thinned:
        return frames[-size:]
    return frames[
        np.argsort((end - frames) / size - generator.gumbel(size=len(frames)) - 9 * (end - frames <= _SECOND))[:size]
    ]


def _returns(labels: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """(frame, speaker) for each of ``frames`` in which somebody speaks for the first time in a while."""
    before = np.pad(labels.cumsum(axis=0), ((_ABSENCE + 1, 0), (0, 0)))
    found = np.argwhere((labels > 0) & (before[_ABSENCE:-1] == before[: len(labels)]))
    return found[np.isin(found[:, 0], frames)]


class Batch(NamedTuple):
    """Chunks for the front end, and the inputs that the encoder gets from them."""

    frames: Tensor  # (chunks, frames, size)
    chunk_lengths: Tensor
    stream_chunk: int | None
    rows: Tensor  # (inputs,): each input's chunk
    picks: Tensor  # (inputs, frames): its frames within that chunk
    lengths: Tensor
    order: Tensor  # (inputs, frames): the shuffle that the attractor LSTM reads
    labels: Tensor  # (inputs, frames, speakers)
    speakers: Tensor  # (inputs,)
    teachers: Tensor | None = None  # (inputs, speakers, size)
    stored_frames: bool = False  # the frames are the front end's output
    targets: Tensor | None = None  # (chunks, frames, size)
    spreads: Tensor | None = None  # (chunks,)

    def to(self, device: torch.device) -> "Batch":
        values: list[Any] = [value.to(device) if isinstance(value, Tensor) else value for value in self]
        return Batch(*values)


class Views(NamedTuple):
    """How one update presents its chunks."""

    splits: int = 1
    scatter: bool = False
    stream_chunk: int | None = None
    count_silent_speakers: bool = True
    fixed_speakers: int | None = None
    buffer: int | None = None
    arrivals: float = 0
    spread: float = 0


def make_batch(chunks: list[Chunk], generators: list[np.random.Generator], views: Views) -> Batch:
    rows, picks, orders, labels, teachers = [], [], [], [], []
    for row, (chunk, generator) in enumerate(zip(chunks, generators, strict=True)):
        for piece in _pieces(chunk.labels, views, generator):
            rows.append(row)
            picks.append(np.sort(piece))
            orders.append(generator.permutation(len(piece)))
            labels.append(_columns(chunk.labels[picks[-1]], views))
            if chunk.teachers is not None:
                teachers.append(chunk.teachers[chunk.labels[picks[-1]].any(axis=0) | views.count_silent_speakers])
    speakers = [array.shape[1] for array in labels]
    targets = [chunk.targets for chunk in chunks if chunk.targets is not None]
    return Batch(
        frames=_padded([chunk.frames for chunk in chunks]),
        chunk_lengths=torch.tensor([len(chunk.frames) for chunk in chunks]),
        stream_chunk=views.stream_chunk,
        rows=torch.tensor(rows),
        picks=_padded(picks),
        lengths=torch.tensor([len(piece) for piece in picks]),
        order=_padded(orders),
        labels=_padded([np.pad(array, ((0, 0), (0, max(speakers) - array.shape[1]))) for array in labels]),
        speakers=torch.tensor(speakers),
        teachers=_padded(teachers) if len(teachers) == len(rows) else None,
        stored_frames=chunks[0].stored_frames,
        targets=_padded(targets) if targets else None,
        spreads=torch.tensor([each.uniform(0, views.spread) for each in generators]) if views.spread else None,
    )


def _pieces(labels: np.ndarray, views: Views, generator: np.random.Generator) -> list[np.ndarray]:
    length = len(labels)
    if views.buffer:
        return [
            like_a_buffer(labels, views.buffer, views.scatter, views.arrivals, generator) for _ in range(views.splits)
        ]
    positions = _scattered(length, views.splits, generator) if views.scatter else np.arange(length)
    return np.array_split(positions, min(views.splits, length))


def _scattered(length: int, splits: int, generator: np.random.Generator) -> np.ndarray:
    """An order in which each piece is like a buffer and its chunk: scattered frames, and one unbroken run."""
    run = min(10, length // splits)
    keys = generator.random(length) * splits
    for piece in range(splits):
        start = generator.integers(length - run + 1)
        keys[start : start + run] = piece + 0.5
    return np.argsort(keys, kind="stable")


def _columns(labels: np.ndarray, views: Views) -> np.ndarray:
    if views.fixed_speakers:  # those who speak most, filled up with silent ones
        labels = labels[:, np.argsort(-labels.sum(axis=0), kind="stable")[: views.fixed_speakers]]
        return np.pad(labels, ((0, 0), (0, views.fixed_speakers - labels.shape[1])))
    return labels if views.count_silent_speakers else labels[:, labels.any(axis=0)]


def _padded(arrays: list[np.ndarray]) -> Tensor:
    return pad_sequence([torch.from_numpy(array) for array in arrays], batch_first=True)


class Updates(torch.utils.data.Dataset):
    """Item ``step`` is the list of batches that process ``rank`` accumulates in that update. It can be empty."""

    def __init__(
        self, chunks: Examples, config: TrainConfig, fixed_speakers: int | None, rank: int = 0, world: int = 1
    ) -> None:
        self._chunks, self._config, self._fixed_speakers = chunks, config, fixed_speakers
        self._rank, self._world = rank, world
        self._epoch, self._order = -1, np.zeros(0, np.int32)
        self.per_epoch = -(-len(chunks) // config.batch_size)

    def __getitem__(self, step: int) -> list[Batch]:
        config = self._config
        epoch, position = divmod(step, self.per_epoch)
        if epoch != self._epoch:
            shuffler = np.random.default_rng([config.seed, 0, epoch])
            self._epoch, self._order = epoch, shuffler.permutation(np.arange(len(self._chunks), dtype=np.int32))
        generator = np.random.default_rng([config.seed, 1, step])
        views = Views(
            config.splits[generator.integers(len(config.splits))],
            generator.random() < config.scatter_probability,
            config.stream_chunks[generator.integers(len(config.stream_chunks))],
            config.count_silent_speakers,
            self._fixed_speakers,
            config.buffers[generator.integers(len(config.buffers))] if config.buffers else None,
            config.arrival_probability,
            config.spread,
        )
        mine = self._order[position * config.batch_size :][: config.batch_size][self._rank :: self._world]
        batches = []
        for part in (part for part in np.array_split(mine, config.accumulate) if len(part)):
            generators = [np.random.default_rng([config.seed, 2, epoch, index]) for index in part]
            batches.append(make_batch(list(map(self._chunks.draw, part, generators)), generators, views))
        return batches
