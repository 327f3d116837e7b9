"""Files that were joined end to end, of which a reader would see only the first."""

import mmap
from typing import BinaryIO

from eend_flex.errors import InputError

_FIRST_OGG_PAGE = b"OggS\0\x02"


def part_starts(raw: BinaryIO, head: bytes) -> list[int]:
    """Where each part of an Ogg, FLAC or MP4 file starts."""
    if head.startswith(_FIRST_OGG_PAGE):
        signature = _FIRST_OGG_PAGE
    elif head.startswith(b"fLaC"):
        signature = head[:8]
    elif head[4:8] == b"ftyp":
        signature = head[:12]
    else:
        return [0]
    starts, found = [0], 0
    with mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
        while (following := content.find(signature, found + 1)) > 0:
            # The first pages of streams that play together come one after the other.
            if signature != _FIRST_OGG_PAGE or content.find(b"OggS", found + 1) < following:
                starts.append(following)
            found = following
    return starts


def refusal(name: object) -> InputError:
    return InputError(f"{name}: is several files joined end to end, which its format does not allow; give the parts")
