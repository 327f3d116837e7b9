"""What the endpoints that take files have in common: a place, a scratch folder, and the ways to fail."""

import asyncio
import json
import shutil
import tempfile
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from eend_flex.errors import InputError, describe
from eend_flex.serve.access import refused
from eend_flex.serve.limits import SLOWEST_UPLOAD, Refusal
from eend_flex.serve.scheduler import Share
from eend_flex.serve.service import STOPPING, Service


class Upload(NamedTuple):
    path: Path
    name: str  # the client's, as a label only


class Form(NamedTuple):
    files: dict[str, Upload]
    fields: list[tuple[str, str]]


def base_name(name: str) -> str:
    return name.replace("\\", "/").rpartition("/")[2][-200:]


async def _limited(request: Request, megabytes: float, patience: float) -> AsyncGenerator[bytes, None]:
    too_large = Refusal(413, f"the upload is over the limit of {megabytes:g} MB; compress it or split it")
    if int(request.headers.get("content-length", 0)) > megabytes * 1e6:
        raise too_large
    pieces, started, count = request.stream(), time.monotonic(), 0
    while True:
        credit = started + count / SLOWEST_UPLOAD - time.monotonic()
        try:
            async with asyncio.timeout(patience + min(credit, 0)):
                piece = await anext(pieces, None)
        except TimeoutError:
            raise Refusal(408, "the upload stalled; check the connection and send it again") from None
        if piece is None:
            return
        if (count := count + len(piece)) > megabytes * 1e6:
            raise too_large
        yield piece


async def receive(
    request: Request, folder: Path, wanted: Sequence[str], optional: Sequence[str], megabytes: float, patience: float
) -> Form:
    """The ``wanted`` files of a multipart form. A single one may have any field name, or be the whole body."""
    body = _limited(request, megabytes, patience)
    expected = f"send a multipart form with {' and '.join(f'{field}=@FILE' for field in wanted)}"
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        if len(wanted) > 1:
            raise InputError(expected)
        with (folder / wanted[0]).open("wb") as output:
            async for piece in body:
                output.write(piece)
        return Form({wanted[0]: Upload(folder / wanted[0], "")}, [])
    parser = MultiPartParser(
        request.headers, body, max_files=len(wanted) + len(optional), max_fields=20, max_part_size=1024
    )
    try:
        parts = await parser.parse()
    except MultiPartException as error:
        raise InputError(f"{error.message.rstrip('.')}; {expected}") from None
    try:
        form = Form({}, [])
        for key, value in parts.multi_items():
            field = key if len(wanted) > 1 or key in optional else wanted[0]
            if not isinstance(value, UploadFile):
                form.fields.append((key, value))
            elif field in form.files:
                raise InputError(f"a file too many; {expected}")
            elif field in (*wanted, *optional):
                with (folder / field).open("wb") as output:
                    await asyncio.to_thread(shutil.copyfileobj, value.file, output, 2**20)
                form.files[field] = Upload(folder / field, base_name(value.filename or ""))
    finally:
        await parts.close()
    if not form.files.keys() >= set(wanted):
        raise InputError(f"a file is missing, or cut off; {expected}")
    return form


class Job:
    """One request that brings files."""

    def __init__(self, service: Service, request: Request, send: Send) -> None:
        self.service, self.request, self._send = service, request, send
        self._received = self._reporting = False

    async def receive(
        self, folder: Path, wanted: Sequence[str], megabytes: float, optional: Sequence[str] = ()
    ) -> Form:
        form = await receive(self.request, folder, wanted, optional, megabytes, self.service.limits.idle_timeout)
        self._received = True
        return form

    async def report(self, line: dict[str, Any]) -> None:
        """Send a line of JSON ahead of the answer. The answer, or the error, then becomes the last line."""
        if not self._reporting:
            await self._start([(b"content-type", b"application/x-ndjson"), (b"x-accel-buffering", b"no")])
        await self._send({"type": "http.response.body", "body": json.dumps(line).encode() + b"\n", "more_body": True})

    async def send_file(self, path: Path, kind: str) -> Response:
        """Now, while the request holds its place. Returns the empty rest of the answer."""
        await self._start([(b"content-type", kind.encode()), (b"content-length", b"%d" % path.stat().st_size)])
        with path.open("rb") as file:
            while piece := file.read(2**16):
                await self._send({"type": "http.response.body", "body": piece, "more_body": True})
        return Response()

    async def _start(self, headers: list[tuple[bytes, bytes]]) -> None:
        await self._send({"type": "http.response.start", "status": 200, "headers": headers})
        self._reporting = True

    async def answer(self, response: Response) -> None:
        if self._reporting:
            last = bytes(response.body).rstrip()
            await self._send({"type": "http.response.body", "body": last and last + b"\n"})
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
