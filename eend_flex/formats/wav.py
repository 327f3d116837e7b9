"""What a WAV header says of the samples, which decoders would otherwise believe or overrule without a word."""

import os
import re
from typing import BinaryIO

from eend_flex.errors import InputError
from eend_flex.formats import joins

HEAD_BYTES = 2**16
_UNKNOWN_LENGTH = 0x7F000000  # writers that cannot seek put 0, or a number near 2**31 or 2**32
_MPEG = re.compile(rb"(?s)RIFF.*?fmt .\0\0\0[\x50\x55]\0")  # libsndfile's decoder of it prints, and guesses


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
