"""Two passes over a finished recording: the first fills a buffer with everyone, and the second decodes against it."""

import tempfile
from collections.abc import Iterable
from functools import partial

import numpy as np

from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import gathered
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.selection import get_strategy
from eend_flex.streaming.tracing import Tracer

CHUNK_SECONDS = 20
_BUFFERS = 3  # latency does not matter here, so the buffer is this many times as long as the online one


def refined(runner: Runnable, decoding: Decoding, chunks: Iterable[Chunk]) -> np.ndarray:
    """Posteriors (frames, speakers) of a recording on its own."""
    return refined_after(Conversation(), runner, decoding, chunks)[0]


def refined_after(
    before: Conversation, runner: Runnable, decoding: Decoding, chunks: Iterable[Chunk]
) -> tuple[np.ndarray, Conversation]:
    """Posteriors, and the conversation. Between the passes the front end's output waits in a temporary file."""
    size = _BUFFERS * runner.features.whole_frames(decoding.buffer, "buffer")
    runner.check_fits(_BUFFERS * decoding.buffer + CHUNK_SECONDS, "the second pass's buffer", "make --buffer shorter")
    buffer, moments, state, count = Buffer(), before.moments, list[object](), 0
    with tempfile.TemporaryFile(prefix="eend-flex-") as file:
        for chunk in chunks:
            frames, state = runner.front(chunk.frames, state)
            np.save(file, frames)
            np.save(file, chunk.silent)
            moments, count, known = chunk.moments, count + 1, buffer.posteriors.shape[1]
            network = partial(runner.posteriors, moments=moments, decoding=decoding, step=buffer.heard, known=known)
            buffer = buffer.traced(frames, network)[0].reduced(size, get_strategy(decoding.strategy), decoding.seed)
        if not count:
            return gathered([]), before

        # The first pass's labels are dropped: they hold its early mistakes, and only its choice of frames is wanted.
        tracer, earlier = Tracer(runner, decoding, before.known), before.opening(runner)
        everyone, labelled = tracer.whole(earlier, buffer.frames, moments)
        positions = np.concatenate([earlier.positions, earlier.heard + buffer.positions])
        everyone = everyone._replace(positions=positions, heard=earlier.heard + buffer.heard)
        slots = np.arange(labelled.shape[1])
        if before.labels:  # some slots may be those of people who are not here
            slots = slots[tracer.leading(everyone.posteriors).any(axis=0)]
        present = everyone._replace(posteriors=everyone.posteriors[:, slots])
        fixed = decoding.model_copy(update={"num_speakers": len(slots)})
        network, parts, start = partial(runner.posteriors, moments=moments, decoding=fixed, step=0), [], 0
        file.seek(0)
        for _ in range(count):
            frames, silent = np.load(file), np.load(file)
            found = np.zeros((len(frames), labelled.shape[1]), np.float32)
            if buffer.heard <= size:
                found = labelled[start : start + len(frames)]
            elif len(slots):
                found[:, slots] = present.traced(frames, network)[1]
            parts.append(found * ~silent[:, None])
            start += len(frames)
    return gathered(parts), Conversation(before.known, tracer.reduced(everyone), moments, before.labels)
