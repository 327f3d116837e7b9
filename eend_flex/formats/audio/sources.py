"""Where a recording's bytes come from: a file, a pipe, an open file or a place in a Kaldi archive."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from eend_flex.errors import InputError, naming


@dataclass(frozen=True)
class AudioSource:
    """A file, the shell command of a piped ``wav.scp`` entry, or an open ``file``.

    ``channel`` and ``track`` count from 1; none mixes down. ``offset`` is where the recording starts in an archive.
    With ``parts``, each channel is a source of its own. With ``span``, only those seconds are the recording.
    """

    path: Path | None = None
    command: str | None = None
    channel: int | None = None
    label: str | None = None
    file: BinaryIO | None = None
    track: int | None = None
    offset: int | None = None
    parts: tuple["AudioSource", ...] = ()
    span: tuple[float, float] | None = None

    def __str__(self) -> str:
        return self.label or str(self.path)

    @property
    def is_whole(self) -> bool:
        """Whether it is all of one file or pipe, as a ``wav.scp`` entry is."""
        return not (self.parts or self.span)

    def fingerprint(self) -> list[Any]:
        """What changes when the audio does. Of a pipe, only the command can be seen."""
        part: list[Any] = [] if self.track is None and self.offset is None else [self.track, self.offset]
        part += [] if self.is_whole else [self.span, *(source.fingerprint() for source in self.parts)]
        if self.path is None or not self.path.exists():
            return [self.command, self.channel, *part]
        status = self.path.stat()
        return [status.st_size, status.st_mtime_ns, self.channel, *part]


_may_run = ContextVar("may_run", default=False)


@contextlib.contextmanager
def running_commands(allowed: bool = True) -> Iterator[None]:
    """Within the block, tables that name commands may be read, or may not."""
    token = _may_run.set(allowed)
    try:
        yield
    finally:
        _may_run.reset(token)


def check_command(source: AudioSource) -> AudioSource:
    """Every source that a table gives passes through here."""
    if source.command is not None and not _may_run.get():
        raise InputError(
            f"{source}: is the command {source.command!r}; if you trust all such entries, give --run-commands"
        )
    return source


@contextlib.contextmanager
def scratch_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="eend-flex-") as folder, naming(folder):
        yield Path(folder, "audio")


@contextlib.contextmanager
def as_regular_file(source: AudioSource) -> Iterator[Path]:
    """The source's own file if that can be read at will, or else a copy."""
    path = source.path
    if path is not None and source.offset is None and not (path.is_fifo() or path.is_socket()):
        yield path
        return
    with scratch_file() as copy:
        with copy.open("wb") as output:
            if source.file is not None:
                _copy_whole(source.file, output)
            elif path is None:
                _run_pipe(source, output)
            else:
                with path.open("rb") as file:
                    _copy_whole(file, output) if source.offset is None else _copy_entry(file, source, output)
        yield copy


def _copy_whole(file: BinaryIO, output: BinaryIO) -> None:
    """From the start, where there is one to go back to. Such a file is left at the place where it was."""
    place = file.tell() if getattr(file, "seekable", bool)() else None
    if place is not None:
        file.seek(0)
    shutil.copyfileobj(file, output)
    if place is not None:
        file.seek(place)


def _copy_entry(archive: BinaryIO, source: AudioSource, output: BinaryIO) -> None:
    """Kaldi stores a whole WAV file; kaldiio also stores any audio file, after ``AUDIO`` and its length."""
    archive.seek(source.offset or 0)
    head = archive.read(8)
    if head[:4] == b"RIFF":
        output.write(head)
        left = int.from_bytes(head[4:], "little")
    elif head[:5] == b"AUDIO" and len(head) == 8:
        archive.seek(-2, 1)
        left = int.from_bytes(archive.read(head[5]), "little")
    else:
        raise InputError(f"{source}: no audio starts at byte {source.offset} of the archive")
    while left and (data := archive.read(min(left, 2**20))):
        left -= output.write(data)


def _run_pipe(source: AudioSource, output: BinaryIO) -> None:
    command = ["bash", "-o", "pipefail", "-c", str(source.command)]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, check=False)
    if result.returncode:
        said = result.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(f"{source}: its pipe failed ({'; '.join([f'exit status {result.returncode}', *said])})")
