"""`/stream`: PCM in, one JSON message a chunk out. The close frame says how the stream ended."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator
from functools import partial

import numpy as np
from starlette.websockets import WebSocket, WebSocketDisconnect

from eend_flex.errors import InputError
from eend_flex.formats.audio.live import ENCODINGS, OPENING_BYTES, PcmDecoder, is_a_file
from eend_flex.inference.stream import ChunkStream, Decided
from eend_flex.limits import MIN_SAMPLE_RATE
from eend_flex.serve.access import SUBPROTOCOL
from eend_flex.serve.limits import BUFFER_SECONDS, MAX_CHANNELS, MAX_RATE, Refusal
from eend_flex.serve.options import DECODING, Options
from eend_flex.serve.scheduler import Share
from eend_flex.serve.service import STOPPING, Service
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.decoding import Decoding

_NORMAL, _GOING_AWAY, _POLICY, _TRY_LATER = 1000, 1001, 1008, 1013
_REASON_BYTES = 123  # all that a close frame holds
_POLL_SECONDS = 0.1
_LAST_WAIT = 0.25  # seconds in all after the order to stop, for audio that is on its way
_MESSAGES_A_TURN = 50


async def stream(service: Service, socket: WebSocket) -> None:
    # Accept even in order to refuse: a browser cannot read a failed handshake's reason.
    with contextlib.suppress(WebSocketDisconnect):
        await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)
        try:
            with service.place("streams") as share:
                code, reason = await _Session(service, socket, share).run()
        except Refusal as refusal:
            code, reason = _TRY_LATER, str(refusal)
        except InputError as error:
            code, reason = _POLICY, str(error)
        if len(reason.encode()) > _REASON_BYTES:
            reason = reason.encode()[: _REASON_BYTES - 3].decode(errors="ignore") + "..."
        await socket.close(code, reason)


class Feed:
    """Holds samples until they can complete a chunk, so that small messages cost the model's thread nothing."""

    def __init__(self, backend: Backend, decoding: Decoding, rate: int, share: Share, mix: bool, revise: float) -> None:
        self._stream, self._rate, self._share = ChunkStream(backend, decoding, rate, None, mix, revise), rate, share
        self._chunk_seconds = self._stream.chunk_frames * backend.features.frame_seconds
        self._lookahead = backend.features.frames(decoding.lookahead) * backend.features.frame_seconds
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
        return [chunk for chunk in chunks if not chunk.is_empty]

    def _take(self, count: int) -> np.ndarray:
        size = 4 * count * self._channels
        taken = np.frombuffer(self._held[:size], np.float32)
        del self._held[:size]
        return taken.reshape(-1, self._channels)


class _Session:
    """Reads a message only when the one before is dealt with, so TCP holds back a client that sends too fast."""

    def __init__(self, service: Service, socket: WebSocket, share: Share) -> None:
        self._service, self._socket, self._share = service, socket, share
        options = Options(
            socket.query_params.multi_items(), ("rate", "encoding", "channels", "mix", "revise", *DECODING)
        )
        self._encoding = options.word("encoding", ENCODINGS, "s16le")
        self._decoder = PcmDecoder(self._encoding, options.whole("channels", 1, MAX_CHANNELS) or 1)
        decoding = options.decoding(service)
        if not (rate := options.whole("rate", MIN_SAMPLE_RATE, MAX_RATE)):
            raise InputError("raw PCM does not say its sample rate; give it, as in /stream?rate=16000")
        revise = options.seconds("revise", service.revise, max(service.revise, BUFFER_SECONDS[1]))
        self._feed = Feed(service.backend, decoding, rate, share, bool(options.flag("mix")), revise)
        self._most_samples = int(service.limits.max_duration * rate)
        self._opening = b""

    async def run(self) -> tuple[int, str]:
        """The close code and reason. Unless the input was bad, all that was heard has been answered."""
        ending = await self._listen()
        for chunk in await self._feed.finish():
            await self._send(chunk)
        return ending

    async def _listen(self) -> tuple[int, str]:
        service, patience = self._service, self._service.limits.idle_timeout
        heard_at, last_wait, messages = time.monotonic(), _LAST_WAIT, 0
        while last_wait > 0 and not service.out_of_time:
            asked_at = time.monotonic()
            try:
                async with asyncio.timeout(_POLL_SECONDS):
                    message = await self._socket.receive()
            except TimeoutError:
                message = {"type": "nothing"}
            if service.stopping:
                last_wait -= min(time.monotonic() - asked_at, _POLL_SECONDS)
            if message["type"] == "websocket.disconnect":
                raise WebSocketDisconnect
            if message.get("text") is not None:
                _check_finish(message["text"])
                return _NORMAL, "the audio ended in the middle of a sample" if self._decoder.incomplete else ""
            if data := message.get("bytes"):
                if not await self._hear(data):
                    return _POLICY, str(service.too_long("the stream"))
                heard_at = time.monotonic()
            elif time.monotonic() > heard_at + patience:
                return _POLICY, f"no audio came for {patience:g} s (--idle-timeout); send silence to stay connected"
            messages += 1
            if messages % _MESSAGES_A_TURN == 0:  # a flood of tiny messages waits for its turn like any other work
                await self._share.run(lambda: None)
        return _GOING_AWAY, STOPPING

    async def _hear(self, data: bytes) -> bool:
        """Answer the chunks that ``data`` completes, and say whether all of it was within the limit."""
        before = len(self._opening)
        self._opening += data[: OPENING_BYTES - before]
        doubled = len(self._opening).bit_length() > before.bit_length()  # so that tiny messages cost few looks
        if doubled and is_a_file(self._opening, self._encoding):
            raise InputError("this is an audio file, not raw PCM; POST it to /diarize")
        samples, room = self._decoder.push(data), self._most_samples - self._feed.samples
        async for chunk in self._feed.push(samples[:room]):
            await self._send(chunk)
        return len(samples) <= room

    async def _send(self, chunk: Decided) -> None:
        await self._socket.send_text(chunk.as_json())


def _check_finish(text: str) -> None:
    with contextlib.suppress(ValueError):
        if len(text) < 200 and json.loads(text) == {"type": "finish"}:
            return
    raise InputError('the only text message is {"type": "finish"}; send audio in binary messages')
