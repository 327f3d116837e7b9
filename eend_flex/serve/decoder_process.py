"""The program that decodes one upload: `python -m eend_flex.serve.decoder_process PATH LABEL [CHANNEL]`.

Its output is a series of packets: a kind, a length, and that many bytes.
"""

import json
import logging
import signal
import struct
import sys
from pathlib import Path

from eend_flex.errors import InputError
from eend_flex.formats.audio import AudioSource, open_audio

HEADER = struct.Struct("<cI")
OPENED, SAMPLES, WARNING, ERROR, END = b"o", b"s", b"w", b"e", b"."


def _send(kind: bytes, payload: bytes = b"") -> None:
    sys.stdout.buffer.write(HEADER.pack(kind, len(payload)) + payload)
    sys.stdout.buffer.flush()


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _send(WARNING, record.getMessage().encode(errors="replace"))


def main(path: str, label: str, channel: str = "") -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # these reach a whole process group; the server ends this one
        signal.signal(number, signal.SIG_IGN)
    logging.getLogger("eend_flex").addHandler(_Warnings(logging.WARNING))
    try:
        with open_audio(AudioSource(Path(path), channel=int(channel) if channel else None, label=label)) as audio:
            _send(OPENED, json.dumps([audio.rate, audio.duration]).encode())
            for block in audio.blocks():
                _send(SAMPLES, block.astype("<f4").tobytes())
    except InputError as error:
        _send(ERROR, str(error).encode(errors="replace"))
    else:
        _send(END)


if __name__ == "__main__":
    main(*sys.argv[1:])
