"""Two passes over a finished recording: the first fills a buffer with everyone, and the second decodes against it."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from eend_flex.streaming.backend import Backend, Wrapper
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Chunk
from eend_flex.streaming.decisions import leading_frames, merge_speakers
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine, join_chunks
from eend_flex.streaming.levelling import LevelledFrames, levelled_frames

CHUNK_SECONDS = 20
_STEP_SECONDS = 5  # of the first pass; a person who says little is found while that is still a good part of the input
_BUFFERS = 3  # latency does not matter here, so the buffer is this many times as long as the online one
_ONE_PERSON = 0.7  # the cosine of two speakers' mean embeddings

Preview = Callable[[np.ndarray], object] | None  # gets provisional posteriors, chunk by chunk, as the audio is read


class _WithoutFrontEnd(Wrapper):
    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        return frames, state


def _first_pass(backend: Backend, decoding: Decoding, stored: LevelledFrames) -> Buffer:
    frames = _BUFFERS * backend.features.whole_frames(decoding.buffer, "buffer")
    sizes = {"chunk": _STEP_SECONDS, "buffer": frames * backend.features.frame_seconds}
    engine = Engine(_WithoutFrontEnd(backend), decoding.model_copy(update=sizes))
    for chunk in stored:
        if backend.is_fast_path and engine.buffer.frames_seen >= frames:  # now any step is a small part of the input
            engine.chunk_frames = len(chunk.frames)
        while len(chunk.frames):
            part, chunk = chunk.split(engine.chunk_frames)
            engine.step(part)
    return engine.buffer


class _SecondPass:
    """The network of the second pass, which looks for as many speakers as the first has found, and joins split ones."""

    def __init__(self, engine: Engine, found: int) -> None:
        self._traits, self._decoding, self._found, self._joined = engine.backend.traits, engine.decoding, found, 0
        self._posteriors = partial(engine.backend.posteriors, cmvn=engine.cmvn, step=0)

    def on_everyone(self, frames: np.ndarray) -> np.ndarray:
        if self._decoding.num_speakers:
            return self._posteriors(frames, decoding=self._decoding)
        keeping = self._decoding.model_copy(update={"known_threshold": np.finfo(np.float32).tiny})
        apart = self._posteriors(frames, decoding=keeping, previous_count=self._found)
        # On a telephone line two people can be as alike as one, so there only those whom the network doubts are joined.
        sure = 1 if self._traits.is_wideband(frames) else self._posteriors(frames, decoding=self._decoding).shape[1]
        posteriors = merge_speakers(
            self._traits.embeddings(frames), apart, _ONE_PERSON, max(sure, self._decoding.min_speakers, 1)
        )
        self._joined = apart.shape[1] - posteriors.shape[1]
        return posteriors

    def with_count(self, count: int, frames: np.ndarray, new: int) -> np.ndarray:
        fixed = self._decoding.model_copy(update={"num_speakers": count + self._joined})
        return merge_speakers(
            self._traits.embeddings(frames), self._posteriors(frames, decoding=fixed, new=new), count=count
        )


def two_passes(engine: Engine, chunks: Callable[[], Iterable[Chunk]], preview: Preview = None) -> np.ndarray:
    """The posteriors (frames, speakers). ``chunks`` reads the recording from its start, in `CHUNK_SECONDS`."""
    backend, decoding, earlier = engine.backend, engine.decoding, engine.buffer
    backend.check_fits(_BUFFERS * decoding.buffer + CHUNK_SECONDS, "the second pass's buffer", "make --buffer shorter")
    hasty = Engine(_WithoutFrontEnd(backend), decoding.model_copy(update={"chunk": CHUNK_SECONDS}))
    with levelled_frames(backend, chunks, lambda chunk: preview and preview(hasty.step(chunk))) as stored:
        first = _first_pass(backend, decoding, stored)
        if not first.frames_seen:
            return join_chunks([])

        # The first pass's labels are dropped: they hold its early mistakes. Its frames and its count are wanted.
        engine.cmvn, frames = stored.cmvn, earlier.join(first.frames)
        network = _SecondPass(engine, first.speakers)
        labelled = engine.align_whole(frames, network.on_everyone(frames))
        positions = np.concatenate([earlier.positions, earlier.frames_seen + first.positions])
        everyone = earlier.append(frames, labelled)
        everyone = everyone._replace(positions=positions, frames_seen=earlier.frames_seen + first.frames_seen)
        slots = np.arange(everyone.speakers)
        if engine.before.labels:  # some slots may be those of people who are not here
            slots = slots[leading_frames(everyone.posteriors, decoding.threshold).any(axis=0)]
        present, parts, start = everyone._replace(posteriors=everyone.posteriors[:, slots]), [], 0
        for chunk in stored:
            found = np.zeros((len(chunk.frames), everyone.speakers), np.float32)
            if len(first.frames) == first.frames_seen:
                found = labelled[start : start + len(found)]
            elif len(slots) and not backend.skips(chunk.frames):
                fresh = network.with_count(len(slots), present.join(chunk.frames), len(found))
                found[:, slots] = present.align(fresh)[len(present.frames) :]
            parts.append(found * ~chunk.silent[:, None])
            start += len(found)
    engine.buffer = engine.select(everyone)
    return join_chunks(parts)
