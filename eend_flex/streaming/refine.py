"""Two passes over a finished recording: the first fills a buffer with everyone, and the second decodes against it."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from eend_flex.networks.stored_frames import is_wideband
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.conversation import Conversation
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import gathered
from eend_flex.streaming.levelling import LevelledFrames, levelled_frames
from eend_flex.streaming.merging import merged
from eend_flex.streaming.reduction import strategy_for
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.tracing import Tracer

CHUNK_SECONDS = 20
_STEP_SECONDS = 5  # of the first pass; a person who says little is found while that is still a good part of the input
_BUFFERS = 3  # latency does not matter here, so the buffer is this many times as long as the online one
_ONE_PERSON = 0.7  # the cosine of two speakers' mean embeddings


def _first_pass(runner: Runnable, decoding: Decoding, stored: LevelledFrames, size: int) -> Buffer:
    buffer, step = Buffer(), runner.features.frames(_STEP_SECONDS)
    posteriors = partial(runner.posteriors, moments=stored.moments, decoding=decoding)
    for frames, _ in stored:
        for part in np.split(frames, range(step, len(frames), step)):
            network = partial(posteriors, step=buffer.heard, known=buffer.posteriors.shape[1])
            buffer = buffer.traced(part, network)[0]
            buffer = buffer.reduced(
                size, strategy_for(decoding.strategy, buffer, runner, stored.moments), decoding.seed
            )
    return buffer


class _Network:
    """The network of the second pass, which looks for as many speakers as the first has found, and joins split ones."""

    def __init__(self, runner: Runnable, decoding: Decoding, stored: LevelledFrames, found: int) -> None:
        self._config, self._decoding, self._found = runner.config.network, decoding, found
        self._posteriors, self._joined = partial(runner.posteriors, moments=stored.moments, step=0), 0

    def on_everyone(self, frames: np.ndarray) -> np.ndarray:
        if self._decoding.num_speakers:
            return self._posteriors(frames, decoding=self._decoding)
        keeping = self._decoding.model_copy(update={"known_threshold": np.finfo(np.float32).tiny})
        apart = self._posteriors(frames, decoding=keeping, known=self._found)
        # On a telephone line two people can be as alike as one, so there only those whom the network doubts are joined.
        sure = 1 if is_wideband(self._config, frames) else self._posteriors(frames, decoding=self._decoding).shape[1]
        posteriors = merged(self._config, frames, apart, _ONE_PERSON, max(sure, 1))
        self._joined = apart.shape[1] - posteriors.shape[1]
        return posteriors

    def with_count(self, count: int, frames: np.ndarray) -> np.ndarray:
        fixed = self._decoding.model_copy(update={"num_speakers": count + self._joined})
        return merged(self._config, frames, self._posteriors(frames, decoding=fixed), count=count)


def refined_after(
    before: Conversation, runner: Runnable, decoding: Decoding, chunks: Callable[[], Iterable[Chunk]]
) -> tuple[np.ndarray, Conversation]:
    """Posteriors, and the conversation. ``chunks`` reads the recording from its start."""
    size = _BUFFERS * runner.features.whole_frames(decoding.buffer, "buffer")
    runner.check_fits(_BUFFERS * decoding.buffer + CHUNK_SECONDS, "the second pass's buffer", "make --buffer shorter")
    with levelled_frames(runner, chunks) as stored:
        buffer = _first_pass(runner, decoding, stored, size)
        if not buffer.heard:
            return gathered([]), before

        # The first pass's labels are dropped: they hold its early mistakes. Its frames and its count are wanted.
        tracer, earlier = Tracer(runner, decoding, before.known), before.opening(runner)
        network = _Network(runner, decoding, stored, buffer.posteriors.shape[1])
        everyone, labelled = tracer.whole(earlier, buffer.frames, stored.moments, network.on_everyone)
        positions = np.concatenate([earlier.positions, earlier.heard + buffer.positions])
        everyone = everyone._replace(positions=positions, heard=earlier.heard + buffer.heard)
        slots = np.arange(labelled.shape[1])
        if before.labels:  # some slots may be those of people who are not here
            slots = slots[tracer.leading(everyone.posteriors).any(axis=0)]
        present, parts, start = everyone._replace(posteriors=everyone.posteriors[:, slots]), [], 0
        for frames, silent in stored:
            found = np.zeros((len(frames), labelled.shape[1]), np.float32)
            if buffer.heard <= size:
                found = labelled[start : start + len(frames)]
            elif len(slots):
                found[:, slots] = present.traced(frames, partial(network.with_count, len(slots)))[1]
            parts.append(found * ~silent[:, None])
            start += len(frames)
    return gathered(parts), before.went_on(tracer.reduced(everyone, stored.moments), stored.moments)
