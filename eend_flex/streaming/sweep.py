"""A sweep's cells on one recording: an engine for each, over a back end that runs once for equal inputs."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from eend_flex.features.frames import CmvnStats
from eend_flex.formats.posteriors import Posteriors
from eend_flex.streaming.backend import Backend, Wrapper
from eend_flex.streaming.buffer import Buffer
from eend_flex.streaming.chunking import Spectra
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.engine import Engine, join_chunks
from eend_flex.streaming.revision import packed
from eend_flex.streaming.selection import extras_of, get_strategy


class MemoizedFront(Wrapper):
    """Keeps the front end's results until they are cleared, and adds up the time that this saves."""

    def __init__(self, inner: Backend) -> None:
        super().__init__(inner)
        self.results: dict[Hashable, tuple[Any, float]] = {}
        self.saved_seconds = 0.0

    def _once(self, key: Hashable, run: Callable[[], Any]) -> Any:
        if key in self.results:
            self.saved_seconds += self.results[key][1]
        else:
            started = time.perf_counter()
            self.results[key] = run(), time.perf_counter() - started
        return self.results[key][0]

    def front(self, frames: np.ndarray, state: list) -> tuple[np.ndarray, list]:
        key = frames.tobytes(), id(state) if state else 0  # a state is one that was given out here
        return self._once(key, partial(self.inner.front, frames, state))


class MemoizedBackend(MemoizedFront):
    """The same for the network too, within one recording."""

    def posteriors(
        self,
        frames: np.ndarray,
        cmvn: CmvnStats,
        decoding: Decoding,
        step: int,
        previous_count: int | None = None,
        new: int | None = None,
    ) -> np.ndarray:
        key = frames.tobytes(), cmvn.spectra, step, previous_count, new, decoding.seed, *decoding.for_network.values()
        return self._once(key, partial(self.inner.posteriors, frames, cmvn, decoding, step, previous_count, new))


class Cells:
    """Decodings that have one chunk size and one lookahead, in lockstep.

    The front end runs once for all. So does the network for as long as they have kept the same frames, which is at
    least until a buffer first overflows.
    """

    def __init__(self, backend: Backend, decodings: Sequence[Decoding]) -> None:
        self._backend = MemoizedBackend(backend)
        self.engines = [Engine(self._backend, decoding) for decoding in decodings]
        self.seconds = np.zeros(len(decodings))  # what each would have taken alone

    def _clock(self) -> float:
        return time.perf_counter() + self._backend.saved_seconds

    def steps(self, spectra: Spectra) -> Iterator[list[np.ndarray]]:
        """Each chunk's posteriors under each decoding."""
        started = self._clock()
        chunks = list(self.engines[0].chunker(spectra).chunks(finished=True))
        self.seconds += self._clock() - started
        streams = [engine.steps(chunks, finished=True) for engine in self.engines]
        while True:
            self._backend.results.clear()
            started, step = self._clock(), []
            for index, stream in enumerate(streams):
                if (posteriors := next(stream, None)) is None:
                    return
                step.append(posteriors)
                self.seconds[index] += self._clock() - started
                started = self._clock()
            yield step

    def run(self, spectra: Spectra, duration: float, reaches: Mapping[int, int] | None = None) -> list[Posteriors]:
        """``reaches`` has the frames of hindsight that are to be kept of some decodings, by their index."""
        size, steps, hindsights = self.engines[0].chunk_frames, [], defaultdict(list)
        for number, step in enumerate(self.steps(spectra)):
            steps.append(step)
            for index, reach in (reaches or {}).items():
                hindsights[index].append(packed(self.engines[index].hindsight, number * size, reach))
        facts = self._backend.features.frame_seconds, duration, size
        results = [
            Posteriors(join_chunks([step[index] for step in steps]), *facts, seconds)
            for index, seconds in enumerate(self.seconds.tolist())
        ]
        for index, reach in (reaches or {}).items():
            shape = len(steps), reach, results[index].values.shape[1]
            results[index] = results[index]._replace(hindsight=join_chunks(hindsights[index]).reshape(shape))
        return results


def can_replay(strategy: str) -> bool:
    """Embeddings are not stored."""
    return "embeddings" not in extras_of(get_strategy(strategy))


def held_frames(posteriors: Posteriors, decoding: Decoding) -> Iterator[tuple[range, np.ndarray]]:
    """Each chunk's frame numbers, with those in the buffer when it was decided, worked out from the posteriors.

    Exact but for digital silence, where the buffer had the network's posteriors and these have zeros.
    """
    size, strategy = round(decoding.buffer / posteriors.frame_seconds), get_strategy(decoding.strategy)
    buffer, slots = Buffer(), 0
    for start in range(0, len(posteriors.values), posteriors.chunk_frames):
        values = posteriors.values[start : start + posteriors.chunk_frames]
        yield range(start, start + len(values)), buffer.positions
        slots = max(slots, np.flatnonzero(values.any(axis=0)).max(initial=-1) + 1)
        buffer = buffer.append(buffer.join(values[:, :0]), values[:, :slots])
        times = dict.fromkeys(extras_of(strategy), buffer.positions * posteriors.frame_seconds)
        buffer = buffer.select(size, partial(strategy, **times), decoding.seed)
