"""Receiving uploaded files into a scratch folder, under names that the client has no say in."""

import asyncio
import shutil
import time
from collections.abc import AsyncGenerator, Sequence
from pathlib import Path
from typing import NamedTuple

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from eend_flex.errors import InputError
from eend_flex.serve.limits import SLOWEST_UPLOAD, Refusal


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


async def receive(request: Request, folder: Path, wanted: Sequence[str], megabytes: float, patience: float) -> Form:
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
    parser = MultiPartParser(request.headers, body, max_files=len(wanted), max_fields=20, max_part_size=1024)
    try:
        parts = await parser.parse()
    except MultiPartException as error:
        raise InputError(f"{error.message.rstrip('.')}; {expected}") from None
    try:
        form = Form({}, [])
        for key, value in parts.multi_items():
            field = key if len(wanted) > 1 else wanted[0]
            if not isinstance(value, UploadFile):
                form.fields.append((key, value))
            elif field in wanted:
                with (folder / field).open("wb") as output:
                    await asyncio.to_thread(shutil.copyfileobj, value.file, output, 2**20)
                form.files[field] = Upload(folder / field, base_name(value.filename or ""))
    finally:
        await parts.close()
    if len(form.files) < len(wanted):
        raise InputError(f"a file is missing, or cut off; {expected}")
    return form
