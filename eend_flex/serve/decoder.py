"""Decoding an upload in a process of its own, so that a file which hangs or crashes a decoder harms no other client."""

import asyncio
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np

from eend_flex.errors import InputError
from eend_flex.serve.decoder_process import END, ERROR, HEADER, WARNING
from eend_flex.serve.limits import Refusal

_LABEL = "\ue000"  # stands for the file's name, which is thereby kept off the command line
_PATIENCE = 120.0  # seconds for the next block
_MAX_WARNINGS = 10


class Decoder:
    """An open upload. ``expected_seconds`` is what the file states, or else a guess."""

    rate: int
    channels: int
    expected_seconds: float

    def __init__(self, output: asyncio.StreamReader, path: Path, name: str) -> None:
        self._output, self._path, self._name = output, path, name
        self.warnings: list[str] = []

    async def open(self) -> None:
        self.rate, self.channels, self.expected_seconds = json.loads(await self._next() or "")

    async def blocks(self) -> AsyncIterator[np.ndarray]:
        while (payload := await self._next()) is not None:
            yield np.frombuffer(payload, "<f4").reshape(-1, self.channels)

    async def _next(self) -> bytes | None:
        try:
            async with asyncio.timeout(_PATIENCE):
                while True:
                    kind, size = HEADER.unpack(await self._output.readexactly(HEADER.size))
                    payload = await self._output.readexactly(size)
                    if kind == ERROR:
                        raise InputError(self._text(payload))
                    if kind != WARNING:
                        return None if kind == END else payload
                    self.warnings = [*self.warnings, self._text(payload)][:_MAX_WARNINGS]
        except asyncio.IncompleteReadError:
            raise InputError(f"{self._name}: the decoder failed on it; convert it to WAV or FLAC") from None
        except TimeoutError:
            raise Refusal(413, f"{self._name}: takes too long to decode; convert it to WAV or FLAC") from None

    def _text(self, payload: bytes) -> str:
        text = payload.decode().replace(str(self._path), _LABEL).replace(str(self._path.parent), "")
        return text.replace(_LABEL, self._name)


@contextlib.asynccontextmanager
async def decoding(path: Path, name: str, channel: int | None, track: int | None) -> AsyncIterator[Decoder]:
    """The decoder's scratch files go beside ``path``, and are deleted with it."""
    command = [sys.executable, "-P", "-m", "eend_flex.serve.decoder_process", str(path), _LABEL]
    command += [str(channel or ""), str(track or "")]
    environment = {key: value for key, value in os.environ.items() if key != "EEND_FLEX_TOKEN"}
    environment |= {"TMPDIR": str(path.parent), "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe, nothing = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_exec(
        *command, stdin=nothing, stdout=pipe, stderr=nothing, env=environment
    )
    try:
        assert process.stdout is not None
        decoder = Decoder(process.stdout, path, name)
        await decoder.open()
        yield decoder
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
