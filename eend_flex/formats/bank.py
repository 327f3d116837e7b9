"""An audio bank: clips decoded once, then read by position, so that memory does not grow with the corpus.

A bank is a folder. ``<n>.pcm`` holds mono 16-bit little-endian samples, clip after clip; ``index.npy`` has one
row a clip, sorted by group; ``bank.json`` gives the rate and the groups (speakers, or recordings).
"""

import functools
import json
import os
import threading
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import to_int16
from eend_flex.formats.files import replacing, write_json
from eend_flex.formats.versions import header, read_versioned_json

_KEPT = 32


_ROW = np.dtype([("part", "<i4"), ("offset", "<i8"), ("length", "<i8"), ("power", "<f4")])


class _File:
    def __init__(self, path: Path) -> None:
        self.raw = path.open("rb", buffering=0)

    def __del__(self) -> None:
        if hasattr(self, "raw"):
            self.raw.close()


class OpenFiles:
    """Each process and thread has files of its own, as they would otherwise share a position."""

    def __init__(self) -> None:
        self._open = functools.lru_cache(_KEPT)(lambda path, *owner: _File(path))

    def __reduce__(self) -> tuple:
        return OpenFiles, ()

    def read(self, path: Path, start: int, size: int) -> bytes:
        """Fewer than ``size`` bytes only at the end of the file."""
        file, parts = self._open(path, os.getpid(), threading.get_ident()), []
        file.raw.seek(start)
        while size > 0 and (part := file.raw.read(size)):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)


def write_part(folder: Path, part: int, clips: Iterable[tuple[str, np.ndarray]]) -> None:
    """Store ``(group, samples)`` clips as one part. Parts can be written by separate jobs."""
    rows = []
    with replacing(folder / f"{part}.pcm") as scratch, scratch.open("wb") as file:
        for group, samples in clips:
            samples = samples / max(1.0, float(np.abs(samples).max()))
            rows.append((group, file.tell() // 2, len(samples), float(np.mean(samples**2))))
            file.write(to_int16(samples).tobytes())
    write_json(folder / f"{part}.json", rows)


def write_index(folder: Path, parts: int, rate: int) -> None:
    """Finish a bank whose parts ``0 .. parts - 1`` are written."""
    groups: dict[str, list[np.ndarray]] = {}
    for part in range(parts):
        for group, *row in json.loads((folder / f"{part}.json").read_text(encoding="utf-8")):
            groups.setdefault(group, []).append(np.array([(part, *row)], _ROW))
    names = sorted(groups)
    with replacing(folder / "index.npy") as scratch:
        np.save(scratch, np.concatenate([np.zeros(0, _ROW), *(row for name in names for row in groups[name])]))
    sizes = {name: len(groups[name]) for name in names}
    write_json(folder / "bank.json", {**header("audio-bank"), "sample_rate": rate, "groups": sizes})


class Bank:
    def __init__(self, folder: Path) -> None:
        content = read_versioned_json(folder / "bank.json", "audio-bank")
        self.folder = folder
        self.rate: int = content["sample_rate"]
        self.groups: dict[str, range] = {}
        self._count, self._files = 0, OpenFiles()
        for name, size in content["groups"].items():
            self.groups[name] = range(self._count, self._count + size)
            self._count += size

    def __len__(self) -> int:
        return self._count

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_index"}  # workers map it anew

    @cached_property
    def _index(self) -> np.ndarray:
        return np.asarray(np.load(self.folder / "index.npy", mmap_mode="r"))

    def length(self, clip: int) -> int:
        return int(self._index["length"][clip])

    def power(self, clip: int) -> float:
        return float(self._index["power"][clip])

    def read(self, clip: int, start: int = 0, count: int | None = None) -> np.ndarray:
        part, offset, length, _ = self._index[clip].item()
        count = length - start if count is None else min(count, length - start)
        path = self.folder / f"{part}.pcm"
        data = self._files.read(path, 2 * (offset + start), 2 * count)
        if len(data) != 2 * count:
            raise InputError(f"{path}: shorter than its index says; delete {self.folder} and make it again")
        return np.frombuffer(data, "<i2") * np.float32(1 / 32768)


def write_bank(folder: Path, clips: Iterable[tuple[str, np.ndarray]], rate: int) -> Bank:
    """A whole bank in one go."""
    write_part(folder, 0, clips)
    write_index(folder, 1, rate)
    return Bank(folder)
