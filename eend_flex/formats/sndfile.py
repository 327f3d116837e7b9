"""The files that libsndfile reads exactly, told from those that it would read in part without a word."""

import os
import re
from typing import BinaryIO

import soundfile

from eend_flex.errors import InputError
from eend_flex.formats import joins

HEAD_BYTES = 2**16
_UNKNOWN_LENGTH = 0x7F000000  # writers that cannot seek put 0, or a number near 2**31 or 2**32
_MPEG = re.compile(rb"(?s)ID3|\xff[\xe0-\xff]|RIFF.*?fmt .\0\0\0[\x50\x55]\0")  # whose decoder prints, and guesses
# libsndfile reads a cut-off file as a shorter one, and says so only in its log.
_SHORTER = re.compile(r"(?m)^\s*(?:data|SSND|Data Size|riff|Riff size)\s*: (\d+) \(should be (\d+)\)")
_NO_END = re.compile(r"(?i)lacks an end-of-stream bit|without an end-of-stream flag")


def wav_data(head: bytes) -> tuple[int, int | None] | None:
    """Where a WAV's samples start, and how many bytes they take if the header knows. None if ``head`` ends before."""
    position = 12
    while head[:4] == b"RIFF" and position + 8 <= len(head):
        length = int.from_bytes(head[position + 4 : position + 8], "little")
        if head[position : position + 4] == b"data":
            return position + 8, length if 0 < length < _UNKNOWN_LENGTH else None
        position += 8 + length + length % 2
    return None


def wav_runs_on(raw: BinaryIO, head: bytes, name: object) -> bool:
    """Whether a WAV's samples go on to the end of the file, whatever its header says. A cut-off one is refused."""
    if not (data := wav_data(head)):
        return False
    start, length = data[0], int.from_bytes(head[data[0] - 4 : data[0]], "little")
    present = os.fstat(raw.fileno()).st_size - start
    if length == 0 or length > present:
        if data[1] is not None:
            raise InputError(f"{name}: truncated: the header promises {length} bytes of audio, {present} are there")
        return True
    raw.seek(start + length)
    after = raw.read(1024)
    if b"RIFF" in after[:5]:
        raise joins.refusal(name)
    return present - length > 1024 and not is_trailer(after)


def is_trailer(data: bytes) -> bool:
    """Whether what follows a WAV's samples is padding, a tag or a chunk, and not more audio."""
    return len(data) < 8 or bool(re.match(rb"(?s)\0?(ID3|TAG|APETAGEX|(?!RIFF)[\w ]{4}...\0)", data))


def skip_stray_tag(raw: BinaryIO, head: bytes) -> bool:
    """Whether a tagger put ID3 before a WAV or AIFF, where it does not belong. If so, ``raw`` is left after it."""
    if not head.startswith(b"ID3"):
        return False
    end = raw.seek(10 + sum(byte << shift for byte, shift in zip(head[6:10], (21, 14, 7, 0), strict=False)))
    is_stray = raw.read(4) in (b"RIFF", b"FORM")
    raw.seek(end)
    return is_stray


def holds_mpeg(head: bytes) -> bool:
    return bool(_MPEG.match(head))


def open_exactly(raw: BinaryIO, head: bytes, name: object) -> soundfile.SoundFile | None:
    """The open file, or none if it is one for the demuxer."""
    if holds_mpeg(head):
        return None
    os.lseek(raw.fileno(), 0, os.SEEK_SET)
    try:  # by descriptor, so that the content decides the format and not the file's name
        file = soundfile.SoundFile(os.dup(raw.fileno()))
    except soundfile.LibsndfileError:
        return None
    sizes = [tuple(map(int, pair)) for pair in _SHORTER.findall(file.extra_info)]
    if any(present + 1 < promised < _UNKNOWN_LENGTH for promised, present in sizes):
        file.close()
        raise InputError(f"{name}: truncated: it holds less audio than its header promises")
    if file.format == "OGG" and _NO_END.search(file.extra_info):
        file.close()
        raise InputError(f"{name}: truncated: the Ogg stream has no end")
    if not 0 < file.frames < 2**62:  # written to a pipe
        file.close()
        return None
    return file
