"""Where `diarize` puts its results: a stream, one file, or a file for each recording."""

import contextlib
import logging
import os
import sys
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from eend_flex.cli import written
from eend_flex.cli.diarize.resume import Batch, Entry
from eend_flex.cli.outputs import Protected, check_not_audio, names_a_folder
from eend_flex.errors import InputError, naming
from eend_flex.formats import results
from eend_flex.formats.files import descriptor_of, find_files, is_stream
from eend_flex.formats.text import relative_path

log = logging.getLogger(__name__)

_SAVING_SHARE = 0.02  # of the time, at most, goes to saving a file that has grown large


class Destination:
    """``held`` has the results of an earlier run that this one goes on with."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.held: dict[str, Entry] = {}

    def add(self, name: str, entry: Entry | None) -> None:
        """None stands for a recording that failed."""
        raise NotImplementedError

    def close(self, is_finished: bool) -> None:
        """Keep all that was added, however the run ends."""


class _Stream(Destination):
    """Each result goes out as soon as those before it have."""

    def __init__(self, kind: str, names: list[str], path: Path | None) -> None:
        super().__init__(kind)
        self._order, self._heading = deque(names), results.heading(kind)
        self._waiting: dict[str, str | None] = {}
        self._file, self._name = sys.stdout, path or "standard output"
        if path is not None:
            descriptor = descriptor_of(path)
            self._file = open(path if descriptor is None else os.dup(descriptor), "w", encoding="utf-8")  # noqa: SIM115

    def add(self, name: str, entry: Entry | None) -> None:
        self._waiting[name] = entry.text if entry else None
        while self._order and self._order[0] in self._waiting:
            self._write(self._order.popleft())

    def _write(self, name: str) -> None:
        if (text := self._waiting.pop(name, None)) is not None:
            heading, self._heading = self._heading, ""
            with naming(self._name):
                print(heading + text, end="", file=self._file, flush=True)

    def close(self, is_finished: bool) -> None:
        for name in self._order:
            self._write(name)
        if self._file is not sys.stdout:
            with naming(self._name):
                self._file.close()


class _File(Destination):
    """The file is always whole, and is brought up to date as recordings finish.

    An earlier result that is to be replaced stays until the run is finished. Until then, the new one is a draft.
    """

    def __init__(self, kind: str, batch: Batch, path: Path, force: bool) -> None:
        super().__init__(kind)
        self._batch, self._path, self._draft = batch, path, written.beside(path, f".draft{results.SUFFIX[kind]}")
        drafted = written.facts_of(self._draft)
        has_draft = batch.resume and bool(drafted and not batch.difference(kind, drafted))
        if batch.resume and (has_draft or path.is_file()):
            self.held = batch.held_in(self._draft if has_draft else path, kind, force, batch.recordings[0].name)
            batch.keep_ids(self.held, path)
        self._replaces = has_draft or (path.is_file() and not batch.resume)
        self._unsaved, self._is_new, self._next_save = False, has_draft, 0.0

    def add(self, name: str, entry: Entry | None) -> None:
        if entry is not None:
            self.held[name], self._unsaved, self._is_new = entry, True, True
            if (started := time.monotonic()) >= self._next_save:
                self._save(self._draft if self._replaces else self._path)
                self._next_save = started + (time.monotonic() - started) / _SAVING_SHARE

    def _save(self, path: Path) -> None:
        names = [recording.name for recording in self._batch.recordings]
        texts = (self.held[name].text for name in (*sorted(self.held.keys() - set(names)), *names) if name in self.held)
        written.write(path, results.file_text(self.kind, texts), self._batch.facts(self.kind, self.held))
        self._unsaved = False

    def close(self, is_finished: bool) -> None:
        if is_finished and self._is_new:
            self._save(self._path)
            self._draft.unlink(missing_ok=True)
            written.beside(self._draft, ".json").unlink(missing_ok=True)
        elif self._unsaved:
            self._save(self._draft if self._replaces else self._path)
        if self._replaces and self.held and not is_finished:
            log.info("%s: is as it was; --resume goes on after the %d that are done", self._path, len(self.held))


class _Folder(Destination):
    """Each file has its own record, so runs that share the folder keep each other's work."""

    def __init__(self, kind: str, batch: Batch, folder: Path, protected: Protected) -> None:
        super().__init__(kind)
        self._batch, self._folder = batch, folder
        stems = {name for one in batch.recordings for name in (one.name, one.name.rpartition("/")[2])}
        found = {self._path(name): name for name in sorted(stems)} if batch.resume else {}
        for path, name in found.items():
            if path.is_file():
                is_known = protected.force or bool(written.last_facts(path))  # a corrected file is simply kept
                self.held[name] = batch.held_in(path, kind, is_known, name).get(name, Entry("", is_own=False))
        for path in find_files(folder) if batch.resume else ():
            facts = written.last_facts(path) if path.suffix == results.SUFFIX[kind] and path not in found else None
            if facts and "settings" in facts and (difference := batch.difference(kind, facts)):
                raise InputError(f"{path}: --resume would mix results: {difference}. Give the same options")
        unrecorded = {name for name, entry in self.held.items() if entry.fingerprint is None}
        batch.keep_ids(self.held, folder)
        for name in unrecorded & self.held.keys():
            written.note(self._path(name), **batch.facts(kind, {name: self.held[name]}))
        for recording in batch.recordings:
            is_replaced = not (batch.resume and batch.is_done(recording, self.held))
            protected.check(self._path(recording.name), adding=not is_replaced)

    def _path(self, name: str) -> Path:
        return self._folder / f"{relative_path(name)}{results.SUFFIX[self.kind]}"

    def add(self, name: str, entry: Entry | None) -> None:
        if entry is not None:
            facts = self._batch.facts(self.kind, {name: entry})
            written.write(self._path(name), results.file_text(self.kind, [entry.text]), facts)


def _choose(
    output: str | None, kind: str | None, batch: Batch, protected: Protected, locks: contextlib.ExitStack
) -> Destination:
    if output == "":
        raise InputError("-o: the name is empty; give a file, FOLDER/, or - for standard output")
    path = None if output is None or output == "-" else Path(output)
    if path is not None and (names_a_folder(str(output)) or path.is_dir()):
        return _Folder(kind or "rttm", batch, path, protected)
    kind = kind or (results.format_for(path) if path else "rttm")
    if kind in results.WITHOUT_ID and batch.recordings[1:]:
        raise InputError(
            f"{results.WITHOUT_ID[kind]} have no recording id; give one recording at a time, or -o FOLDER/"
        )
    if path is None or is_stream(path):
        if batch.resume:
            raise InputError("--resume needs the file or folder of the earlier run; give it with -o")
        names = [recording.name for recording in batch.recordings]
        return _Stream(kind, names, None if path is None or descriptor_of(path) == 1 else path)
    protected.check(path, adding=batch.resume)
    check_not_audio(path)
    locks.enter_context(written.only_writer(path))
    return _File(kind, batch, path, protected.force)


@contextlib.contextmanager
def open_destination(output: str | None, kind: str | None, batch: Batch, protected: Protected) -> Iterator[Destination]:
    """On resuming, this may change the ids of the batch's recordings."""
    with contextlib.ExitStack() as locks:
        destination, is_finished = _choose(output, kind, batch, protected, locks), False
        try:
            yield destination
            is_finished = True
        finally:
            destination.close(is_finished)
