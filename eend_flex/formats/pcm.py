"""Raw PCM: interleaved samples with no header."""

import numpy as np

from eend_flex import limits
from eend_flex.errors import InputError

ENCODINGS = ("s16le", "f32le", "mulaw")
_TYPES = dict(zip(ENCODINGS, map(np.dtype, ("<i2", "<f4", "u1")), strict=True))


def _mulaw_values() -> np.ndarray:
    """G.711: a byte is the complement of a sign, three bits of exponent and four of mantissa."""
    code = 255 - np.arange(256)
    size = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132
    return (np.where(code & 128, -size, size) / 32768).astype(np.float32)


_MULAW = _mulaw_values()


class PcmDecoder:
    """Bytes, cut anywhere, to float32 (samples, channels)."""

    def __init__(self, encoding: str, channels: int) -> None:
        if encoding not in ENCODINGS:
            raise InputError(f"'{encoding}' is not a PCM encoding; use {', '.join(ENCODINGS)}")
        if not 1 <= channels <= limits.MAX_CHANNELS:
            raise InputError(f"the number of channels must be from 1 to {limits.MAX_CHANNELS}, not {channels}")
        self._encoding, self._channels, self._held = encoding, channels, b""
        self.frame_bytes: int = _TYPES[encoding].itemsize * channels

    @property
    def incomplete(self) -> bool:
        """Whether the bytes so far end in the middle of a sample."""
        return bool(self._held)

    def push(self, data: bytes) -> np.ndarray:
        data = self._held + data
        whole = len(data) - len(data) % self.frame_bytes
        values = np.frombuffer(data[:whole], _TYPES[self._encoding])
        if self._encoding == "s16le":
            values = values / np.float32(32768)
        elif self._encoding == "mulaw":
            values = _MULAW[values]
        elif not (np.abs(values) <= limits.MAX_AMPLITUDE).all():
            raise InputError("the input is not f32le: it has values that are NaN or far outside -1 to 1")
        self._held = data[whole:]
        return values.reshape(-1, self._channels)
