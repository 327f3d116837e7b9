"""Checks on audio containers that libsndfile does not make: it reads a cut-off file as a shorter one."""

import re
import struct
from pathlib import Path
from typing import BinaryIO

from eend_flex.errors import InputError

_UNKNOWN_LENGTH = 0x7FFF0000  # writers that cannot seek put 0, or a number near 2**31 or 2**32


def wav_length_offset(file: BinaryIO, size: int, name: object) -> int | None:
    """Refuse a truncated WAV. If its header gives no length, return where that field is."""
    position = 12
    while position + 8 <= size:
        file.seek(position)
        tag, length = struct.unpack("<4sI", file.read(8))
        if tag == b"data":
            present = size - position - 8
            if length == 0 or (length >= _UNKNOWN_LENGTH and length > present):
                return position + 4
            if length > present:
                raise InputError(f"{name}: truncated: the header promises {length} bytes of audio, {present} are there")
            return None
        position += 8 + length + length % 2
    raise InputError(f"{name}: truncated: the file ends inside its WAV header")


def check_ogg_end(path: Path, name: object) -> None:
    """Refuse an Ogg file whose last page is cut off or does not close the stream."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**17))
        tail = file.read()
    page = len(tail)
    while (page := tail.rfind(b"OggS\0", 0, page)) >= 0:
        if page + 27 <= len(tail) and tail[page + 5] & 4:
            body = page + 27 + tail[page + 26]
            if body + sum(tail[page + 27 : body]) <= len(tail):
                return
    raise InputError(f"{name}: truncated: the Ogg stream has no end")


def check_mp3_size(path: Path, name: object) -> None:
    """Refuse an MP3 that is shorter than its Xing header says. Without that header, a cut cannot be seen."""
    with path.open("rb") as file:
        head = file.read(10)
        tag = sum(byte << 7 * (3 - i) for i, byte in enumerate(head[6:])) + 10 if head[:3] == b"ID3" else 0
        file.seek(tag)
        first_frame = file.read(64)
    with_frame_and_byte_counts = rb"(?s)\xff.{12,40}(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)"
    if (found := re.match(with_frame_and_byte_counts, first_frame)) and (
        (present := path.stat().st_size - tag) < 0.99 * (promised := int.from_bytes(found[1]))
    ):
        raise InputError(f"{name}: truncated: the header promises {promised} bytes of audio, {present} are there")


class PatchedWav:
    """A WAV file as it would read if its length field held the true length."""

    def __init__(self, file: BinaryIO, size: int, offset: int) -> None:
        self._file, self._offset = file, offset
        self._field = struct.pack("<I", min(size - offset - 4, 0xFFFFFFFF))
        self.seek, self.tell = file.seek, file.tell
        file.seek(0)

    def read(self, count: int) -> bytes:
        start = self._file.tell()
        data = bytearray(self._file.read(count))
        for index, byte in enumerate(self._field, self._offset - start):
            if 0 <= index < len(data):
                data[index] = byte
        return bytes(data)
