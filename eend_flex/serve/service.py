"""What all connections share: the model, the places for clients, and the order to stop."""

import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any, Literal

from eend_flex import __version__
from eend_flex.limits import REVISE_SECONDS
from eend_flex.serve.limits import GRACE_SECONDS, MAX_MESSAGE_BYTES, Limits, Refusal
from eend_flex.serve.scheduler import Scheduler, Share
from eend_flex.streaming.backend import Backend
from eend_flex.streaming.decoding import Decoding
from eend_flex.streaming.revision import check_revise

STOPPING = "the server is stopping"


class Service:
    """``sets_latency`` says that the server was given a chunk or a lookahead, which makes uploads online too.

    ``asr`` names Whisper, if the server transcribes. It is loaded when it is first asked for.
    """

    def __init__(
        self,
        backend: Backend,
        decoding: Decoding,
        model_name: str,
        limits: Limits,
        sets_latency: bool = False,
        revise: float = REVISE_SECONDS,
        asr: str | None = None,
    ) -> None:
        self.backend, self.decoding, self.limits = backend, decoding, limits
        self.model_name, self.sets_latency, self.revise = model_name, sets_latency, check_revise(revise)
        self.asr = asr
        self._scheduler = Scheduler()
        self._open = {"streams": 0, "uploads": 0}
        self._stopped_at: float | None = None

    def clients(self) -> int:
        return sum(self._open.values())

    @contextlib.contextmanager
    def place(self, kind: Literal["streams", "uploads"]) -> Iterator[Share]:
        """Hold one of the places, or refuse at once."""
        most = self.limits.max_streams if kind == "streams" else self.limits.max_uploads
        if self.stopping:
            raise Refusal(503, f"{STOPPING}; try again later")
        if self._open[kind] >= most:
            raise Refusal(503, f"the server is full (--max-{kind} is {most}); try again later")
        self._open[kind] += 1
        try:
            yield Share(self._scheduler, self.clients)
        finally:
            self._open[kind] -= 1

    def stop(self) -> None:
        self._stopped_at = time.monotonic()

    @property
    def stopping(self) -> bool:
        return self._stopped_at is not None

    @property
    def out_of_time(self) -> bool:
        """Whether the grace after the order to stop has run out."""
        return self._stopped_at is not None and time.monotonic() > self._stopped_at + GRACE_SECONDS

    def too_long(self, what: str) -> Refusal:
        return Refusal(413, f"{what} is over the limit of {self.limits.max_duration:g} s (--max-duration); split it")

    def health(self) -> dict[str, Any]:
        model = {"name": self.model_name, "sample_rate": self.backend.features.sample_rate}
        return {
            "status": "stopping" if self.stopping else "ok",
            "version": __version__,
            "model": model | dict(self.decoding) | {"precision": self.backend.precision, "revise": self.revise},
            "transcription": self.asr and {"model": os.path.basename(self.asr.rstrip("/"))},
            "load": self._open | {"busy": round(self._scheduler.busy, 3)},
            "limits": self.limits._asdict() | {"max_message_bytes": MAX_MESSAGE_BYTES},
        }
