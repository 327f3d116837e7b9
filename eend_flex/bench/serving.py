"""The row that loads a real `eend-flex serve`, on one core, with clients that send audio in real time."""

import asyncio
import contextlib
import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from eend_flex.backends.loading import read_model
from eend_flex.bench import inputs
from eend_flex.bench.timing import Figures
from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.audio.resample import resampled
from eend_flex.networks.checkpoint import find_model
from eend_flex.streaming.decoding import Decoding

_RATE = 16_000
_MESSAGE = _RATE // 10  # samples
_ALLOWED_DELAY = 0.5
_MOST_STREAMS = 200
_TRIALS = 4


@contextlib.contextmanager
def _server(model: Path | None) -> Iterator[tuple[str, bool]]:
    """Its address, and whether it could be held to one core. The clients take the others."""
    command = [sys.executable, "-m", "eend_flex.cli.main", "serve", "--port", "0", "--idle-timeout", "3600"]
    command += ["--max-streams", str(_MOST_STREAMS), *(["--model", str(model)] if model else [])]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "EEND_FLEX_TOKEN": ""}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            if pinned := hasattr(os, "sched_setaffinity"):
                *others, core = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(process.pid, [core])
                os.sched_setaffinity(0, others or [core])
            said = ""
            for line in process.stderr or ():
                if found := re.search(r"Listening on http://(\S+)/", said := line):
                    break
            else:
                raise InputError(f"the server did not start: {said.strip()}")
            yield found[1], pinned
        finally:
            process.terminate()


class _Caller:
    """A stream that always rests in the middle of a chunk, so that n chunks of audio bring exactly n answers."""

    def __init__(self, socket: ClientConnection, audio: np.ndarray, chunk: float) -> None:
        self._socket, self._audio, self._chunk = socket, audio, chunk
        self._sent = self._answered = 0

    async def play(self, chunks: int, start: float | None = None) -> list[float]:
        """Each answer's delay after the end of its chunk. With no ``start`` time, all is sent at once."""
        origin, wanted = (start or 0) - self._sent / _RATE, self._answered + chunks
        until = round((wanted + 0.5) * self._chunk * _RATE)
        sending = asyncio.create_task(self._send(until, None if start is None else origin))
        delays = []
        for _ in range(chunks):
            end = json.loads(await self._socket.recv())["end"]
            delays.append(time.monotonic() - origin - end)
        self._answered = wanted
        await sending
        return delays

    async def _send(self, until: int, origin: float | None) -> None:
        while self._sent < until:
            end = min((self._sent // _MESSAGE + 1) * _MESSAGE, until)
            if origin is not None:
                await asyncio.sleep(origin + end / _RATE - time.monotonic())
            await self._socket.send(self._audio.take(np.arange(self._sent, end), mode="wrap").tobytes())
            self._sent = end


async def _search(address: str, audio: np.ndarray, chunk: float, buffer: float, quick: bool) -> Figures:
    """Bisects below the number of streams that would fill the core. Every buffer is full before it is timed."""
    rng, callers = np.random.default_rng(0), list[_Caller]()
    filling, probe, trial = (2, 2, 2) if quick else (math.ceil(buffer / chunk), 30, math.ceil(18 / chunk))
    async with contextlib.AsyncExitStack() as stack:

        async def grow_to(count: int) -> None:
            while len(callers) < count:
                opening = connect(f"ws://{address}/stream?rate={_RATE}", ping_interval=None, proxy=None)
                own = np.roll(audio, rng.integers(len(audio)))
                callers.append(_Caller(await stack.enter_async_context(opening), own, chunk))
                await callers[-1].play(filling)

        await grow_to(1)
        started = time.monotonic()
        await callers[0].play(probe)
        cost = (time.monotonic() - started) / (probe * chunk)
        held, failed = 0, min(3 if quick else _MOST_STREAMS, math.ceil(1.1 / cost)) + 1
        trials: dict[int, float] = {}
        count = max(1, int(0.75 * failed))
        while failed - held > 1 and (len(trials) < (1 if quick else _TRIALS) or not (held or quick)):
            await grow_to(count)
            starts = time.monotonic() + rng.uniform(0, chunk, count)
            plays = [caller.play(trial, start) for caller, start in zip(callers, starts.tolist(), strict=False)]
            trials[count] = float(np.percentile(await asyncio.gather(*plays), 99))
            held, failed = (count, failed) if trials[count] < _ALLOWED_DELAY else (held, count)
            count = (held + failed) // 2 if held else int(0.8 * failed)
    return {
        "streams_per_core": held,
        "p99_delay_seconds": trials.get(held),
        "p99_delay_by_streams": {str(count): trials[count] for count in sorted(trials)},
        "real_time_factor": cost,
        "trial_seconds": trial * chunk,
    }


def serve(folder: Path, quick: bool, model: Path | None) -> Figures:
    config = read_model(path := find_model(model, None))[0]
    decoding = Decoding.stored_in(config, path)
    chunk = config.features.whole_frames(decoding.chunk, "chunk") * config.features.frame_seconds
    audio = to_int16(resampled(inputs.conversation(folder, 10 if quick else 60), inputs.RATE, _RATE))
    with _server(model) as (address, pinned):
        return asyncio.run(_search(address, audio, chunk, decoding.buffer, quick)) | {"one_core": pinned}
