"""The program that decodes one upload: `python -m eend_flex.serve.decoder_process PATH LABEL CHANNEL TRACK`.

The last two may be empty. Its output is a series of packets: a kind, a length, and that many bytes.
"""

import json
import logging
import os
import signal
import struct
import sys
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.audio.reader import open_audio
from eend_flex.formats.audio.sources import AudioSource

HEADER = struct.Struct("<cI")
OPENED, SAMPLES, WARNING, ERROR, END = b"o", b"s", b"w", b"e", b"."


def _send(kind: bytes, payload: bytes = b"") -> None:
    sys.stdout.buffer.write(HEADER.pack(kind, len(payload)) + payload)
    sys.stdout.buffer.flush()


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _send(WARNING, record.getMessage().encode(errors="replace"))


def main(path: str, label: str, channel: str, track: str) -> None:
    if hasattr(os, "nice"):  # live streams go first
        os.nice(10)
    for number in (signal.SIGINT, signal.SIGTERM):  # these reach a whole process group; the server ends this one
        signal.signal(number, signal.SIG_IGN)
    logging.getLogger("eend_flex").addHandler(_Warnings(logging.WARNING))
    source = AudioSource(Path(path), label=label, channel=int(channel or 0) or None, track=int(track or 0) or None)
    try:
        with open_audio(source) as audio:
            _send(OPENED, json.dumps([audio.rate, audio.channels, audio.expected_seconds]).encode())
            for block in audio.channel_blocks():
                _send(SAMPLES, block.astype("<f4").tobytes())
    except InputError as error:
        _send(ERROR, str(error).encode(errors="replace"))
    else:
        _send(END)


if __name__ == "__main__":
    main(*sys.argv[1:])
