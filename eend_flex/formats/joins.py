"""Files that were joined end to end, of which a reader would see only the first."""

import mmap
from typing import BinaryIO

from eend_flex.errors import InputError

_FIRST_OGG_PAGE = b"OggS\0\x02"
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


def refusal(name: object) -> InputError:
    return InputError(f"{name}: is several files joined end to end, which its format does not allow; give the parts")
