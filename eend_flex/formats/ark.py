"""Kaldi feature archives, through kaldiio."""

import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import kaldiio
import numpy as np

from eend_flex.errors import InputError, describe
from eend_flex.formats.files import replacing, write_json
from eend_flex.formats.kaldi import locate, read_table, write_table
from eend_flex.formats.text import Row
from eend_flex.formats.versions import header, read_versioned_json


class ArkEntry(NamedTuple):
    """Where a matrix is. kaldiio's own scp reader would run pipes and unpickle entries, so it is not used."""

    path: Path
    offset: int

    def __str__(self) -> str:
        return f"{self.path}:{self.offset}"

    def read(self) -> np.ndarray:
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset)
                head = file.read(8)
                file.seek(self.offset)
                if not (head.startswith(b"\0B") or head.lstrip().startswith(b"[")):
                    raise InputError(f"{self}: no Kaldi matrix starts here")
                matrix = np.asarray(kaldiio.matio.read_kaldi(file), np.float32)
        except InputError:
            raise
        except OSError as error:
            raise InputError(describe(error)) from None
        except (ValueError, AssertionError, RuntimeError, struct.error):
            raise InputError(f"{self}: the matrix is truncated or damaged") from None
        if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
            raise InputError(f"{self}: expected a matrix of finite numbers")
        return matrix


def read_feats_scp(path: Path) -> dict[str, ArkEntry]:
    def parse(row: Row) -> ArkEntry:
        name, _, offset = row.rest().rpartition(":")
        if not name or not offset.isdecimal():
            raise row.error("expected ARCHIVE:OFFSET; pipes and ranges are not read")
        return ArkEntry(locate(name, path), int(offset))

    return read_table(path, parse)


def write_features(
    folder: Path, matrices: Iterable[tuple[str, np.ndarray]], settings: dict[str, Any] | None = None
) -> None:
    """Write ``feats.ark`` and ``feats.scp``, and the ``settings`` that made them as ``feats.ark.json``."""
    archive, entries = (folder / "feats.ark").absolute(), {}
    with replacing(archive) as scratch, scratch.open("wb") as file:
        for name, matrix in matrices:
            entries[name] = ArkEntry(archive, file.tell() + len(name.encode()) + 1)
            kaldiio.save_ark(file, {name: matrix})
        (folder / "feats.scp").unlink(missing_ok=True)  # its offsets would point into the wrong archive
    if settings is not None:
        write_json(_record(archive), header("feature-settings") | {"archive": _mark(archive), "settings": settings})
    write_table(folder / "feats.scp", entries)


def read_settings(archive: Path) -> dict[str, Any] | None:
    """What an archive was made with. None if that is not recorded, or another program has written it since."""
    if not _record(archive).is_file():
        return None
    record = read_versioned_json(_record(archive), "feature-settings")
    settings = record.get("settings")
    return settings if record.get("archive") == _mark(archive) and isinstance(settings, dict) else None


def _record(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.json")


def _mark(archive: Path) -> list[int]:
    with archive.open("rb") as file:
        return [archive.stat().st_size, zlib.crc32(file.read(2**16))]
