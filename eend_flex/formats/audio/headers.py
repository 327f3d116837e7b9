"""What headers say of a file that was cut off, joined or piped. A decoder would read a part of it, and say nothing."""

import mmap
import os
import re
from typing import BinaryIO

from eend_flex.errors import InputError

_FIRST_OGG_PAGE = b"OggS\0\x02"
_LAST_OGG_PAGE = 4  # a flag
_OGG_TAIL = 2**20  # bytes, with room for a tag after the last page
# Where in its head a format has the bytes that every such file starts with, by its first four.
_SIGNATURES = {
    b"OggS": slice(0, 6),
    **dict.fromkeys((b"fLaC", b".snd"), slice(0, 7)),
    **dict.fromkeys((b"caff", b"riff", b"NIST"), slice(0, 12)),
    **dict.fromkeys((b"RIFF", b"RIFX", b"RF64", b"FORM"), slice(8, 16)),
}


HEAD_BYTES = 2**16
_UNKNOWN_LENGTH = 0x7F000000  # writers that cannot seek put 0, or a number near 2**31 or 2**32
_MPEG = re.compile(rb"(?s)RIFF.*?fmt .\0\0\0[\x50\x55]\0")  # libsndfile's decoder of it prints, and guesses


def part_starts(raw: BinaryIO, head: bytes) -> list[int]:
    """Where each part starts. This reads the whole file."""
    place = slice(4, 12) if head[4:8] == b"ftyp" else _SIGNATURES.get(head[:4])
    if place is None or len(head) < place.stop or (head[:4] == b"OggS" and head[place] != _FIRST_OGG_PAGE):
        return [0]
    signature, starts, found = head[place], [0], place.start
    with mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        while (following := content.find(signature, found + 1)) > 0:
            # The first pages of streams that play together come one after the other.
            if signature != _FIRST_OGG_PAGE or content.find(b"OggS", found + 1) < following:
                starts.append(following - place.start)
            found = following
    return starts


def is_cut(raw: BinaryIO, head: bytes) -> bool:
    """Whether a Wave64 file is shorter than it says, or an Ogg file lacks a whole last page."""
    size = raw.seek(0, os.SEEK_END)
    if head.startswith(b"riff"):
        return size < int.from_bytes(head[16:24], "little") < 2**62
    if not head.startswith(b"OggS"):
        return False
    raw.seek(max(0, size - _OGG_TAIL))
    page = b"OggS\0" + raw.read().rpartition(b"OggS\0")[2]
    return len(page) < 27 or not page[5] & _LAST_OGG_PAGE or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def refusal(name: object) -> InputError:
    return InputError(f"{name}: is several files joined end to end, which its format does not allow; give the parts")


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
        raise refusal(name)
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
