"""Files that were joined end to end or cut off, where a demuxer would read a part and say nothing."""

import mmap
import os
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
