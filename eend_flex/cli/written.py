"""The record of what a command wrote: a small file for each output, in the folder ``.eend-flex`` beside it."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eend_flex.errors import InputError
from eend_flex.formats.files import is_stream, write_json, write_text
from eend_flex.formats.text import file_name
from eend_flex.formats.versions import header, read_versioned_json

_FOLDER, _KIND = ".eend-flex", "output-record"
Facts = dict[str, Any]  # the `command` that wrote a file, and whatever else that wants to know again


def beside(path: Path, suffix: str) -> Path:
    real = Path(os.path.realpath(path))
    return real.parent / _FOLDER / f"{file_name(os.fsencode(real.name).decode(errors='replace'))}{suffix}"


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions(path: Path) -> dict[str, Facts]:
    """By checksum, the newest last."""
    record = beside(path, ".json")
    return read_versioned_json(record, _KIND)["versions"] if record.is_file() else {}


def _keep(path: Path, versions: dict[str, Facts]) -> None:
    write_json(beside(path, ".json"), header(_KIND) | {"versions": versions})


def facts_of(path: Path) -> Facts | None:
    """None unless the file is just as a command left it."""
    versions = _versions(path) if path.is_file() else {}
    return versions.get(_checksum(path)) if versions else None


def last_facts(path: Path) -> Facts | None:
    """Of what was last written there, whatever has become of it."""
    return next(reversed(_versions(path).values()), None)


def note(path: Path, command: str, **facts: Any) -> None:
    """After a file has been written."""
    if not is_stream(path):
        _keep(path, {_checksum(path): {"command": command, **facts}})


def write(path: Path, text: str, facts: Facts) -> None:
    """The record goes first and covers the old content too, so that it is right wherever a kill strikes."""
    if not is_stream(path):
        new = hashlib.sha256(text.encode()).hexdigest()
        old = _checksum(path) if path.is_file() else None
        _keep(path, {key: value for key, value in _versions(path).items() if key == old != new} | {new: facts})
    write_text(path, text)


def _remove(lock: Path) -> None:
    with contextlib.suppress(OSError):
        lock.unlink()
        lock.parent.rmdir()


@contextlib.contextmanager
def only_writer(path: Path | None) -> Iterator[None]:
    """Refuse a file that another run is going to write. The lock ends with the process."""
    if path is None or is_stream(path):
        yield
        return
    import filelock

    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock := beside(path, ".lock"), timeout=0))
            stack.callback(_remove, lock)
        except filelock.Timeout:
            raise InputError(f"{path}: another run is writing it; wait for that, or give another file") from None
        except (
            OSError,
            NotImplementedError,
        ):  # no locks here, or a full disk, which the write will report
            pass
        yield
