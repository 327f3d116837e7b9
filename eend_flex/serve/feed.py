"""One client's live audio on its way through the engine, in jobs of about one chunk."""

from collections.abc import AsyncIterator
from functools import partial

import numpy as np

from eend_flex.serve.scheduler import Share
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.runnable import Runnable
from eend_flex.streaming.stream import ChunkStream, Decided


class Feed:
    """Holds samples until they can complete a chunk, so that small messages cost the model's thread nothing."""

    def __init__(self, runner: Runnable, decoding: Decoding, rate: int, share: Share, mix: bool) -> None:
        self._stream, self._rate, self._share = ChunkStream(runner, decoding, rate, mix=mix), rate, share
        self._chunk_seconds = self._stream.chunk_frames * runner.features.frame_seconds
        self._lookahead = runner.features.frames(decoding.lookahead) * runner.features.frame_seconds
        self._held = bytearray()
        self._decided_until = 0.0
        self.samples, self._channels = 0, 1

    @property
    def seconds(self) -> float:
        return self.samples / self._rate

    async def push(self, samples: np.ndarray) -> AsyncIterator[Decided]:
        """(samples, channels)."""
        self._held += samples.astype(np.float32, copy=False).tobytes()
        self.samples, self._channels = self.samples + len(samples), samples.shape[1]
        while self._held and self.seconds >= self._decided_until + self._chunk_seconds + self._lookahead - 1e-6:
            block = self._take(int(self._chunk_seconds * self._rate) + 1)
            for chunk in await self._share.run(partial(self._stream.push, block)):
                self._decided_until = chunk.end
                yield chunk

    async def finish(self) -> list[Decided]:
        rest = self._take(len(self._held))
        chunks = await self._share.run(lambda: self._stream.push(rest) + self._stream.finish())
        return [chunk for chunk in chunks if chunk.end > chunk.start]

    def _take(self, count: int) -> np.ndarray:
        size = 4 * count * self._channels
        taken = np.frombuffer(self._held[:size], np.float32)
        del self._held[:size]
        return taken.reshape(-1, self._channels)
