"""Which frames a buffer held, worked out again from the posteriors that it emitted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.selection import extras_of, get_strategy


def can_replay(strategy: str) -> bool:
    """Embeddings are not stored."""
    return "embeddings" not in extras_of(get_strategy(strategy))


def held_frames(posteriors: Posteriors, decoding: Decoding) -> Iterator[tuple[range, np.ndarray]]:
    """Each chunk's frame numbers, with those in the buffer when it was decided.

    Exact but for digital silence, where the buffer had the network's posteriors and these have zeros.
    """
    size, strategy = round(decoding.buffer / posteriors.frame_seconds), get_strategy(decoding.strategy)
    buffer, slots = Buffer(), 0
    for start in range(0, len(posteriors.values), posteriors.chunk_frames):
        values = posteriors.values[start : start + posteriors.chunk_frames]
        yield range(start, start + len(values)), buffer.positions
        slots = max(slots, np.flatnonzero(values.any(axis=0)).max(initial=-1) + 1)
        frames = buffer.joined(values[:, :0])
        buffer = buffer.extended(frames, values[:, :slots])
        times = dict.fromkeys(extras_of(strategy), buffer.positions * posteriors.frame_seconds)
        buffer = buffer.reduced(size, partial(strategy, **times), decoding.seed)
