"""Finding files, and writing them so that a kill cannot leave one half done."""

import contextlib
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError, naming


def find_files(folder: Path) -> list[Path]:
    """Every file below ``folder``, sorted, following links and leaving out hidden ones."""
    found, seen = [], set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        folders[:] = [] if real in seen else sorted(name for name in folders if not name.startswith("."))
        if real not in seen:
            found += [Path(parent, name) for name in files if not name.startswith(".")]
        seen.add(real)
    return sorted(found)


def descriptor_of(path: Path) -> int | None:
    """The open descriptor that a path such as ``/dev/stdout`` stands for, or whose redirected file it is."""
    link = path.absolute()
    for _ in range(8):
        if found := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", str(link)):
            return int(found[1])
        if not link.is_symlink():
            break
        link = Path(os.path.normpath(link.parent / link.readlink()))
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def is_stream(path: Path) -> bool:
    """Whether a path is written through, and never replaced."""
    return descriptor_of(path) is not None or (path.exists() and not path.is_file())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once the block has succeeded."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder, so it cannot be written as a file")
    if is_stream(path):
        with naming(path), tempfile.TemporaryDirectory(prefix="eend-flex-") as folder:
            yield Path(folder, path.name)
            descriptor = descriptor_of(path)  # opened anew, a redirected file would be emptied
            with (
                Path(folder, path.name).open("rb") as whole,
                open(path if descriptor is None else os.dup(descriptor), "wb") as stream,
            ):
                shutil.copyfileobj(whole, stream)
        return
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        with naming(path):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")
