"""Two passes over a finished recording: the first fills a buffer with everyone, and the second decodes against it."""

import tempfile
from collections.abc import Iterable
from functools import partial

import numpy as np
from torch import Tensor

from eend_flex.features.frames import Moments
from eend_flex.networks.config import Decoding
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.engine import gathered
from eend_flex.streaming.runner import Runner
from eend_flex.streaming.selection import get_strategy

CHUNK_SECONDS = 20
_BUFFERS = 3  # latency does not matter here, so the buffer is this many times as long as the online one


def refined(runner: Runner, decoding: Decoding, chunks: Iterable[Chunk]) -> np.ndarray:
    """Posteriors (frames, speakers). Between the passes the front end's output waits in a temporary file."""
    size = _BUFFERS * runner.features.whole_frames(decoding.buffer, "buffer")
    runner.check_fits(_BUFFERS * decoding.buffer + CHUNK_SECONDS, "the second pass's buffer", "make --buffer shorter")
    buffer, moments, state, count = Buffer(), Moments(), list[Tensor](), 0
    with tempfile.TemporaryFile(prefix="eend-flex-") as file:
        for chunk in chunks:
            frames, state = runner.front(chunk.frames, state)
            np.save(file, frames)
            np.save(file, chunk.silent)
            moments, count, known = chunk.moments, count + 1, buffer.posteriors.shape[1]
            network = partial(runner.posteriors, moments=moments, decoding=decoding, step=buffer.heard, known=known)
            buffer = buffer.traced(frames, network)[0].reduced(size, get_strategy(decoding.strategy), decoding.seed)
        if not count:
            return gathered([])

        # The first pass's labels are dropped: they hold its early mistakes, and only its choice of frames is wanted.
        buffer = buffer._replace(posteriors=runner.posteriors(buffer.frames, moments, decoding, 0))
        speakers, parts, start = buffer.posteriors.shape[1], [], 0
        fixed = decoding.model_copy(update={"num_speakers": speakers})
        file.seek(0)
        for _ in range(count):
            frames, silent = np.load(file), np.load(file)
            if buffer.heard <= size:
                found = buffer.posteriors[start : start + len(frames)]
            elif speakers:
                found = buffer.traced(frames, partial(runner.posteriors, moments=moments, decoding=fixed, step=0))[1]
            else:
                found = np.zeros((len(frames), 0), np.float32)
            parts.append(found * ~silent[:, None])
            start += len(frames)
    return gathered(parts)
