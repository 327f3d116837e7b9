"""What the endpoints that take files have in common: a place, a scratch folder, and the ways to fail."""

import asyncio
import json
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from eend_flex.errors import InputError, describe
from eend_flex.serve import bodies
from eend_flex.serve.access import refused
from eend_flex.serve.limits import Refusal
from eend_flex.serve.scheduler import Share
from eend_flex.serve.service import STOPPING, Service


class Job:
    """One request that brings files."""

    def __init__(self, service: Service, request: Request, send: Send) -> None:
        self.service, self.request, self._send = service, request, send
        self._received = self._reporting = False

    async def receive(self, folder: Path, wanted: tuple[str, ...], megabytes: float) -> bodies.Form:
        form = await bodies.receive(self.request, folder, wanted, megabytes, self.service.limits.idle_timeout)
        self._received = True
        return form

    async def report(self, line: dict[str, Any]) -> None:
        """Send a line of JSON ahead of the answer. The answer, or the error, then becomes the last line."""
        if not self._reporting:
            headers = [(b"content-type", b"application/x-ndjson"), (b"x-accel-buffering", b"no")]
            await self._send({"type": "http.response.start", "status": 200, "headers": headers})
            self._reporting = True
        await self._send({"type": "http.response.body", "body": json.dumps(line).encode() + b"\n", "more_body": True})

    async def answer(self, response: Response) -> None:
        if self._reporting:
            await self._send({"type": "http.response.body", "body": bytes(response.body).rstrip() + b"\n"})
        else:
            await response(self.request.scope, self.request.receive, self._send)

    async def supervise(self, work: Coroutine[Any, Any, Response]) -> Response:
        """Do the work, but give it up if the client leaves or the server has to stop."""
        task = asyncio.create_task(work)
        try:
            while not (await asyncio.wait([task], timeout=0.2))[0]:
                if self.service.out_of_time:
                    raise Refusal(503, f"{STOPPING}; send the file again later")
                if self._received and await self.request.is_disconnected():
                    raise ClientDisconnect
            return task.result()
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)


class UploadEndpoint:
    """The place is free and the files are deleted before the answer goes out."""

    def __init__(self, service: Service, work: Callable[[Job, Path, Share], Coroutine[Any, Any, Response]]) -> None:
        self._service, self._work = service, work

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        job = Job(self._service, Request(scope, receive), send)
        try:
            with self._service.place("uploads") as share, tempfile.TemporaryDirectory(prefix="eend-flex-") as folder:
                response = await job.supervise(self._work(job, Path(folder), share))
        except ClientDisconnect:
            return
        except Refusal as refusal:
            response = refused(refusal.status, str(refusal))
        except InputError as error:
            response = refused(400, str(error))
        except OSError as error:
            response = refused(503, f"the server cannot take the file ({error.strerror or describe(error)})")
        await job.answer(response)
